"""Models 1 to 4 of two-neighbor orientation, as a feature (section 4 of the paper)."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import distinct, first_with_same_key
from lmsmt.base.tensors.hash_table import HashTable
from lmsmt.base.tensors.hashing import append, mix, unsigned
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.gaps import Applications, GapFeature, Rules
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.prefixes import LEFT_TO_RIGHT, PrefixFeature
from lmsmt.corpus.syntax.tensors import has_label
from lmsmt.corpus.syntax.trees import Trees
from lmsmt.corpus.vocabulary import MARKERS, Vocabularies
from lmsmt.features.classifier import ClassifierFeature, Labelled
from lmsmt.features.registry import register
from lmsmt.features.reordering.two_neighbor import templates
from lmsmt.features.reordering.two_neighbor.anchors import (
    NO_NEIGHBOR,
    ORIENTATIONS,
    Anchors,
    Neighbor,
    find_anchors,
)
from lmsmt.features.reordering.two_neighbor.config import TwoNeighborConfig
from lmsmt.features.reordering.two_neighbor.edges import Cases, Edges
from lmsmt.features.reordering.two_neighbor.gaps import GapPlaces, anchors_of_rules
from lmsmt.features.reordering.two_neighbor.partial import (
    WAITING,
    Linked,
    Pairs,
    Partials,
    Sides,
    linked_words,
    sides_of,
)
from lmsmt.features.reordering.two_neighbor.templates import Words
from lmsmt.tables.align.links import AlignedBitext, AnnotatedBitext

_RIGHT_CLASSIFIER = ORIENTATIONS  # Those of the left orientation are numbered by the right one.
_PSEUDO_COUNT = 0.1


@dataclass(frozen=True)
class Oriented(Labelled):
    """The classifier's examples, each of which is one side of an anchor with its orientation."""

    condition: Tensor  # (example,): a key for the side, the anchor's tag and the orientation
    span: Tensor  # (example,): a key for those with the tags at both ends of the maximal span


@dataclass
class _Batch:
    source: Source
    words: Words
    cases: Cases = field(init=False)  # They depend on the options, so `start_states` adds them.
    gaps: tuple[GapPlaces, GapPlaces] = field(init=False)
    pairs: Pairs = field(init=False)  # For a stack search, as is the next.
    guesses: Tensor = field(init=False)  # (word, value)


@register("two_neighbor")
class TwoNeighborOrientation(GapFeature, PrefixFeature, ClassifierFeature):
    """The log probabilities of the orientations to the right and to the left of each anchor.

    Model 4 adds those of the two maximal spans.
    """

    Config = TwoNeighborConfig
    classes = ORIENTATIONS
    guesses_from_draft = False
    replaces_levels = True  # The states cannot know the maximal spans, so models 3 and 4 take steps instead.
    scores_text = True
    state_bytes = 3000
    span_kinds: Tensor  # ()

    def __init__(self, config: TwoNeighborConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        has_spans = config.model >= 3
        self.needs_parses, self.direction = config.needs_parses, LEFT_TO_RIGHT if has_spans else None
        self.initial_weights = (0.05, 0.05, 0.02, 0.02) if config.model == 4 else (0.05, 0.05)
        groups = templates.ELEMENTARY, templates.COMPOUND, templates.SPANS, templates.COMPOUND_SPANS
        used = True, config.compounds, has_spans, has_spans and config.compounds
        self._templates = [
            each for group, on in zip(groups, used, strict=True) if on for each in group.split()
        ]
        self.counts = HashTable.empty(torch.float32)  # Of the conditions and the spans of Model 4.
        self.register_buffer("span_kinds", torch.ones(()))

    def extract_examples(self, corpus: AnnotatedBitext) -> Oriented:
        words = self._words(corpus.source, corpus.trees() if self.needs_parses else None)
        anchors = find_anchors(corpus, words.is_candidate)
        word = take(corpus.source.offsets, anchors.pair) + anchors.position
        return Oriented.concatenate(
            self._sides(words, word, anchors.translation, anchors.left, anchors.right)
        )

    def survey(self, examples: Any) -> None:
        super().survey(examples)
        if self.config.model == 4:
            keys, counts = torch.cat([examples.condition, examples.span]).unique(return_counts=True)
            self.counts = HashTable.build(keys, counts.float())
            # How many spans there could be is unknown. The most that one condition has stands in for that.
            conditions = take(examples.condition, first_with_same_key(examples.span).unique())
            self.span_kinds.copy_(conditions.unique(return_counts=True)[1].max())

    def prepare(self, source: Source) -> _Batch:
        return _Batch(source, self._words(source.words, source.trees if self.needs_parses else None))

    def start_states(self, context: _Batch, options: Options) -> tuple[Tensor, Edges]:
        source = context.source
        if isinstance(options, Rules):
            word, anchors, context.gaps = anchors_of_rules(source, options, context.words.is_candidate)
        else:
            pairs = options.as_pairs(source, self.vocabularies.target)
            word, anchors = _locate(context.words, pairs, options.cuts(source)[0])
        # Anchors of the same source word with the same translation are classified once.
        first, row = distinct(append(word, anchors.translation))
        keys = templates.fill(
            self._templates, context.words.around(take(word, first), take(anchors.translation, first))
        )
        # (anchor, orientation) for the right side, and for the left side given each right orientation.
        right = self(_of_classifier(keys, _RIGHT_CLASSIFIER))
        left = [self(_of_classifier(keys, each * (self.config.model > 1))) for each in range(ORIENTATIONS)]
        # Both become (anchor, left orientation, right orientation).
        values = torch.broadcast_tensors(right[:, None, :], torch.stack(left, dim=2))
        context.cases = Cases(torch.stack(values, dim=3))
        return context.cases.start(anchors, row, len(options))

    def join_states(
        self, context: _Batch, first: Edges, second: Edges, inverted: Tensor
    ) -> tuple[Tensor, Edges]:
        return context.cases.join(first, second, inverted)

    def fill_gaps(
        self, context: _Batch, rules: Edges, first: Edges, last: Edges, applied: Applications
    ) -> tuple[Tensor, Edges]:
        earlier, later = (each[applied.option] for each in context.gaps)
        values, rules = context.cases.fill(rules, first, earlier, torch.ones_like(applied.has_two))
        more, rules = context.cases.fill(rules, last, later, applied.has_two)
        return values + more, rules

    def end_sentence(self, context: _Batch, state: Edges) -> Tensor:
        return context.cases.finish(state)

    def prepare_steps(self, source: Source) -> _Batch:
        batch = self.prepare(source)
        batch.pairs, batch.guesses = Pairs(source), self._guesses(batch.words)
        return batch

    def phrase_symbols(self, context: _Batch, options: Options) -> Ragged:
        def linked(new: Options) -> Linked:
            pairs = new.as_pairs(context.source, self.vocabularies.target)
            _, anchors = _locate(context.words, pairs, new.cuts(context.source)[0])
            return linked_words(
                pairs, take(pairs.source.offsets, anchors.pair) + anchors.position, anchors.translation
            )

        return context.pairs.symbols(options, linked)

    def first_states(self, context: _Batch, sentence: Tensor) -> Partials:
        return Partials.empty(
            sentence, take(context.source.words.with_values(context.guesses).padded(), sentence)
        )

    def next_states(self, context: _Batch, states: Partials, rows: Tensor, symbols: Tensor) -> Partials:
        partials = states[rows]
        partials.change.zero_()
        if len(shifted := pick(symbols % 2 == 0)):
            grown = partials[shifted]
            context.pairs.shift(grown, take(symbols, shifted))
            grown.drop_other_guesses()
            self._score_changes(context, grown)
            partials.put(shifted, grown)
        return partials

    def score_symbols(self, context: _Batch, states: Partials, rows: Tensor, symbols: Tensor) -> Tensor:
        return take(states.change, rows)

    def score_derivations(self, context: _Batch, derivations: Derivations) -> Tensor:
        pairs = derivations.as_pairs(context.source, self.vocabularies.target)
        word, anchors = _locate(
            context.words, pairs, take(context.source.words.offsets, derivations.sentence)
        )
        values = self._values(context.words, word, anchors.translation, anchors.left, anchors.right)
        return values.new_zeros(len(pairs), self.size).index_add_(0, anchors.pair, values)

    def _score_changes(self, context: _Batch, partials: Partials) -> None:
        """Score again, in place, the anchors whose maximal spans the last phrase pair has changed."""
        source = context.source.words
        sides = sides_of(partials, take(source.lengths, partials.sentence))
        keys = sides.keys  # (anchor,)
        changed = pick(keys != partials.cases[sides.prefix, sides.position])
        sides, keys = sides[changed], take(keys, changed)
        places = sides.prefix, sides.position
        word = take(source.offsets, take(partials.sentence, sides.prefix)) + sides.position
        translation = partials.words.translation[places]

        # Many prefixes have the same anchor between the same spans, which is classified once.
        first, case = distinct(append(append(word, translation), keys))
        values = take(
            self._estimates(context, take(word, first), take(translation, first), sides[first]), case
        )
        partials.change.index_add_(0, sides.prefix, values - partials.values[places])
        partials.cases[places], partials.values[places] = keys, values

    def _guesses(self, words: Words) -> Tensor:
        """`(word, size)`: the values to expect of each word that may become an anchor, over all orientations.

        Without them, the search would favour the prefixes that have put their anchors off.
        """
        word = pick(words.is_candidate)
        pair = torch.arange(ORIENTATIONS**2, device=word.device).repeat(len(word))  # (word and pair,)
        left, right = (
            Neighbor(each, (each != NO_NEIGHBOR).long())
            for each in (pair // ORIENTATIONS, pair % ORIENTATIONS)
        )
        values = self._values(words, word.repeat_interleave(ORIENTATIONS**2), 0 * pair, left, right)
        values = values.view(len(word), ORIENTATIONS**2, self.size)
        expected = (values[..., :2].sum(2, keepdim=True).softmax(1) * values).sum(1)
        return values.new_zeros(len(words.is_candidate), self.size).index_copy_(0, word, expected)

    def _estimates(self, context: _Batch, word: Tensor, translation: Tensor, sides: Sides) -> Tensor:
        """`(anchor, size)`: the values of anchors whose spans may still grow. They are exact once none can.

        A monotone span is seldom short in training, so one that is short so far must not count against its
        prefix. Each anchor gets the better of its spans as they are, and as long as they may become. A side
        that waits keeps its guess, and the other sees it as having no neighbor.
        """
        left, right = (each.orientation.clamp(max=NO_NEIGHBOR) for each in (sides.left, sides.right))
        is_known = (
            torch.stack([sides.right.orientation, sides.left.orientation] * (self.size // 2), dim=1)
            != WAITING
        )
        now, later = (
            self._values(context.words, word, translation, Neighbor(left, one), Neighbor(right, other))
            for one, other in ((sides.left.length, sides.right.length), (sides.left_reach, sides.right_reach))
        )
        return now.maximum(later).where(is_known, take(context.guesses, word))

    def _values(
        self, words: Words, word: Tensor, translation: Tensor, left: Neighbor, right: Neighbor
    ) -> Tensor:
        """`(anchor, size)`: those of the right and the left orientation, and in Model 4 of the two spans."""
        sides = self._sides(words, word, translation, left, right)
        columns = [-self.loss(side) for side in sides]
        if self.config.model == 4:
            for side in sides:
                total = self.counts(side.condition) + _PSEUDO_COUNT * self.span_kinds
                columns.append(((self.counts(side.span) + _PSEUDO_COUNT) / total).clamp(max=1).log())
        return torch.stack(columns, dim=1)

    def _words(self, words: Ragged, trees: Trees | None) -> Words:
        if trees is None:  # Ids follow frequency. A frequent word is its own tag, and the others share one.
            is_frequent = (words.values >= len(MARKERS)) & (
                words.values < len(MARKERS) + self.config.frequent
            )
            return Words(words, words.values * is_frequent, 0 * words.values, is_frequent)
        parent = take(trees.label, take(trees.parent, trees.word_node))
        return Words(words, trees.tag, parent, has_label(trees.tag, self.config.tags))

    def _sides(
        self, words: Words, word: Tensor, translation: Tensor, left: Neighbor, right: Neighbor
    ) -> list[Oriented]:
        """The right side of each anchor at `word: (anchor,)`, and then the left, which may depend on it."""
        around = words.around(word, translation)
        sides = []
        for number, (name, own, classifier, left_length) in enumerate(
            [
                ("right", right, torch.full_like(word, _RIGHT_CLASSIFIER), 0 * word),
                ("left", left, right.orientation * (self.config.model > 1), left.length),
            ]
        ):
            # The right side is predicted first, so it does not see the left maximal span.
            elements = around | words.span_ends(word, left_length, right.length)
            keys = _of_classifier(templates.fill(self._templates, elements), classifier[:, None])
            # Model 4 counts the tags at both ends of the span, given the anchor's tag, side and orientation.
            condition = append(elements["tag"], 2 * own.orientation + number)
            span = append(
                append(condition, elements[f"{name}.tag"] * (own.length > 0)), elements[f"{name}_end.tag"]
            )
            sides.append(
                Oriented(keys, own.orientation, *(unsigned(mix(each)) for each in (condition, span)))
            )
        return sides


def _locate(words: Words, pairs: AlignedBitext, start: Tensor) -> tuple[Tensor, Anchors]:
    """The anchors of pairs whose sources begin at `start: (pair,)` of `words`, and their places there."""
    anchors = find_anchors(
        pairs, take(words.is_candidate, take(start, pairs.source.rows) + pairs.source.positions)
    )
    return take(start, anchors.pair) + anchors.position, anchors


def _of_classifier(keys: Tensor, classifier: Tensor | int) -> Tensor:
    """Keys that no other classifier has, so that all can share one table of weights."""
    return keys * (ORIENTATIONS + 1) + classifier
