"""The chunk-based model (Watanabe, Sumita and Okuno 2003). A unit is a chunk, which has a head on each side.

A target word is a head, or belongs to the nearest head on its left or on its right. A head generates at least
one source word, one of which is the head of the source chunk, and any other word generates one or none. An
unlinked source word is inserted into the chunk of the nearest linked word on its left or on its right.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import count, maximum
from lmsmt.base.tensors.scans import running_max, running_min_from_end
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
from lmsmt.tables.align.links import AlignedBitext

LEFT, RIGHT, HEAD = range(3)
"""The roles of words. A linked source word that is no head has the first."""
_FAR = 2**40


@dataclass(frozen=True)
class _Chunks:
    """Each word's head, as an index of its side's values.

    For a source word it is that of its chunk's target.
    """

    of_target: Tensor
    of_source: Tensor
    source_head: Tensor  # (target word,): for a head, that of its source chunk


class ChunkModel(ChannelModel):
    """The chunk-based model.

    Its eight tables are head, chunk, fertility, deletion, insertion, lexicon, reorder, and jump for chunks.
    """

    def __init__(self, vocabularies: Vocabularies, classes: int, size: int) -> None:
        super().__init__(vocabularies, classes)
        self.size = size
        outcomes = {"head": size + 1, "chunk": classes + 1, "fertility": MAX_FERTILITY, "deletion": 2}
        outcomes |= {"insertion": MAX_FERTILITY + 1, "reorder": 2 * LONGEST_JUMP}
        self.tables.update({name: CountTable(each) for name, each in outcomes.items()})

    def from_links(self, pairs: AlignedBitext) -> Alignments:
        """Turn word links into chunks. Each target word with a link is a head.

        Unlinked words go with the next target and the last source word.
        """
        hidden = super().from_links(pairs)
        return mended(
            replace(hidden, target_roles=hidden.target.with_values(RIGHT + (hidden.fertility > 0).long()))
        )

    def inside(self, hidden: Alignments) -> tuple[list[Events], Tensor]:
        source, target, fertility = hidden.source, hidden.target, hidden.fertility
        chunks = _chunks(hidden)
        words = len(target.values)
        classes = take(self.target_classes, target.values)
        is_head = hidden.target_roles.values == HEAD
        sizes = count(chunks.of_target, words)  # (target word,): of the chunk that it heads
        heads, others = pick(is_head), pick(~is_head)
        own_head = take(chunks.of_target, others)
        inserted = count(chunks.of_source[~hidden.is_linked], words)  # (target word,): into its chunk
        # Source words other than heads are placed by their distance from the head of their chunk.
        placed = pick(hidden.source_roles.values != HEAD)
        distance = placed - take(chunks.source_head, take(chunks.of_source, placed))
        generating = take(classes, hidden.generator) * hidden.is_linked

        def of(name: str, rows: Tensor, outcome: Tensor, *conditions: Tensor) -> Events:
            return Events(name, take(target.rows, rows), outcome, conditions)

        events = [
            Events("head", target.rows, sizes.clamp(max=self.size), [classes, target.values]),
            of("chunk", others, take(classes, own_head), own_head - others, take(classes, others)),
            of(
                "fertility",
                heads,
                take(fertility, heads).clamp(max=MAX_FERTILITY),
                take(classes, heads),
                take(target.values, heads),
            ),
            of(
                "deletion",
                others,
                (take(fertility, others) == 0).long(),
                take(classes, others),
                take(classes, own_head),
            ),
            of("insertion", heads, take(inserted, heads).clamp(max=MAX_FERTILITY), take(classes, heads)),
            Events(
                "reorder",
                take(source.rows, placed),
                distance.clamp(-LONGEST_JUMP, LONGEST_JUMP),
                [take(self.source_classes, take(source.values, placed)), take(generating, placed)],
            ),
        ]
        choices = target.sum(fertility.clamp(min=1).log())  # Any word of a head may be the source head.
        return events, IMPOSSIBLE * self._faults(hidden, chunks, sizes) - choices

    def units(self, hidden: Alignments) -> Units:
        heads = pick(hidden.source_roles.values == HEAD)
        generator, order = take(hidden.generator, heads).sort()
        source, heads = hidden.source, take(heads, order)
        position, own_class = (
            take(source.positions, heads),
            take(self.source_classes, take(source.values, heads)),
        )
        return Units(
            take(source.rows, heads),
            position,
            own_class,
            position,
            take(self.target_classes, take(hidden.target.values, generator)),
        )

    def neighbours(self, hidden: Alignments, candidates: Ragged) -> tuple[Tensor, Alignments]:
        """A source word gets another link or none, or any word gets another role."""
        source, target, roles = hidden.source, hidden.target, hidden.source_roles.values
        rows, position, link = relinked(hidden, candidates.appended(UNLINKED))
        parts = [(rows, hidden.changed(rows, "link", position, link))]
        words = pick(~hidden.is_linked | ((roles != HEAD) & (take(hidden.fertility, hidden.generator) > 1)))
        # Of two words that claim to be the source head, the one with the higher role wins.
        role = (HEAD + 1) * take(hidden.is_linked, words) + (RIGHT - take(roles, words)) * ~take(
            hidden.is_linked, words
        )
        rows = take(source.rows, words)
        parts.append((rows, hidden.changed(rows, "source_roles", take(source.positions, words), role)))
        # A target word takes each of its two other roles, if its fertility allows that.
        for step in (1, 2):
            role = (hidden.target_roles.values + step) % 3
            words = pick((hidden.fertility <= 1) & ((hidden.fertility == 1) | (role != HEAD)))
            rows = take(target.rows, words)
            parts.append(
                (rows, hidden.changed(rows, "target_roles", take(target.positions, words), take(role, words)))
            )
        return torch.cat([rows for rows, _ in parts]), mended(
            Alignments.concatenate([each for _, each in parts])
        )

    def _faults(self, hidden: Alignments, chunks: _Chunks, sizes: Tensor) -> Tensor:
        """`(alignment,)`: how often a chunk is torn apart, or too long, or missing altogether."""
        heads = hidden.target.sum((hidden.target_roles.values == HEAD).long())
        faults = hidden.target.sum((sizes - self.size).clamp(min=0))
        for text, chunk in ((hidden.source, chunks.of_source), (hidden.target, chunks.of_target)):
            faults += (text.sum(((chunk != chunk.roll(1)) | (text.positions == 0)).long()) - heads).abs()
        return faults


def mended(hidden: Alignments) -> Alignments:
    """Set the roles that the links force, and turn round those that point past the last head or link."""
    source, target, fertility, is_linked = hidden.source, hidden.target, hidden.fertility, hidden.is_linked
    is_head = (fertility > 1) | ((fertility == 1) & (hidden.target_roles.values == HEAD))
    target_roles = _pointing(target, hidden.target_roles.values == LEFT, is_head).masked_fill(is_head, HEAD)
    # (source word,): of the words that a head generates, the first with the highest role wins.
    claims = hidden.source_roles.values * _FAR - source.positions
    claims.masked_fill_(~is_linked | ~take(is_head, hidden.generator), -_FAR)
    wins = (claims > -_FAR) & (
        claims == take(maximum(hidden.generator, claims, len(fertility), -_FAR), hidden.generator)
    )
    source_roles = (
        _pointing(source, hidden.source_roles.values != RIGHT, is_linked) * ~is_linked
    ).masked_fill(wins, HEAD)
    return replace(
        hidden, source_roles=source.with_values(source_roles), target_roles=target.with_values(target_roles)
    )


def _pointing(text: Ragged, wants_left: Tensor, is_goal: Tensor) -> Tensor:
    """`(word,)`: LEFT or RIGHT, as wanted if there is a goal on that side."""
    left, right = _nearest(text, is_goal)
    own = torch.arange(len(left), device=left.device)
    return (((left == own) | ~wants_left) & (right != own)).long()


def _nearest(text: Ragged, is_goal: Tensor) -> tuple[Tensor, Tensor]:
    """For each word, the nearest goal in its row on the left and on the right, or else the word itself."""
    own = torch.arange(len(is_goal), device=is_goal.device)
    left = running_max(own.masked_fill(~is_goal, -1))
    right = running_min_from_end(own.masked_fill(~is_goal, _FAR))
    return left.where(own - left <= text.positions, own), right.where(right - own < text.remaining, own)


def _chunks(hidden: Alignments) -> _Chunks:
    source_roles, target_roles = hidden.source_roles.values, hidden.target_roles.values
    left, right = _nearest(hidden.target, target_roles == HEAD)
    of_target = left.where(target_roles == LEFT, right)
    left, right = _nearest(hidden.source, hidden.is_linked)
    of_source = take(of_target, take(hidden.generator, left.where(source_roles == LEFT, right)))
    heads = pick(source_roles == HEAD)
    return _Chunks(of_target, of_source, maximum(take(hidden.generator, heads), heads, len(of_target), 0))
