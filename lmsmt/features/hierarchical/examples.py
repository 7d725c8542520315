"""Choosing rules by their nearest source examples (Imamura, Okuma, Watanabe and Sumita 2004, section 2.3)."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.progress import progress
from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.groups import maximum
from lmsmt.base.tensors.hash_table import HashTable
from lmsmt.base.tensors.hashing import append, mix, unsigned
from lmsmt.base.tensors.lookup import equal_pairs
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.gaps import Applications, GapFeature, NestedDerivations, Rules
from lmsmt.contract.inputs import Merges, Options, Source
from lmsmt.contract.learnt import LearntFeature
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.hierarchical.thesaurus import class_table, induce_thesaurus, read_thesaurus
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.tables.align.blocks import Blocks
from lmsmt.tables.phrases.rules.extract import RuleFinder
from lmsmt.tables.phrases.rules.outlines import Outlines

_WORDS_PER_CHUNK = 20_000


@dataclass(frozen=True)
class ExampleConfig:
    """The thesaurus, and how much its distances count."""

    thesaurus: Path | None = None
    """A file with a source word and its code on each line, as in `bus 4.2.7`."""
    classes: tuple[int, ...] = (15, 150)
    """Without a thesaurus, how many classes are induced on each level."""
    strict: bool = False
    """As in the paper, let the other features choose only among the derivations with the least distance."""

    def __post_init__(self) -> None:
        require(
            0 < len(self.classes) <= 4 and min(self.classes) > 0,
            "classes takes one to four positive numbers.",
        )


@dataclass(frozen=True)
class Headed(Record):
    """The headword of each hypothesis, and the rule that waits for its gaps. Fields are `(hypothesis,)`."""

    head: Tensor  # A source word.
    key: Tensor  # Of the rule, until its gaps are filled.


@register("example_distance")
class ExampleDistance(GapFeature, LearntFeature):
    """The sum of the distances between the headwords of gaps and the nearest example of their rule.

    The second value is that sum for merges, which count as two rules that consist of gaps alone. A distance
    is the level of the narrowest class that two words share, from 0 to 1. The headword of a span is the one
    that heads the most in the training text.
    """

    Config = ExampleConfig
    learns_sizes = needs_rules = reads_rules = True
    classes: Tensor  # (source word, level)
    reach: Tensor  # (source word,): the mean share of its sentence that a word heads

    def __init__(self, config: ExampleConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.initial_weights, self.tunable = ((-100.0,) * 2, False) if config.strict else ((-0.1,) * 2, True)
        self.examples = HashTable.empty(torch.uint8)
        self.register_buffer("classes", torch.zeros(0, dtype=torch.int64))
        self.register_buffer("reach", torch.zeros(0))

    def fit(self, data: TrainingData) -> None:
        finder, words = data.rules, self.vocabularies.source
        require(
            finder is not None and finder.reach is not None,
            "example_distance takes its headwords from parses. Train it with lmsmt run, "
            "and set phrases.rules.labels.side.",
        )
        assert finder and finder.reach is not None
        if self.config.thesaurus:
            codes = read_thesaurus(self.config.thesaurus, data.encoding)
        else:
            codes = induce_thesaurus(words.decode(data.corpus.source), self.config.classes)
        self.classes, self.reach = class_table(codes, words), finder.reach.clone()
        chunks = progress(list(finder.corpus.source.chunks(_WORDS_PER_CHUNK)), "Examples", "chunk")
        keys = torch.cat(
            [keys.unique() for rows in chunks for keys in self._examples(finder.part(rows))]
        ).unique()
        self.examples = HashTable.build(keys, torch.ones_like(keys, dtype=torch.uint8))

    def start_states(self, context: Source, options: Options) -> tuple[Tensor, Headed]:
        heads = self._heads(context.words, *options.cuts(context))
        return options.target.scores.new_zeros(len(options), 2), Headed(
            heads, options.keys(context) * (options.gap_count > 0)
        )

    def join_states(
        self, context: Source, first: Headed, second: Headed, inverted: Tensor
    ) -> tuple[Tensor, Headed]:
        left, right = first.swapped_with(second, inverted)
        distance = self._distance(inverted.long(), left.head, right.head)
        return torch.stack([0 * distance, distance], dim=1), Headed(
            self._stronger(left.head, right.head), first.key
        )

    def fill_gaps(
        self, context: Source, rules: Headed, first: Headed, last: Headed, applied: Applications
    ) -> tuple[Tensor, Headed]:
        left, right = first.swapped_with(last, applied.swapped)
        distance = self._distance(rules.key, left.head, right.head)
        heads = self._stronger(rules.head, self._stronger(left.head, right.head))
        return torch.stack([distance, 0 * distance], dim=1), Headed(heads, first.key)

    def signature(self, state: Headed) -> list[Tensor]:
        return []  # All hypotheses of a span have one headword.

    def score_derivations(self, context: Source, derivations: Derivations) -> Tensor:
        merges: Merges = derivations.merges
        start, split, end = merges.cuts(context)
        halves = self._heads(context.words, start, split), self._heads(context.words, split, end)
        # (value, derivation). A merge's orientation stands for its rule's key.
        values = self.reach.new_zeros(2, len(derivations))
        values[1].index_add_(0, derivations.merge_owner, self._distance(merges.inverted.long(), *halves))
        if isinstance(derivations, NestedDerivations) and isinstance(rules := derivations.rules, Rules):
            rows = pick(rules.gap_count > 0)
            rules, spans = rules[rows], take(derivations.spans, rows)[:, None]
            # (rule, gap, 2): the source range of each gap in the batch. A single gap counts twice, and an
            # open edge ends where the rule's span does.
            gaps = rules.gaps.where(rules.gap_count[:, None, None] == 2, rules.gaps[:, :1])
            gaps = (
                gaps.clamp(spans[:, :, :1], spans[:, :, 1:2])
                + take(context.words.offsets, rules.sentence)[:, None, None]
            )
            left, right = (self._heads(context.words, *gap) for gap in gaps.permute(1, 2, 0))
            values[0].index_add_(
                0, take(derivations.rule_owner, rows), self._distance(rules.key, left, right)
            )
        return values.T

    def _examples(self, finder: RuleFinder) -> Iterator[Tensor]:
        """The keys of the rules, and then of the merges, with the classes of their examples."""

        def heads(blocks: Blocks) -> Tensor:
            return self._heads(finder.corpus.source, blocks.source_start, blocks.source_end)

        for found in finder.occurrences():
            assert isinstance(found.blocks, Outlines)
            rows = pick(found.blocks.packed_gaps != 0)
            left, right = found.blocks[rows].gaps
            right = right.swapped_with(left, right.source_length == 0)[0]  # A single gap counts twice.
            yield self._keys(take(found.keys, rows), heads(left), heads(right))
        # An example of a merge is two blocks of one sentence that adjoin on both sides.
        blocks = finder.tight_blocks()
        left, right = (blocks[rows] for rows in equal_pairs(blocks.source_end, blocks.source_start))
        inverted = right.target_end == left.target_start
        rows = pick(
            (inverted | (left.target_end == right.target_start))
            & (take(finder.corpus.source.positions, right.source_start) > 0)
        )
        yield self._keys(take(inverted, rows).long(), heads(left[rows]), heads(right[rows]))

    def _keys(self, rule: Tensor, left: Tensor, right: Tensor) -> Tensor:
        """`(row, left level, right level)`: a hash of each rule with each two classes of its headwords."""
        levels = torch.arange(self.classes.shape[1], device=rule.device)
        left, right = (take(self.classes, word) * len(levels) + levels for word in (left, right))
        return unsigned(mix(append(append(mix(rule)[:, None], left)[:, :, None], right[:, None, :])))

    def _distance(self, rule: Tensor, left: Tensor, right: Tensor) -> Tensor:
        """`(row,)`: the mean distance of both headwords to the nearest example of each rule, or else 1."""
        keys = self._keys(rule, left, right)  # (row, level, level)
        shares = torch.linspace(0, 0.5, self.classes.shape[1], device=rule.device)  # (level,)
        is_known = self.examples(keys.flatten()).view_as(keys) > 0
        return (shares[:, None] + shares).where(is_known, 1.0).amin((1, 2))

    def _heads(self, text: Ragged, start: Tensor, end: Tensor) -> Tensor:
        """`(span,)`: the headwords of ranges of `text.values`."""
        words = text.ranges(start, end)
        return maximum(words.rows, self._strength(words.values), len(words), 0) & 0xFFFFFFFF

    def _stronger(self, one: Tensor, other: Tensor) -> Tensor:
        return self._strength(one).maximum(self._strength(other)) & 0xFFFFFFFF

    def _strength(self, words: Tensor) -> Tensor:
        """Keys that order `words` by `reach`, without ties. The low 32 bits hold the word itself."""
        return ((take(self.reach, words) * 2**20).long() << 32) + words
