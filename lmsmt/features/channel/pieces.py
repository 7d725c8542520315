"""The pieces of translation that a channel model proposes, and how they grow.

This is the open hypothesis of Watanabe and Sumita (2002): a target word takes one source word after another.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lmsmt.base.tensors import Ragged
from lmsmt.models.channel.chunks import HEAD, RIGHT
from lmsmt.models.channel.model import UNLINKED, Alignments

Words = tuple[int, ...]


class Piece(NamedTuple):
    """One unit, with the words beside it that generate nothing or come from nothing."""

    target: Words
    link: Words  # For each source word, as in `Alignments`.
    head: int  # The source word whose link is the unit's main word.

    def with_target(self, words: Words, before: bool) -> "Piece":
        """This piece with more target `words`, `before` its own or after them."""
        if not before:
            return self._replace(target=self.target + words)
        return self._replace(
            target=words + self.target,
            link=tuple(each + len(words) * (each != UNLINKED) for each in self.link),
        )

    def with_source(self, link: int, before: bool) -> "Piece":
        """This piece with one more source word, which has this `link`, `before` its own or after them."""
        return (
            Piece(self.target, (link, *self.link), self.head + 1)
            if before
            else self._replace(link=(*self.link, link))
        )

    @property
    def links(self) -> list[tuple[int, int]]:
        """The pairs of a source and a target position. The head's comes first, so that an option tells it."""
        return sorted(
            ((i, j) for i, j in enumerate(self.link) if j != UNLINKED), key=lambda link: link[0] != self.head
        )


@dataclass
class AlignmentStatistics:
    """The commonest translations, insertions and chunks in the best alignments of the corpus."""

    translations: dict[int, list[int]]  # For each source word, the target words that generate it most often.
    before: dict[int, list[Words]]  # For each target word, runs of words before it that generate nothing.
    after: dict[int, list[Words]]
    seen: dict[Words, dict[Piece, int]]  # The chunks of each source string, with their counts.

    @classmethod
    def of(
        cls, hidden: Alignments, translations: int, insertions: int, has_chunks: bool
    ) -> "AlignmentStatistics":
        """Count in the alignments `hidden`, and keep so many `translations` and `insertions` for a word."""
        tables: list[defaultdict] = [defaultdict(Counter) for _ in range(4)]
        generators, before, after, seen = tables
        for source, target, link, source_roles, roles in zip(
            *(each.tolist() for each in hidden.columns()), strict=True
        ):
            for word, at in zip(source, link, strict=True):
                if at != UNLINKED:
                    generators[word][target[at]] += 1
            # The words between two generating ones generate nothing. They go with the later one, except those
            # that a chunk-based model attaches to the left.
            generating = sorted({*link} - {UNLINKED})
            for previous, at in zip([-1, *generating], generating, strict=False):
                cut = previous + 1 + sum(has_chunks and each != RIGHT for each in roles[previous + 1 : at])
                before[target[at]][tuple(target[cut:at])] += 1
                after[target[previous]][tuple(target[previous + 1 : cut])] += 1
            for words, piece in _chunks(source, target, link, source_roles, roles) if has_chunks else ():
                seen[words][piece] += 1

        def commonest(table: dict, size: int) -> dict:
            return {
                key: [each for each, _ in counts.most_common() if each != ()][:size]
                for key, counts in table.items()
            }

        return cls(
            commonest(generators, translations),
            commonest(before, insertions),
            commonest(after, insertions),
            dict(seen),
        )

    def as_json(self) -> list:
        seen = [(words, list(pieces.items())) for words, pieces in self.seen.items()]
        return [*(list(each.items()) for each in (self.translations, self.before, self.after)), seen]

    @classmethod
    def from_json(cls, lists: list) -> "AlignmentStatistics":
        translations, before, after, seen = lists
        runs = [{word: list(map(tuple, each)) for word, each in table} for table in (before, after)]
        chunks = {
            tuple(words): {Piece(tuple(a), tuple(b), head): n for (a, b, head), n in pieces}
            for words, pieces in seen
        }
        return cls(dict(translations), runs[0], runs[1], chunks)

    def grown(self, piece: Piece, word: int, before: bool, most_words: int) -> Iterator[Piece]:
        """The ways to extend `piece` by one source `word`, `before` its own or after them.

        The word is unlinked, or comes from the main word, or from a new target word if the piece has fewer
        than `most_words`.
        """
        yield piece.with_source(UNLINKED, before)
        yield piece.with_source(piece.link[piece.head], before)
        for translation in self.translations.get(word, [])[:3] if len(piece.target) < most_words else ():
            yield piece.with_target((translation,), True).with_source(0, before)
            yield piece.with_target((translation,), False).with_source(len(piece.target), before)

    def padded(self, piece: Piece, most_words: int) -> Iterator[Piece]:
        """`piece` itself, and `piece` with each usual run of target words that generate nothing."""
        yield piece
        for runs, before in (
            (self.before.get(piece.target[0], []), True),
            (self.after.get(piece.target[-1], []), False),
        ):
            yield from (
                piece.with_target(run, before) for run in runs if len(run) + len(piece.target) <= most_words
            )


def _chunks(
    source: list[int], target: list[int], link: list[int], source_roles: list[int], roles: list[int]
) -> Iterator[tuple[Words, Piece]]:
    """The chunks of one sentence pair that are contiguous on both sides, each after its source words."""

    def owners(pointers: list[int], is_goal: Sequence[bool]) -> list[int]:
        """For each word, the nearest goal word in the direction that it points, which may be itself."""
        ways = (
            range(at, len(pointers)) if each == RIGHT else range(at, -1, -1)
            for at, each in enumerate(pointers)
        )
        return [next((at for at in way if is_goal[at]), 0) for way in ways]

    # A chunk is named by the position of its target head. Find the chunk of each word of both sides.
    of_target = owners(roles, [each == HEAD for each in roles])
    of_source = [of_target[link[at]] for at in owners(source_roles, [each != UNLINKED for each in link])]
    for head in (at for at, role in enumerate(source_roles) if role == HEAD):
        # The source and the target positions of this head's chunk.
        own, other = (
            [at for at, each in enumerate(side) if each == link[head]] for side in (of_source, of_target)
        )
        if own[-1] - own[0] < len(own) and other[-1] - other[0] < len(other):
            inner = tuple(link[at] - other[0] * (link[at] != UNLINKED) for at in own)
            yield (
                tuple(source[own[0] : own[-1] + 1]),
                Piece(tuple(target[other[0] : other[-1] + 1]), inner, head - own[0]),
            )


def as_tensors(pieces: Sequence[Piece]) -> tuple[Ragged, Ragged]:
    """The target words and the links of `pieces`, on the CPU."""
    return Ragged.from_lists(each.target for each in pieces), Ragged.from_lists(
        (each.links for each in pieces), columns=2
    )
