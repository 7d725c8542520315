"""The lists that a pretrained translator writes for `lmsmt rescore`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import torch

from lmsmt.base.errors import require
from lmsmt.base.io.digests import NameOrFolder
from lmsmt.base.io.text import split_tokens
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.base.progress import progress
from lmsmt.corpus.vocabulary import Vocabularies, Vocabulary
from lmsmt.features.pretrained.base import PrecisionConfig
from lmsmt.features.pretrained.translation import FLAN, PretrainedTranslator, TranslatorConfig
from lmsmt.rescoring.reading import Entry
from lmsmt.search.forest.translation import Translation
from lmsmt.system.manifest import STAGES, Manifest, is_system
from lmsmt.system.model import Model, StoredModel
from lmsmt.system.system import System
from lmsmt.training.pretrained.generation import GenerationConfig

GENERATOR = "generator"
"""The column of a beam search's entries: their log probability, and their number of subwords."""

_TYPE = "pretrained_translator"
_SENTENCES_AT_ONCE = 200


@dataclass(frozen=True, kw_only=True)
class GenerateConfig(GenerationConfig, PrecisionConfig):
    """A pretrained model that translates the source."""

    model: NameOrFolder = FLAN
    """Its name on the hub, its folder, or a system or an out= of lmsmt train with a pretrained_translator."""
    prompt: str | None = None
    """What stands before the source, as in 'translate English to German:'. Or {} marks its place."""
    languages: tuple[str, ...] = ()
    """The source and the target language, as [de,en] or in the model's codes. Unset, a system= tells."""


class Generator:
    """Writes the entries for source sentences. A beam search's total is the mean log probability."""

    def __init__(self, config: GenerateConfig, system: System | None, device: str, seed: int) -> None:
        self._config, self._device, self._seed = config, choose_device(device), seed
        if (Path(config.model) / STAGES).is_dir():
            self._translator = _trained(config, device)
            return
        own = TranslatorConfig(
            config.model,
            prompt=config.prompt,
            languages=config.languages,
            mixed_precision=config.mixed_precision,
        )
        self._translator = PretrainedTranslator(own, Vocabularies(Vocabulary([]), Vocabulary([])))
        if system:
            self._translator.mapping = system.mapping
        self._translator.fetch_model()
        self._translator.eval().to(self._device)

    def entries(self, sources: Sequence[str]) -> Iterator[Entry]:
        """The entries for each line of plain text that is not empty."""
        rows = sorted((row for row, line in enumerate(sources) if line), key=lambda row: len(sources[row]))
        torch.manual_seed(self._seed)
        for start in progress(range(0, len(rows), _SENTENCES_AT_ONCE), "Generating", "block"):
            own = rows[start : start + _SENTENCES_AT_ONCE]
            found = self._translator.translate([sources[row] for row in own], self._config)
            if self._config.sampling:  # Samples count by how often they are drawn, so they get no totals.
                for row, lines in zip(own, found, strict=True):
                    yield from (
                        Entry(row, Translation(tuple(split_tokens(each)), 0.0, {}, []), row + 1)
                        for each in lines
                    )
                continue
            pairs = [
                (row, each) for row, lines in zip(own, found, strict=True) for each in dict.fromkeys(lines)
            ]
            with torch.inference_mode():
                values = self._translator.score_texts(
                    [sources[row] for row, _ in pairs], [line for _, line in pairs], self._device
                )
            for (row, line), (score, length) in zip(pairs, values.tolist(), strict=True):
                entry = Translation(
                    tuple(split_tokens(line)), score / length, {GENERATOR: [score, length]}, []
                )
                yield Entry(row, entry, row + 1)


def _trained(config: GenerateConfig, device: str) -> PretrainedTranslator:
    """The translator that a system or `lmsmt train` has stored."""
    folder = Path(config.model)
    require(
        not (config.prompt or config.languages or config.mixed_precision),
        f"The translator in {folder} keeps its own prompt, languages and mixed_precision. Drop them.",
    )
    if is_system(folder):
        features = Manifest.read(folder).features
    else:
        stored = StoredModel.read(folder, None)
        features = {stored.name: stored.feature}
    names = [
        name
        for name, each in features.items()
        if each.type == _TYPE and each.config["direction"] == TranslatorConfig.direction
    ]
    require(bool(names), f"{folder} has no {_TYPE} from source to target. Name another as generate.model=.")
    return cast(PretrainedTranslator, Model.load(folder, names[0], device=device).module)
