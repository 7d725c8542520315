"""Boundary word reordering (Xiong and Zhang 2015, section 3.3)."""

from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.errors import require_choice
from lmsmt.base.io.spilling.spool import spool
from lmsmt.base.tensors import Record, take
from lmsmt.contract.completeness import overrides
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import Feature
from lmsmt.contract.gaps import Applications, GapFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.corpus.vocabulary import UNKNOWN, Vocabularies
from lmsmt.features.heads import HEADS, MaxEntHead, NarrowHead, log_probability
from lmsmt.features.learning import TrainableFeature, TrainingData
from lmsmt.features.registry import register
from lmsmt.features.reordering.boundaries import Boundaries, join_blocks, judge_joins, templates
from lmsmt.features.reordering.examples import EXTRACTORS, extract_block_pairs
from lmsmt.search.chart.kernel.forms import PAIR_SLOTS, SEARCH_METHODS, BoundaryForm, tabled_log_sigmoid
from lmsmt.tables.align.blocks import Blocks
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.training.config import TrainingConfig, table_training
from lmsmt.training.measures import Measure

_EXAMPLES_AT_ONCE = 100_000


@dataclass(frozen=True)
class BoundaryWordConfig:
    """The classifier and its examples."""

    extractor: str = "STRinv"
    """AExtractor's strategy (strINV, STRinv, random or combo), or tree for TExtractor."""
    collocations: bool = False
    """Add six templates of word pairs to the published eight templates of single words."""
    head: str = "maxent"
    """maxent, which is the published model, or neural."""
    training: TrainingConfig = field(
        default_factory=lambda: replace(table_training(l2=1.0), least_gain=0.001)
    )

    def __post_init__(self) -> None:
        require_choice("extractor", self.extractor, EXTRACTORS)
        require_choice("head", self.head, HEADS)


@dataclass(frozen=True)
class Examples(Record):
    """Neighbouring blocks in source order, and their orientation."""

    left: Boundaries
    right: Boundaries
    inverted: Tensor  # (example,)


@dataclass(frozen=True)
class _Encoded(Record):
    """`Examples` as a `NarrowHead` reads them. Drawing one from a large table is a single memory access."""

    rows: Tensor  # (example, template)
    inverted: Tensor  # (example,)


@register("boundary_words")
class BoundaryWordReordering(GapFeature, TrainableFeature):
    """The log probability of each merge's orientation, given the eight outermost words of its two halves."""

    Config = BoundaryWordConfig
    initial_weights = (0.12,)
    ranks_splits = True

    def __init__(self, config: BoundaryWordConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        source, target = len(vocabularies.source), len(vocabularies.target)
        self.head = HEADS[config.head](
            [source, source, target, target] * 2 + [PAIR_SLOTS] * 6 * config.collocations
        )

    def forward(self, examples: Examples) -> Tensor:
        """`(example,)`: the log probability of each example's orientation."""
        return log_probability(self.head(self._templates(examples)), examples.inverted)

    def _templates(self, examples: Examples) -> list[Tensor]:
        return templates(examples.left, examples.right, self.config.collocations)

    def extract_examples(self, corpus: AlignedBitext) -> Examples:
        pairs = extract_block_pairs(corpus, self.config.extractor)
        left, right = (
            self._boundaries(corpus.source.values, corpus.target.values, each)
            for each in (pairs.left, pairs.right)
        )
        return Examples(left, right, pairs.inverted)

    def fit_examples(self, examples: Any, held_out: Record, data: TrainingData) -> None:
        if data.initial:
            self.start_from(data.initial, data.corpus)
        if isinstance(self.head, MaxEntHead):
            starts = range(0, len(examples), _EXAMPLES_AT_ONCE)
            parts = [examples[start : start + _EXAMPLES_AT_ONCE] for start in starts]
            self.head = head = NarrowHead(self.head, map(self._templates, parts))
            readers = "forward", "survey", "loss", "held_out_measures"  # Those of a subclass need `Examples`.
            if parts and not overrides(type(self), BoundaryWordReordering, *readers):
                examples = spool(
                    _Encoded(head.rows_of(self._templates(part)), part.inverted) for part in parts
                )
        super().fit_examples(examples, held_out, replace(data, initial=None))
        if isinstance(self.head, NarrowHead):
            self.head = self.head.widened()

    def start_from(self, other: Feature, corpus: AlignedBitext) -> None:
        """Take the parameters of `other`. Its collocations hash ids, and need the same vocabularies."""
        tables = [each for each in self.head.parameters() if each.shape[:1] == (PAIR_SLOTS,)]
        fresh = [each.detach().clone() for each in tables]
        super().start_from(other, corpus)
        new, old = self.vocabularies, other.vocabularies
        if (new.source.words, new.target.words) != (old.source.words, old.target.words):
            for table, values in zip(tables, fresh, strict=True):
                table.data = values

    def loss(self, examples: Any) -> Tensor:
        if isinstance(examples, _Encoded) and isinstance(self.head, NarrowHead):
            return -log_probability(self.head.log_odds(examples.rows), examples.inverted)
        return -self(examples)

    def held_out_measures(self, examples: Examples, losses: Tensor) -> dict[str, Measure]:
        return {"accuracy": Measure.accuracy(losses.neg().exp() > 0.5)}

    def start_states(self, context: Source, options: Options) -> tuple[Tensor, Boundaries]:
        base, words = take(context.words.offsets, options.sentence), options.target.words
        blocks = Blocks(base + options.start, base + options.end, words.offsets[:-1], words.offsets[1:])
        return options.target.scores.new_zeros(len(options), 1), self._boundaries(
            context.words.values, words.values, blocks
        )

    def join_states(
        self, context: Source, first: Boundaries, second: Boundaries, inverted: Tensor
    ) -> tuple[Tensor, Boundaries]:
        left, right, joined = join_blocks(first, second, inverted)
        return self(Examples(left, right, inverted))[:, None], joined

    def join_rows(
        self, context: Source, states: Boundaries, first: Tensor, second: Tensor, inverted: Tensor
    ) -> tuple[Tensor, Record]:
        if not self.kernel_form():
            return super().join_rows(context, states, first, second, inverted)
        odds, joined = judge_joins(self.head, states, first, second, inverted)
        return tabled_log_sigmoid(odds)[:, None], joined

    def kernel_form(self) -> BoundaryForm | None:
        """What the chart's kernel needs to apply the model itself, if it can."""
        is_changed = overrides(type(self), BoundaryWordReordering, "forward", "_templates", *SEARCH_METHODS)
        if is_changed or not self.ranks_splits or not isinstance(self.head, MaxEntHead):
            return None
        return BoundaryForm(self.head.bias, self.head.weights)

    def fill_gaps(
        self, context: Source, rules: Boundaries, first: Boundaries, last: Boundaries, applied: Applications
    ) -> tuple[Tensor, Boundaries]:
        """The outermost words once the gaps are filled. A rule has its own order, so it gets no value."""
        filled = Boundaries(
            context.words.at(applied.sentence, applied.start).int(),
            context.words.at(applied.sentence, applied.end - 1).int(),
            rules.target_first.where(applied.words_before > 0, first.target_first),
            rules.target_last.where(applied.words_after > 0, last.target_last),
        )
        return torch.zeros_like(applied.start[:, None], dtype=torch.float32), filled

    def signature(self, state: Boundaries) -> list[Tensor]:
        return [state.target_first, state.target_last]  # The source words are the same throughout a cell.

    def score_derivations(self, context: Source, derivations: Derivations) -> Tensor:
        merges = derivations.merges
        base = take(context.words.offsets, merges.sentence)
        # (merge, 2): the target ranges of the halves, in target order. `halves` has them in source order.
        early, late = derivations.merge_targets[:, :2], derivations.merge_targets[:, 1:]
        swap = merges.inverted[:, None]
        halves = (
            Blocks(base + merges.start, base + merges.split, *torch.where(swap, late, early).T),
            Blocks(base + merges.split, base + merges.end, *torch.where(swap, early, late).T),
        )
        left, right = (
            self._boundaries(context.words.values, derivations.words.values, half) for half in halves
        )
        values = self(Examples(left, right, merges.inverted))[:, None]
        return values.new_zeros(len(derivations), 1).index_add_(0, derivations.merge_owner, values)

    def _boundaries(self, source: Tensor, target: Tensor, blocks: Blocks) -> Boundaries:
        """Read the outermost words of `blocks` from `source: (word,)` and `target: (word,)`."""
        source = source.int()
        target = target.int().masked_fill(target >= len(self.vocabularies.target), UNKNOWN)
        return Boundaries(
            take(source, blocks.source_start),
            take(source, blocks.source_end - 1),
            take(target, blocks.target_start),
            take(target, blocks.target_end - 1),
        )
