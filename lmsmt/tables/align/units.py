"""Cutting aligned pairs into sequences of translation units, which are also called tuples."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.groups import count, maximum
from lmsmt.base.tensors.scans import running_max
from lmsmt.tables.align.blocks import Blocks
from lmsmt.tables.align.links import AlignedBitext


@dataclass(frozen=True)
class Units(Record):
    """Units by sentence, and then in sequence. One side of a unit may be empty."""

    sentence: Tensor  # (unit,)
    spans: Blocks

    @property
    def has_target(self) -> Tensor:
        """`(unit,)`: whether each has target words."""
        return self.spans.target_end > self.spans.target_start

    def words(self, corpus: AlignedBitext) -> tuple[Ragged, Ragged]:
        """The source and the target words of each unit."""
        return (
            corpus.source.ranges(self.spans.source_start, self.spans.source_end),
            corpus.target.ranges(self.spans.target_start, self.spans.target_end),
        )


def cut_into_units(corpus: AlignedBitext, single_words: bool, source_order: bool) -> Units:
    """Minimal translation units, or pairs of `single_words`, in target order or in `source_order`.

    A word outside all of those is a unit of its own. On the side that gives the order it keeps its place.
    On the other side it follows the unit of the nearest word to its left, or else comes first.
    """
    if source_order:
        flipped = corpus.links.with_values(corpus.links.values.flip(1))
        units = cut_into_units(AlignedBitext(corpus.target, corpus.source, flipped), single_words, False)
        spans = units.spans.columns()
        return Units(units.sentence, Blocks(*spans[2:], *spans[:2]))
    return _in_target_order(corpus, _first_links(corpus) if single_words else minimal_blocks(corpus))


def minimal_blocks(corpus: AlignedBitext) -> Blocks:
    """The smallest blocks that hold all links. They do not overlap."""
    sources, targets = corpus.linked_words()
    source_size, target_size = len(corpus.source.values), len(corpus.target.values)
    unit = sources  # Each link's unit goes by the name of its first source word.
    while True:
        target_start, target_end = _spans(unit, targets, source_size, target_size)
        source_start, source_end = _spans(target_start, sources, target_size, source_size)
        if torch.equal(source_start, unit):
            break
        unit = source_start
    one_link = take(maximum(unit, torch.arange(len(unit), device=unit.device), source_size, 0), unit.unique())
    return Blocks(source_start, source_end, target_start, target_end)[one_link]


def _spans(groups: Tensor, words: Tensor, group_count: int, size: int) -> tuple[Tensor, Tensor]:
    """Two `(link,)` tensors: the span of the `words` of each link's group, joined with all that overlap."""
    last = take(maximum(groups, words, group_count, 0), groups)
    index = torch.arange(size, device=words.device)
    reach = running_max(maximum(words, last, size, 0).maximum(index))
    ends = pick(reach == index) + 1
    span = torch.searchsorted(ends, words, right=True)
    return take(torch.cat([ends.new_zeros(1), ends]), span), take(ends, span)


def _first_links(corpus: AlignedBitext) -> Blocks:
    """Each linked target word with the first of its source words."""
    sources, targets = corpus.linked_words()
    linked = targets.unique()
    first = -take(maximum(targets, -sources, len(corpus.target.values), -len(corpus.source.values)), linked)
    return Blocks(first, first + 1, linked, linked + 1)


def _in_target_order(corpus: AlignedBitext, blocks: Blocks) -> Units:
    source, target = corpus.source, corpus.target
    lone_source = _outside(blocks.source_start, blocks.source_end, len(source.values))
    lone_target = _outside(blocks.target_start, blocks.target_end, len(target.values))

    # A unit's place is its target position. A lone source word takes that of the last unit before it.
    places = take(target.positions, blocks.target_start)
    place_of_word = maximum(blocks.source_start, places, len(source.values), -1)
    has_place = (place_of_word >= 0) | (source.positions == 0)
    leader = running_max(torch.arange(len(has_place), device=places.device) * has_place)
    places = torch.cat(
        [places, take(target.positions, lone_target), take(place_of_word, take(leader, lone_source))]
    )
    sentence = torch.cat(
        [
            take(target.rows, blocks.target_start),
            take(target.rows, lone_target),
            take(source.rows, lone_source),
        ]
    )
    order = ((sentence << 32) + places).argsort(stable=True)
    spans = Blocks.concatenate(
        [
            blocks,
            Blocks(0 * lone_target, 0 * lone_target, lone_target, lone_target + 1),
            Blocks(lone_source, lone_source + 1, 0 * lone_source, 0 * lone_source),
        ]
    )
    return Units(sentence, spans)[order]


def _outside(starts: Tensor, ends: Tensor, size: int) -> Tensor:
    """The words that no span covers."""
    return pick((count(starts, size + 1) - count(ends, size + 1)).cumsum(0)[:-1] == 0)
