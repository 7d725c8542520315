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
    """Find the anchors of `rules`, and how their gaps stand in them.

    Returns the `(anchor,)` index of each anchor among the batch's words, the anchors, and the places of the
    earlier and of the later gaps. `is_candidate` is `(word,)`, for all words of the batch.
    """
    base = take(source.words.offsets, rules.sentence)
    words, links = rules.target.words, rules.target.links
    # (rule,): a gap at an edge of the source is represented by the one word beside the rule.
    start, end = rules.start - rules.leads.long(), rules.end + rules.trails.long()
    rule, slot = expand(rules.gap_count)  # Gaps in target order. The first word of each gets a link.
    gap_start = rules.gaps[rule, slot ^ take(rules.swapped, rule).long(), 0].maximum(take(start, rule))
    # (gap, 2): the source and the target position of that link, within the rule.
    gap_ends = torch.stack([gap_start - take(start, rule), rules.seams[rule, slot] + slot], dim=1)

    def shifted(rows: Tensor, positions: Tensor) -> Tensor:
        """Target `positions` of the rules `rows`, once each gap takes up one word."""
        return positions + (positions[:, None] >= take(rules.seams, rows)).sum(1)

    # Each rule as an aligned pair. Its target has the word 0 in the place of each gap.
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
    # The words that stand for gaps are candidates too, so that they get orientations. `slot_at: (word,)` is 0
    # at an earlier gap, 1 at a later one, and else -1.
    text = source.words.ranges(base + start, base + end)

    word = take(base + start, text.rows) + text.positions
    slot_at = torch.full_like(word, -1).scatter_(0, take(text.offsets, rule) + gap_ends[:, 0], slot)
    anchors = find_anchors(AlignedBitext(text, target, all_links), take(is_candidate, word) | (slot_at >= 0))
    # Part the anchors that stand for gaps from the real ones.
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
