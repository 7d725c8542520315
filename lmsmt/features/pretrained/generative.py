"""What the pretrained language model and the translator share: fine-tuning, and steering the search."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from torch import Tensor

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.io.storage import load_tensors, save_tensors
from lmsmt.base.progress import log
from lmsmt.base.tensors import Ragged, Record
from lmsmt.contract.prefixes import LEFT_TO_RIGHT
from lmsmt.corpus.factors import surfaces
from lmsmt.corpus.plain import plain_text
from lmsmt.corpus.raw.tokens import stand_in_of
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.learning import AFTER_TRAINING, TrainableFeature, TrainingData
from lmsmt.features.pretrained.base import PrecisionConfig, PretrainedFeature
from lmsmt.features.pretrained.steering import Steering
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.training.config import TrainingConfig
from lmsmt.training.measures import Measure
from lmsmt.training.pretrained.adapting import METHODS, adapt, require_method
from lmsmt.training.pretrained.generative import Generative, Ids
from lmsmt.training.pretrained.hub import Origin
from lmsmt.training.pretrained.stepping import try_out
from lmsmt.training.readable import Columns

_TUNED = "tuned.safetensors"
_FINE_TUNING = TrainingConfig(epochs=2, batch_size=32, learning_rate=5e-4, schedule="linear", clip=1.0)


@dataclass(frozen=True, kw_only=True)
class GenerativeConfig(PrecisionConfig):
    """What is done with a model that predicts text."""

    steer: bool = field(default=False, metadata={AFTER_TRAINING: True})
    """Take part in a stack search from left to right. If not, the model reranks."""
    fine_tune: str | None = None
    """Train on the corpus: whole changes all parameters, and lora adds a few. Unset, the model is frozen."""
    rank: int = 16
    """With fine_tune=lora: the rank of the change to each matrix."""
    training: TrainingConfig = _FINE_TUNING

    def __post_init__(self) -> None:
        require_choice("fine_tune", self.fine_tune or METHODS[0], METHODS)
        require_at_least(1, rank=self.rank)
        require(self.fine_tune == "lora" or self.rank == GenerativeConfig.rank, "rank needs fine_tune=lora.")
        require_method(self.fine_tune)
        # The networks of transformers choose their paths in Python, which a graph cannot replay.
        object.__setattr__(self, "training", replace(self.training, graphs=False))


@dataclass(frozen=True)
class Prompted(Record):
    """Training pairs in a model's own token ids."""

    labels: Ragged
    inputs: Ragged
    openings: Ragged


class GenerativeFeature(PretrainedFeature, Steering, TrainableFeature):
    """The log probability of a text's subwords, and their number. Implement `create` and `inputs_for`."""

    def __init__(self, config: GenerativeConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.direction = LEFT_TO_RIGHT if config.steer else None

    def create(self, origin: Origin) -> Generative:
        """Load the frozen model."""
        raise NotImplementedError

    def as_ids(self, sources: Sequence[str], translations: Sequence[str]) -> tuple[list[Ids], list[Ids]]:
        """The inputs and the labels of pairs of plain text."""
        return self.inputs_for(list(sources)), self.model.labels(translations)

    def open(self, origin: Origin) -> None:
        self.model = self.create(origin)
        adapt(self.model, self.config.fine_tune, self.config.rank)
        if self.config.steer:
            self.pads, self.state_bytes = try_out(self.model.eval())

    def fit(self, data: TrainingData) -> None:
        self.fetch_model()
        if self.config.fine_tune:
            TrainableFeature.fit(self, data)
        else:
            log.warning("%s is added frozen. To train it, set fine_tune=whole or lora.", self.origin.name)

    def extract_examples(self, corpus: AlignedBitext) -> Prompted:
        sources = self._lines(self.mapping.source, self.vocabularies.source.decode(corpus.source))
        targets = self._lines(self.mapping.target, self.vocabularies.target.decode(corpus.target))
        pairs = [
            (labels, inputs, self.model.opening(inputs))
            for inputs, labels in zip(*self.as_ids(sources, targets), strict=True)
            if self.model.positions_of(inputs, labels) <= self.model.subwords.limit
        ]
        if len(pairs) < len(corpus):
            log.warning(
                "%d pairs are too long for %s, and are skipped.", len(corpus) - len(pairs), self.origin.name
            )
        return Prompted(*(Ragged.from_lists(pair[side] for pair in pairs) for side in range(3)))

    def loss(self, examples: Prompted) -> Tensor:
        return -self.model(examples.inputs, examples.openings, examples.labels)

    def held_out_measures(self, examples: Prompted, losses: Tensor) -> dict[str, Measure]:
        return {"perplexity": Measure.perplexity(losses, len(examples.labels.values))}

    def readable_examples(self, corpus: AlignedBitext) -> Columns:
        examples, decode = self.extract_examples(corpus), self.model.subwords.tokenizer.decode
        return {"inputs": decode(examples.inputs.tolist()), "labels": decode(examples.labels.tolist())}

    def save(self, directory: Path) -> None:
        super().save(directory)
        if self.config.fine_tune:
            save_tensors(directory / _TUNED, self.state_dict())

    def load(self, directory: Path) -> None:
        super().load(directory)
        if self.config.fine_tune:
            self.load_state_dict(load_tensors(directory / _TUNED))

    def _lines(self, tokenizer: Tokenizer, sentences: list[list[str]]) -> list[str]:
        """The corpus' sentences as plain text with a first capital.

        The corpus has stand-ins for the spans that are copied. Both sides get the same made-up spans.
        """
        lines = []
        for row, words in enumerate(sentences):
            words = list(surfaces(words)) if self.mapping.factors else words
            line = plain_text(tokenizer, [_with_made_up_span(word, row) for word in words])
            lines.append(line[:1].upper() + line[1:])
        return lines


def _with_made_up_span(word: str, row: int) -> str:
    stand_in = stand_in_of(word)
    if stand_in is None:
        return word
    return word.replace(stand_in, f"{'' if 'number' in stand_in else stand_in[1].upper()}{row % 997}")
