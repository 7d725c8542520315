"""Rules with gaps as aligned pairs. What fills a gap is a block, so one linked word can stand in for it."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, expand, pick, take
from lmsmt.contract.gaps import Rules
from lmsmt.contract.inputs import Source
from lmsmt.features.reordering.two_neighbor.anchors import Anchors, find_anchors
from lmsmt.tables.align.links import AlignedBitext


@dataclass(frozen=True)
class GapPlaces(Record):
    """How gaps stand in their rules. Each field is `(rule,)`, and means what it does in `Anchors`."""

    left: Tensor  # An orientation.
    right: Tensor
    source_place: Tensor
    target_place: Tensor


def anchors_of_rules(
    source: Source, rules: Rules, is_candidate: Tensor
) -> tuple[Tensor, Anchors, tuple[GapPlaces, GapPlaces]]:
    """The batch's word that each anchor is, the anchors, and the places of the earlier and the later gaps.

    `is_candidate` is `(word,)`, for all words of the batch.
    """
    base, words, links = take(source.words.offsets, rules.sentence), rules.target.words, rules.target.links
    start, end = rules.start - rules.leads.long(), rules.end + rules.trails.long()
    rule, slot = expand(rules.gap_count)  # Gaps in target order. The first word of each gets a link.
    gap_start = rules.gaps[rule, slot ^ take(rules.swapped, rule).long(), 0].maximum(take(start, rule))
    gap_ends = torch.stack([gap_start - take(start, rule), rules.seams[rule, slot] + slot], dim=1)

    def shifted(rows: Tensor, positions: Tensor) -> Tensor:
        return positions + (positions[:, None] >= take(rules.seams, rows)).sum(1)

    target = Ragged.from_lengths(
        words.values.new_zeros(len(words.values) + len(rule)), words.lengths + rules.gap_count
    )
    target.values[take(target.offsets, words.rows) + shifted(words.rows, words.positions)] = source.known(
        words
    ).values
    ends = torch.stack(
        [links.values[:, 0] + take(rules.leads, links.rows), shifted(links.rows, links.values[:, 1])], dim=1
    )
    all_links = links.with_values(ends).followed_by(Ragged.from_lengths(gap_ends, rules.gap_count))
    text = source.words.ranges(base + start, base + end)

    word = take(base + start, text.rows) + text.positions
    slot_at = torch.full_like(word, -1).scatter_(0, take(text.offsets, rule) + gap_ends[:, 0], slot)
    anchors = find_anchors(AlignedBitext(text, target, all_links), take(is_candidate, word) | (slot_at >= 0))
    at = take(text.offsets, anchors.pair) + anchors.position
    found = GapPlaces(
        anchors.left.orientation, anchors.right.orientation, anchors.source_place, anchors.target_place
    )
    places = found.blank(len(rules)), found.blank(len(rules))
    for number, table in enumerate(places):
        rows = pick(take(slot_at, at) == number)
        table.put(take(anchors.pair, rows), found[rows])
    own = pick(take(slot_at, at) < 0)
    return take(word, take(at, own)), anchors[own], places
