"""The discriminative BTG parser of Neubig, Watanabe and Mori 2012, also as a feature."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.progress import progress
from lmsmt.base.tensors import take
from lmsmt.contract.feature import MergeFeature, RuleFeature
from lmsmt.contract.inputs import Merges, Options, Source
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.learning import TrainableFeature
from lmsmt.features.registry import register
from lmsmt.models.preordering.parser import TERMINAL, BtgChart, Loss, Nodes, new_order
from lmsmt.models.preordering.ranks import target_ranks
from lmsmt.models.preordering.templates import NodeScorer, Sentences, phrase_counts
from lmsmt.tables.align.links import AlignedBitext, AnnotatedBitext
from lmsmt.tables.lm.exchange import induce_classes
from lmsmt.training.batches import batches_of_words
from lmsmt.training.config import TrainingConfig

_CLASS_PASSES = 4
_TIE_BREAKER = 1e-3  # The share that the model has in choosing among the oracle's parses.
_SPANS_AT_ONCE = 100_000


@dataclass(frozen=True)
class PreorderConfig:
    """The parser, and the losses that it is trained on."""

    chunk: float = 1.0
    """The weight of chunk fragmentation in the loss."""
    tau: float = 0.0
    """The weight of Kendall's tau."""
    attach: str = "left"
    """The neighbour that a word without a link goes with: left for a head-final source, else right."""
    parses: bool = False
    """Also read the source's tags and constituents."""
    classes: int = 50
    """How many word classes are induced."""
    terminal: int = 8
    """The most words of a terminal."""
    max_inversion: int = 50
    """The most words that an inversion may span."""
    beam: int = 3
    """In training, how many pairs of a first and a last word a span keeps."""
    slots: int = 2**19
    """How many weights the features of each label are hashed into."""
    training: TrainingConfig = field(
        default_factory=lambda: TrainingConfig(
            epochs=4, batch_size=128, learning_rate=0.03, schedule="linear", l2=3.0, mixed_precision=False
        )
    )

    def __post_init__(self) -> None:
        require_at_least(0, chunk=self.chunk, tau=self.tau)
        require(self.chunk + self.tau > 0, "Give chunk or tau a weight above 0.")
        require_choice("side", self.attach, ("left", "right"))
        require_at_least(1, classes=self.classes, terminal=self.terminal, beam=self.beam, slots=self.slots)
        require_at_least(2, max_inversion=self.max_inversion)

    @property
    def needs_parses(self) -> bool:
        return self.parses


@register("preordering")
class Preorderer(MergeFeature, RuleFeature, TrainableFeature):
    """The parser's scores for the merges, and for the phrase pairs as terminals."""

    Config = PreorderConfig
    initial_weights = (0.02, 0.02)
    learns_sizes = True
    memorizes = False

    def __init__(self, config: PreorderConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.needs_parses = config.parses
        self.scorer = NodeScorer(config.slots, len(vocabularies.source))

    def extract_examples(self, corpus: AlignedBitext) -> AlignedBitext:
        return corpus

    def survey(self, examples: AlignedBitext) -> None:
        words = self.vocabularies.source
        classes = induce_classes(words.decode(examples.source), self.config.classes, _CLASS_PASSES)
        self.scorer.classes = torch.tensor([classes.get(word, -3) for word in words.words], device="cpu")
        self.scorer.phrases = phrase_counts(examples)

    def loss(self, examples: AlignedBitext) -> Tensor:
        """Figure 3: how far the parse with the highest score plus loss lies above the oracle's."""
        config, text = self.config, examples.source
        trees = examples.trees() if config.parses and isinstance(examples, AnnotatedBitext) else None
        batch = self.scorer.prepare(text, trees, examples if self.training else None)
        ranks, beam = target_ranks(examples, config.attach), config.beam if config.chunk else 1
        with torch.no_grad():
            chart = self._chart(batch)
            rival, loss = chart.best(Loss(ranks, config.tau, config.chunk), beam)
            oracle, least = chart.best(Loss(ranks, -config.tau, -config.chunk), beam, _TIE_BREAKER)
        margin = loss + least
        for nodes, sign in ((rival, 1), (oracle, -1)):
            margin = margin.index_add(0, take(text.rows, nodes.start), self.scorer(batch, nodes), alpha=sign)
        return margin.relu()

    @torch.no_grad()
    def orders(self, sentences: Sequence[Tokens]) -> list[list[int]]:
        """For each new position of each sentence, the old one."""
        found: list[list[int]] = [[] for _ in sentences]
        rows = [row for row, tokens in enumerate(sentences) if tokens]
        lengths = torch.tensor([len(sentences[row]) for row in rows], device="cpu", dtype=torch.int64)
        spans = lengths * lengths.clamp(max=self.config.max_inversion) // 2
        for batch in progress(
            batches_of_words(lengths, spans, _SPANS_AT_ONCE) if rows else [], "Preordering", "batch"
        ):
            own = [rows[index] for index in batch.tolist()]
            source = Source.encode(
                [sentences[row] for row in own], self.vocabularies, self.scorer.classes.device
            )
            nodes, _ = self._chart(self.prepare(source)[1]).best()
            for row, order in zip(own, new_order(source.words, nodes).tolist(), strict=True):
                found[row] = order
        return found

    def prepare(self, source: Source) -> tuple[Source, Sentences]:
        return source, self.scorer.prepare(source.words, source.trees if self.needs_parses else None)

    def score_rules(self, context: tuple[Source, Sentences], options: Options) -> Tensor:
        start, end = options.cuts(context[0])
        scores = self.scorer(context[1], Nodes(start, start, end, torch.full_like(start, TERMINAL)))
        return torch.stack([0 * scores, scores], dim=1)

    def score_merges(self, context: tuple[Source, Sentences], merges: Merges) -> Tensor:
        scores = self.scorer(context[1], Nodes(*merges.cuts(context[0]), merges.inverted.long()))
        return torch.stack([scores, 0 * scores], dim=1)

    def _chart(self, batch: Sentences) -> BtgChart:
        return BtgChart(
            batch.text, partial(self.scorer, batch), self.config.max_inversion, self.config.terminal
        )
