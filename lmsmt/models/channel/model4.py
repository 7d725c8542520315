"""IBM Model 4 (Brown et al. 1993). A unit is a cept: a target word that generates something."""

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import maximum
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.models.channel.counts import CountTable, Events
from lmsmt.models.channel.model import (
    IMPOSSIBLE,
    LONGEST_JUMP,
    MAX_FERTILITY,
    UNLINKED,
    Alignments,
    ChannelModel,
    Units,
    relinked,
)


class Model4(ChannelModel):
    """IBM Model 4. The jump into a cept goes from the centre of the one before to its first source word."""

    def __init__(self, vocabularies: Vocabularies, classes: int) -> None:
        super().__init__(vocabularies, classes)
        self.tables.update(
            {
                "fertility": CountTable(MAX_FERTILITY + 1),
                "step": CountTable(LONGEST_JUMP),
                "null": CountTable(2),
            }
        )

    def inside(self, hidden: Alignments) -> tuple[list[Events], Tensor]:
        source, target, linked = hidden.source, hidden.target, pick(hidden.is_linked)
        cept, order = take(hidden.generator, linked).sort(stable=True)
        later = pick(cept[1:] == cept[:-1])
        before, word = take(linked, take(order, later)), take(linked, take(order, later + 1))
        # Each word from a cept is followed by one from the null word, or is not.
        rows = torch.arange(len(hidden), device=word.device)
        unlinked = source.sum((~hidden.is_linked).float())
        fertility = hidden.fertility.clamp(max=MAX_FERTILITY)
        return [
            Events(
                "fertility", target.rows, fertility, [take(self.target_classes, target.values), target.values]
            ),
            Events(
                "step",
                take(source.rows, word),
                (word - before).clamp(max=LONGEST_JUMP),
                [take(self.source_classes, take(source.values, word))],
            ),
            Events("null", rows, torch.ones_like(rows), times=unlinked),
            Events("null", rows, torch.zeros_like(rows), times=source.lengths - 2 * unlinked),
        ], torch.zeros_like(unlinked)

    def units(self, hidden: Alignments) -> Units:
        source, target, fertility = hidden.source, hidden.target, hidden.fertility
        linked = pick(hidden.is_linked)
        generator, cepts = take(hidden.generator, linked), pick(fertility > 0)
        first = take(-maximum(generator, -linked, len(fertility), -len(source.values)), cepts)
        sums = torch.zeros_like(fertility).index_add_(0, generator, take(source.positions, linked))
        return Units(
            owner=take(target.rows, cepts),
            entry=take(source.positions, first),
            source_class=take(self.source_classes, take(source.values, first)),
            exit=-(-take(sums, cepts) // take(fertility, cepts)),  # The mean position, rounded up.
            target_class=take(self.target_classes, take(target.values, cepts)),
        )

    def whole(self, unlinked: Tensor, length: Tensor) -> Tensor:
        """The number of ways to choose which linked words are followed by an unlinked one."""
        linked, rest = length - unlinked, length - 2 * unlinked
        ways = (linked + 1.0).lgamma() - (unlinked + 1.0).lgamma() - (rest.clamp(min=0) + 1.0).lgamma()
        return ways.where(rest >= 0, -IMPOSSIBLE * rest)

    def neighbours(self, hidden: Alignments, candidates: Ragged) -> tuple[Tensor, Alignments]:
        """A word gets another link or none, or swaps links with the last word of the other cept."""
        rows, position, link = relinked(hidden, candidates.appended(UNLINKED))
        moved = hidden.changed(rows, "link", position, link)
        source = hidden.source
        linked = pick(hidden.is_linked)
        last = maximum(
            take(hidden.generator, linked), take(source.positions, linked), len(hidden.target.values), -1
        )
        other = take(last, take(hidden.target.offsets, rows) + link.clamp(min=0))
        swaps = pick((link != UNLINKED) & (other >= 0))
        swapped = moved.changed(
            swaps, "link", take(other, swaps), take(hidden.link.at(rows, position), swaps)
        )
        return torch.cat([rows, take(rows, swaps)]), Alignments.concatenate([moved, swapped])
