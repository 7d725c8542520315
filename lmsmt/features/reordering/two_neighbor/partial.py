"""The partial translations on which Models 3 and 4 steer a stack search (section 6).

A phrase pair is shifted onto the end of the translation, and then reduced with all before it that it forms a
block with. Each source word keeps the largest block so far that starts at it, and the largest that ends at
it, from which the maximal spans are read. A step therefore takes time in proportion to the sentence's length.

Places in the translation are counted in links, so that words without a link make no gap.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, expand, pick, prefix_sums, take
from lmsmt.base.tensors.groups import count, maximum
from lmsmt.base.tensors.growing import Numbering
from lmsmt.base.tensors.hashing import append
from lmsmt.contract.inputs import Options, Source
from lmsmt.corpus.vocabulary import END
from lmsmt.features.reordering.two_neighbor.anchors import NO_NEIGHBOR, Neighbor, orientation
from lmsmt.tables.align.links import AlignedBitext

_FIRST_SYMBOL = END + 2  # It is even.
_OPEN = -1  # The `links` of a word that is not translated yet.
_BITS, _MASK = 16, 2**16 - 1
WAITING = NO_NEIGHBOR + 1
"""The orientation of a side while the next word there that could have a link is untranslated."""


@dataclass(frozen=True)
class Linked(Record):
    """What the links say of source words. All fields have the same shape."""

    links: Tensor  # How many it has.
    low: Tensor  # How many links precede its first target word.
    high: Tensor  # How many precede the end of its last.
    is_anchor: Tensor
    translation: Tensor  # Of an anchor: a hash of its target words.


@dataclass(frozen=True)
class Partials(Record):
    """Prefixes of translations. The fields without a comment are `(prefix, source word)`."""

    sentence: Tensor  # (prefix,)
    words: Linked
    starting: Tensor  # The largest block whose first linked word this is, as `_block_key` packs it, or 0.
    ending: Tensor  # The same for the last linked word.
    cases: Tensor  # Of an anchor: its neighbors when it was last scored, as `Sides.keys` gives them.
    values: Tensor  # (prefix, source word, value): what it got then, or a guess
    change: Tensor  # (prefix, value): what the next symbol gets

    @classmethod
    def empty(cls, sentence: Tensor, guesses: Tensor) -> "Partials":
        """The prefixes without a word. Each word counts with its `guesses: (prefix, source word, value)`."""
        zeros = sentence.new_zeros(guesses.shape[:2])
        words = Linked(zeros + _OPEN, zeros, zeros, zeros.bool(), zeros)
        return cls(sentence, words, zeros, zeros, zeros, guesses, guesses.sum(1))

    def drop_other_guesses(self) -> None:
        """Take back, in place, the guesses of the words that were translated and are no anchors."""
        lapsed = self.values * ((self.words.links != _OPEN) & ~self.words.is_anchor)[..., None]
        self.change.sub_(lapsed.sum(1))
        self.values.sub_(lapsed)


@dataclass(frozen=True)
class Sides(Record):
    """The maximal spans of anchors. Each tensor is `(anchor,)`."""

    prefix: Tensor
    position: Tensor
    left: Neighbor
    right: Neighbor
    left_reach: Tensor  # The length that the span would have if it took in all untranslated words beyond it.
    right_reach: Tensor

    @property
    def keys(self) -> Tensor:
        """`(anchor,)`: a hash of all that is known of both sides."""
        return reduce(
            append,
            [*self.left.columns(), *self.right.columns(), self.left_reach, self.right_reach],
            0 * self.prefix + 1,
        )


class Pairs:
    """Numbers the phrase pairs of a batch, and keeps what their links say.

    A pair is two symbols. Reading the first shifts the pair, and the second carries the change in the model's
    value. The search prunes its prefixes in between, so few are shifted.
    """

    def __init__(self, source: Source) -> None:
        none = source.words.values[:0]
        self._numbering, self._spans = Numbering(none), none.view(0, 2)  # (pair, start or end)
        self._offsets = none  # (pair + 1,): where its words start
        self._words = Linked(none, none, none, none.bool(), none)  # Those of one pair after another.

    def symbols(self, options: Options, linked: Callable[[Options], Linked]) -> Ragged:
        """The two symbols of each option. Those that are new get the next numbers, and are `linked`."""
        numbers, new = self._numbering(append(append(options.sentence, options.start), options.entry))
        if len(new):
            own = options[new]
            self._spans = torch.cat([self._spans, torch.stack([own.start, own.end], dim=1)])
            self._words = Linked.concatenate([self._words, linked(own)])
            self._offsets = prefix_sums(self._spans[:, 1] - self._spans[:, 0])
        symbols = _FIRST_SYMBOL + torch.stack([2 * numbers, 2 * numbers + 1], dim=1)
        return Ragged.from_lengths(symbols.flatten(), torch.full_like(numbers, 2))

    def shift(self, partials: Partials, symbols: Tensor) -> None:
        """Append to `partials`, in place, the pairs whose first `symbols: (prefix,)` are read, and reduce."""
        pair = (symbols - _FIRST_SYMBOL) // 2
        start, end = take(self._spans, pair).unbind(1)
        prefix, step = expand(end - start)  # (new word,)
        new, position = (
            self._words[take(self._offsets, take(pair, prefix)) + step],
            take(start, prefix) + step,
        )
        before = take(partials.words.links.clamp(min=0).sum(1), prefix)
        moved = Linked(new.links, new.low + before, new.high + before, new.is_anchor, new.translation)
        for column, values in zip(partials.words.columns(), moved.columns(), strict=True):
            column[prefix, position] = values
        # A new block ends within the pair. But a pair without a link may close a hole in any earlier one.
        words = partials.words
        is_end = (words.links > 0) & (count(take(prefix, pick(new.links > 0)), len(pair)) == 0)[:, None]
        is_end[prefix, position] = new.links > 0
        prefix, position = is_end.nonzero().unbind(1)
        _reduce(partials, prefix, words.high[prefix, position])


def linked_words(pairs: AlignedBitext, anchor: Tensor, translation: Tensor) -> Linked:
    """The source words of `pairs`, of which those at `anchor: (anchor,)` have these `translation` hashes."""
    (sources, targets), size = pairs.linked_words(), len(pairs.source.values)
    before = prefix_sums(count(targets, len(pairs.target.values)))  # (target word + 1,)
    earlier = take(before, take(pairs.target.offsets, pairs.links.rows))  # (link,): those of other pairs
    return Linked(
        links=count(sources, size),
        low=-maximum(sources, earlier - take(before, targets), size, -_MASK),
        high=maximum(sources, take(before, targets + 1) - earlier, size, 0),
        is_anchor=count(anchor, size) > 0,
        translation=sources.new_zeros(size).index_copy_(0, anchor, translation),
    )


def _reduce(partials: Partials, prefix: Tensor, high: Tensor) -> None:
    """Note each block that ends at a new place `high: (end,)` in the translation of `prefix: (end,)`."""
    words, width = partials.words, partials.starting.shape[1]
    # Go back from that end through the linked words, in target order. All tensors are (end, word).
    order = words.low.masked_fill(words.links <= 0, -1).argsort(dim=1, descending=True, stable=True)
    links, low, own_high = (
        take(each.gather(1, order), prefix) for each in (words.links, words.low, words.high)
    )
    position, is_inside = take(order, prefix), (links > 0) & (own_high <= high[:, None])
    first = position.masked_fill(~is_inside, width - 1).cummin(1).values
    last = position.masked_fill(~is_inside, 0).cummax(1).values

    # The words so far are a block if they have all links of their target span, and if no other word with a
    # link, or without a translation yet, stands among them in the source.
    solid_before = take(torch.nn.functional.pad((words.links != 0).cumsum(1), (1, 0)), prefix)
    has_all = (links * is_inside).cumsum(1) == high[:, None] - low
    is_alone = solid_before.gather(1, last + 1) - solid_before.gather(1, first) == is_inside.cumsum(1)
    keys = _block_key(last - first + 1, low, high[:, None]) * (is_inside & has_all & is_alone)
    for table, edge in ((partials.starting, first), (partials.ending, last)):
        table.view(-1).scatter_reduce_(0, (width * prefix[:, None] + edge).flatten(), keys.flatten(), "amax")


def sides_of(partials: Partials, lengths: Tensor) -> Sides:
    """The maximal spans so far of all anchors. `lengths: (prefix,)` are those of the sources."""
    words = partials.words
    prefix, position = words.is_anchor.nonzero().unbind(1)
    low, high, length = words.low[prefix, position], words.high[prefix, position], take(lengths, prefix)

    def side(blocks: Tensor, step: int) -> tuple[Neighbor, Tensor]:
        # The span starts at the nearest word that has a link or may still get one. It has those between too.
        solid, linked = _nearest(words.links != 0, step), _nearest(words.links > 0, step)
        near = solid[prefix, position]
        is_there, near = (near >= 0) & (near < length), near.clamp(0, blocks.shape[1] - 1)
        key = blocks[prefix, near] * is_there
        size, other_low, other_high = key >> 2 * _BITS, key >> _BITS & _MASK, key & _MASK
        found = orientation(
            (other_low < low) == (step > 0), high.minimum(other_high) < low.maximum(other_low)
        )
        found = found.masked_fill(key == 0, NO_NEIGHBOR).masked_fill(
            is_there & (words.links[prefix, near] == _OPEN), WAITING
        )
        # It ends before the next such word, and might grow up to the next that has a link.
        far = near + step * (size - 1).clamp(min=0)
        own, reach = (
            (step * (each[prefix, far].minimum(length) - position) - 1) * (key > 0)
            for each in (solid, linked)
        )
        return Neighbor(found, own), reach

    (left, left_reach), (right, right_reach) = side(partials.ending, -1), side(partials.starting, 1)
    return Sides(prefix, position, left, right, left_reach, right_reach)


def _nearest(flags: Tensor, step: int) -> Tensor:
    """`(prefix, word)`: the nearest word with one of `flags` before each word, or with `step=1` after it.

    Where there is none, that is the place just outside the row.
    """
    if step > 0:
        return flags.shape[1] - 1 - _nearest(flags.flip(1), -1).flip(1)
    index = torch.arange(flags.shape[1], device=flags.device)
    return torch.nn.functional.pad(index.where(flags, -1).cummax(1).values[:, :-1], (1, 0), value=-1)


def _block_key(size: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """A block's number of source words and its target span, as a number that is higher for a larger block."""
    return (size << 2 * _BITS) + (low << _BITS) + high
