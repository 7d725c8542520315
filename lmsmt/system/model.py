"""One trained feature, opened from the stages of `lmsmt train` or of a system, and called on strings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, cast

import torch

from lmsmt.base.errors import require, require_choice
from lmsmt.base.io.atomic import interpreting, read_json, write_json
from lmsmt.base.io.published import published_stage
from lmsmt.base.io.text import normalize
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.base.provenance.record import warn_of_changed_code
from lmsmt.base.settings import build, to_settings
from lmsmt.contract.feature import Feature
from lmsmt.contract.placement import place
from lmsmt.contract.scorer import Scorer
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.syntax.parse import Parse
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features import TrainableFeature
from lmsmt.features.reordering.preordering import Preorderer
from lmsmt.models.parsing.opening import stored_parser
from lmsmt.rescoring.scoring import MAX_LENGTH, Lists, add_links
from lmsmt.search.forest.implied import implied_derivations
from lmsmt.search.forest.translation import Translation
from lmsmt.search.permutations import inverse, relinked, reordered
from lmsmt.search.texts import Texts
from lmsmt.system.corpus import load_corpus
from lmsmt.system.examining import as_corpus, example_rows, measure
from lmsmt.system.features import load_feature, load_preorderer
from lmsmt.system.manifest import STAGES, Manifest, StoredFeature, is_name, is_system, stage_path
from lmsmt.tables.align.imitation import ImitatingAligner
from lmsmt.tables.align.links import Link

KIND = "model"
_FILE = "description.json"
_PAIRS_AT_ONCE = 500


@dataclass(frozen=True)
class StoredModel:
    """A feature, and the names of the stages that it was trained on."""

    name: str
    feature: StoredFeature
    corpus: str
    alignment: str | None = None
    parser: str | None = None
    preorder: StoredFeature | None = None

    def __post_init__(self) -> None:
        for name in filter(None, (self.corpus, self.alignment, self.feature.stage)):
            require(is_name(name), f"'{name}' is not the name of a stage")

    def write(self, stage: Path) -> None:
        write_json(stage / _FILE, to_settings(self))

    @classmethod
    def read(cls, directory: Path, name: str | None) -> "StoredModel":
        if is_system(directory):
            system = Manifest.read(directory)
            require(name is not None, f"{directory} is a system. Name one of: {', '.join(system.features)}.")
            require_choice("feature", name, system.features)
            feature = system.features[str(name)]
            return cls(str(name), feature, system.corpus, system.alignment, system.parser, system.preorder)
        with interpreting(stage := published_stage(directory, KIND)):
            stored = build(cls, read_json(stage / _FILE))
        require_choice("feature", name or stored.name, [stored.name])
        return stored


class Pairs(NamedTuple):
    """Source sentences in a model's words, each with its translations."""

    sentences: Sequence[Tokens]
    lists: Lists


@dataclass(frozen=True)
class Model:
    """A trained feature with the tokenisers of its corpus. Get one from `Model.load`."""

    module: Feature
    """The torch module."""
    mapping: TextMapping
    directory: Path
    stored: StoredModel
    device: torch.device
    preorderer: Preorderer | None

    @classmethod
    def load(cls, directory: str | Path, feature: str | None = None, *, device: str = "auto") -> "Model":
        """Open what `lmsmt train` wrote to `out=`, or the named `feature` of a system."""
        folder, chosen = Path(directory), choose_device(device)
        stored = StoredModel.read(folder, feature)
        words = Vocabularies.load(corpus := stage_path(folder, stored.corpus))
        module = load_feature(stored.name, stored.feature, folder, words, corpus).to(chosen)
        warn_of_changed_code(folder, {stored.name: type(module)})
        preorderer = load_preorderer(stored.preorder, folder, words).to(chosen) if stored.preorder else None
        return cls(module, TextMapping.load(corpus, words), folder, stored, chosen, preorderer)

    def __call__(
        self,
        sources: Sequence[str],
        translations: Sequence[str],
        *,
        links: Sequence[Sequence[Link]] | None = None,
        parses: Sequence[Parse] | None = None,
        documents: Sequence[str] | None = None,
    ) -> list[list[float]]:
        """The feature's values for each pair. Both sides are written as the training text was.

        Without `links`, which count tokens from 0, a pair is aligned as the training text was. A feature of
        rules, merges or states sees the smallest phrase pairs that the links allow, in a tree.
        """
        require(
            not isinstance(sources, str) and not isinstance(translations, str),
            "Give lists of sentences, not single strings: model([source], [translation]).",
        )
        sizes = {len(each) for each in (sources, translations, links, parses, documents) if each is not None}
        require(len(sizes) == 1, "The sources, translations and annotations differ in number.")
        return self.values(self.pairs(sources, translations, links, Annotations(parses, documents)))

    def pairs(
        self,
        sources: Sequence[str],
        translations: Sequence[str],
        links: Sequence[Sequence[Link]] | None = None,
        annotations: Annotations | None = None,
        numbers: Sequence[int] | None = None,
    ) -> Pairs:
        """Lines as `values`, `measures` and `examples` take them. An error calls them by their `numbers`."""
        sentences = self.sentences(sources, annotations or Annotations())
        rows = zip(
            numbers or range(1, len(sources) + 1),
            sentences,
            translations,
            links or [()] * len(sources),
            strict=True,
        )
        return self.as_trained(Pairs(sentences, [[self._translation(*row)] for row in rows]), links is None)

    def as_trained(self, pairs: Pairs, aligns: bool) -> Pairs:
        """`pairs` in the source order of the training text. With `aligns`, they get any needed links."""
        sentences, lists = pairs
        if self.preorderer and lists:
            orders = self.preorderer.orders(sentences)
            sentences = list(map(reordered, sentences, orders))
            lists = [
                [relinked(each, inverse(order)) for each in found]
                for found, order in zip(lists, orders, strict=True)
            ]
        reads_links = self.module.needs_links or not place(self.module).scores_text
        if aligns and lists and reads_links and self.stored.alignment:
            lists = add_links(sentences, lists, self._aligner, self.module.vocabularies)
        return Pairs(sentences, lists)

    def values(self, pairs: Pairs) -> list[list[float]]:
        """The feature's values for each pair."""
        parts = (slice(start, start + _PAIRS_AT_ONCE) for start in range(0, len(pairs.lists), _PAIRS_AT_ONCE))
        return [each for rows in parts for each in self._values(pairs.sentences[rows], pairs.lists[rows])]

    @property
    def has_examples(self) -> bool:
        """Whether the feature learns from examples that it extracts from pairs, and so has a loss on them."""
        return getattr(self.module, "learns_from_pairs", False)

    def measures(self, pairs: Pairs) -> dict[str, float]:
        """How many examples the pairs give, their mean loss, and the measures that training reports."""
        return measure(self._trainable, as_corpus(*pairs, self.module))

    def examples(self, pairs: Pairs) -> Iterator[list[dict[str, str | float]]]:
        """The examples of each pair in turn, as readable cells and with their losses."""
        return example_rows(self._trainable, as_corpus(*pairs, self.module))

    @property
    def _trainable(self) -> TrainableFeature:
        require(self.has_examples, f"{self.stored.name} is not trained on examples, so it has only values.")
        return cast(TrainableFeature, self.module)

    def sentences(self, sources: Sequence[str], annotations: Annotations) -> list[Tokens]:
        """The model's words for some source lines, with their annotations, and parsed if need be."""
        sentences = [self.mapping.source_words(normalize(line)) for line in sources]
        if annotations.parses is None and self.module.needs_parses and self.stored.parser:
            tokens = list(map(self.mapping.source_tokens, sentences))
            parses = stored_parser(self.stored.parser, self.directory / STAGES, self.device).parse(
                tokens, self.mapping.source
            )
            annotations = replace(annotations, parses=parses)
        return annotations.attach(sentences)

    def _translation(self, number: int, source: Tokens, line: str, links: Sequence[Link]) -> Translation:
        words = tuple(self.mapping.translation_words(normalize(line), source))
        require(
            all(0 < len(side) <= MAX_LENGTH for side in (source, words)),
            f"Each side of pair {number} must have from 1 to {MAX_LENGTH} tokens.",
        )
        require(
            all(0 <= i < len(source) and 0 <= j < len(words) for i, j in links),
            f"A link of pair {number} lies beyond its {len(source)} and {len(words)} tokens.",
        )
        return Translation(words, 0.0, {}, sorted((i, j) for i, j in links))

    @cached_property
    def _aligner(self) -> ImitatingAligner:
        stages = (
            stage_path(self.directory, str(name)) for name in (self.stored.corpus, self.stored.alignment)
        )
        return ImitatingAligner(load_corpus(*stages), self.module.vocabularies, self.device)

    @torch.inference_mode()
    def _values(self, sentences: Sequence[Tokens], lists: list[list[Translation]]) -> list[list[float]]:
        texts, name = Texts.encode(sentences, lists, self.module.vocabularies, self.device), self.stored.name
        derivations = (
            texts.derivations if place(self.module).scores_text else implied_derivations(texts.derivations)
        )
        scorer = Scorer({name: self.module}, {name: self.stored.feature.weights}, texts.source)
        return scorer.from_scratch(derivations)[name].tolist()
