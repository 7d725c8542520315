"""What the models of arguments share: the arguments of a batch, and what links say of their translations."""

from dataclasses import dataclass
from functools import cached_property

from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, expand, prefix_sums, take
from lmsmt.base.tensors.groups import count, maximum
from lmsmt.corpus.syntax.tensors import Syntax
from lmsmt.tables.align.links import AlignedBitext


@dataclass(frozen=True)
class Arguments(Record):
    """Arguments of predicates, as `(argument,)` tensors. Positions count through all words of a batch."""

    role: Tensor
    start: Tensor
    end: Tensor
    head: Tensor
    predicate: Tensor

    @classmethod
    def of(cls, syntax: Syntax, sentences: Ragged) -> "Arguments":
        table = syntax.arguments
        return cls(
            table.values[:, 0],
            *(table.values[:, 1:] + take(sentences.offsets, table.rows)[:, None]).T.contiguous(),
        )

    def shifted(self, shift: Tensor) -> "Arguments":
        """The arguments with `shift: (argument,)` added to all positions."""
        return Arguments(self.role, *(column + shift for column in self.columns()[1:]))


@dataclass(frozen=True)
class Placed:
    """Each pair of a bitext with each argument of its sentence. Tensors are `(entry,)`."""

    pairs: AlignedBitext
    pair: Tensor
    column: Tensor  # The argument's number in its sentence.
    argument: Tensor  # Its number in the batch.
    arguments: Arguments  # Positions are those of `pairs.source.values`, and may lie outside the pair.

    def inside(self, position: Tensor) -> Tensor:
        """The nearest position from the start to the end of each entry's pair."""
        offsets = self.pairs.source.offsets
        return position.clamp(take(offsets, self.pair), take(offsets, self.pair + 1))

    def table(self, values: Tensor, columns: int) -> Tensor:
        """`(pair, column, ...)`: `values: (entry, ...)` laid out by pair, with zeros as padding."""
        table = values.new_zeros(len(self.pairs), columns, *values.shape[1:])
        table[self.pair, self.column] = values
        return table


@dataclass(frozen=True)
class Span(Record):
    """The source words of hypotheses, in the words of the batch. Each field is `(hypothesis,)`."""

    sentence: Tensor
    start: Tensor
    end: Tensor

    def joined(self, other: "Span") -> "Span":
        return Span(self.sentence, self.start.minimum(other.start), self.end.maximum(other.end))

    def holds(self, first: Tensor, last: Tensor | None = None) -> Tensor:
        """`(hypothesis, column)`: whether each covers `first` to `last`, both `(sentence, column)`."""
        low = take(first, self.sentence)
        high = low if last is None else take(last, self.sentence)
        return (self.start[:, None] <= low) & (high < self.end[:, None])


def completed(one: Span, other: Span, first: Tensor, last: Tensor) -> Tensor:
    """`(merge, column)`: whether a merge covers `first` to `last`, and neither half does (Table 6.7)."""
    whole, seam = one.joined(other), one.start.maximum(other.start)[:, None]
    low, high = take(first, whole.sentence), take(last, whole.sentence)
    return (whole.start[:, None] <= low) & (low < seam) & (seam <= high) & (high < whole.end[:, None])


class ArgumentBatch:
    """The arguments of a batch of sentences."""

    def __init__(self, syntax: Syntax, sentences: Ragged) -> None:
        self.sentences, self._rows = sentences, syntax.arguments
        self.arguments = Arguments.of(syntax, sentences)

    def table(self, values: Tensor) -> Tensor:
        """`(sentence, column, ...)`: `values: (argument, ...)` by sentence. No span holds the padding, -1."""
        table = values.new_full((len(self._rows), self.columns, *values.shape[1:]), -1)
        table[self._rows.rows, self._rows.positions] = values
        return table

    @cached_property
    def columns(self) -> int:
        return max(1, int(self._rows.lengths.max()))

    def number(self, sentence: Tensor, column: Tensor) -> Tensor:
        """The row of `arguments` for each place of a `table`."""
        return take(self._rows.offsets, sentence) + column

    def place(self, pairs: AlignedBitext, sentence: Tensor, start: Tensor | None = None) -> Placed:
        """The arguments within pairs that translate each `sentence`, or its part from word `start` on."""
        start = take(self.sentences.offsets, sentence) if start is None else start
        pair, column = expand(take(self._rows.lengths, sentence))
        argument = self.number(take(sentence, pair), column)
        shifted = self.arguments[argument].shifted(take(pairs.source.offsets[:-1] - start, pair))
        return Placed(pairs, pair, column, argument, shifted)


def target_spans(pairs: AlignedBitext, start: Tensor, end: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """For source spans: their first and last linked target word, or -1, and whether they form a block."""
    sources, targets = pairs.linked_words()
    links_before = prefix_sums(count(sources, len(pairs.source.values)))
    linked = pairs.links.with_values(take(targets, sources.argsort(stable=True)))
    linked = linked.ranges(take(links_before, start), take(links_before, end))
    last = maximum(linked.rows, linked.values, len(linked), -1)
    first = (-maximum(linked.rows, -linked.values, len(linked), -len(pairs.target.values))).minimum(last)
    arriving = prefix_sums(count(targets, len(pairs.target.values)))
    return first, last, take(arriving, last + 1) - take(arriving, first.clamp(min=0)) == linked.lengths
