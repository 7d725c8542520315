"""Mending a translation whose brackets or quotation marks do not pair, though those of its source do.

The search moves no mark of the source without its partner. But a phrase pair may drop one of the two, or
bring in half of a pair, since the corpus often adds or drops whole ones.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property

from lmsmt.corpus.mapping.restoring import Link
from lmsmt.corpus.raw.brackets import APOSTROPHES, CLOSINGS, OPENINGS, Pairing, marks_in, pair_marks
from lmsmt.corpus.raw.spacing import Spacing
from lmsmt.corpus.raw.tokens import Kind, Token


@dataclass(frozen=True)
class Restored:
    """The tokens of a translation, with their links."""

    tokens: Sequence[Token]
    links: Sequence[Link]
    places: Sequence[int] | None = None
    """If a mark was added or dropped: for each token, the models' word that it is or that it clings to."""


@dataclass(frozen=True)
class Balancer:
    """Mends the translations of one source. `known` are the target's words."""

    source: Sequence[Token]
    spacing: Spacing
    known: Container[str]

    def __call__(self, tokens: Sequence[Token], links: Sequence[Link]) -> Restored:
        """The translation in which each mark has a partner. One that translates a mark gets it, if it can."""
        marks = marks_in(tokens)
        if not marks or not (stray := pair_marks(tokens, marks).stray) or not self._is_balanced:
            return Restored(tokens, links)
        places = set(marks)
        origins = {j: i for i, j in links if j in places and i in self._partners}
        if not any(self._is_fault(tokens[at], at in origins) for at in stray):
            return Restored(tokens, links)

        # The translations of the two marks of one pair belong together, whatever stands between them.
        edit, by_origin = _Edit(list(tokens), self.spacing), {i: j for j, i in origins.items()}
        for first, second in self._pairing.pairs:
            opening, closing = by_origin.get(first, len(tokens)), by_origin.get(second, -1)
            if opening < closing and (fitting := CLOSINGS.get(tokens[opening].text)):
                places -= {opening, closing}
                if tokens[closing].text not in fitting:
                    edit.tokens[closing] = tokens[closing].with_text(fitting[0])

        # Of the rest, a mark without a partner gets one at the other end of what the source's pair encloses.
        for at in pair_marks(edit.tokens, sorted(places)).stray:
            if at in origins and self._add_partner(edit, at, origins[at], links):
                continue
            if self._is_fault(tokens[at], at in origins):
                edit.dropped.add(at)

        # What is still stray, or crosses another pair, is dropped.
        while True:
            restored = edit.applied(links)
            stray = pair_marks(restored.tokens, marks_in(restored.tokens)).stray
            if not (faults := [at for at in stray if self._is_fault(restored.tokens[at], False)]):
                return restored
            edit.drop(faults)

    def _add_partner(self, edit: "_Edit", at: int, origin: int, links: Sequence[Link]) -> bool:
        """Add the partner of the mark at `at`, if the words that it should enclose lie on the right side."""
        partner, text = self._partners[origin], edit.tokens[at].text
        low, high = sorted((origin, partner))
        inside = [j for i, j in links if low < i < high and (j > at if origin == low else j < at)]
        fitting = (CLOSINGS if origin == low else OPENINGS).get(text)
        if not (inside and fitting):
            return False
        mark = next((each for each in fitting if each in self.known), fitting[0])
        if origin == low:
            edit.after.setdefault(max(inside), []).insert(
                0, (Token(mark, Kind.SYMBOL, edit.tokens[at + 1].gap), partner)
            )
        else:
            edit.before.setdefault(min(inside), []).insert(
                0, (Token(mark, Kind.SYMBOL, edit.tokens[at].gap), partner)
            )
        return True

    def _is_fault(self, stray: Token, translates_a_mark: bool) -> bool:
        """Whether a mark without a partner is wrong. An apostrophe is, only if it stands for a quote."""
        return translates_a_mark or stray.text not in APOSTROPHES

    @cached_property
    def _pairing(self) -> Pairing:
        return pair_marks(self.source, marks_in(self.source))

    @cached_property
    def _partners(self) -> dict[int, int]:
        return dict(self._pairing.pairs) | {closing: opening for opening, closing in self._pairing.pairs}

    @cached_property
    def _is_balanced(self) -> bool:
        return all(self.source[at].text in APOSTROPHES for at in self._pairing.stray)


class _Edit:
    """Marks to drop from some tokens, and marks to add beside them, each with its source position."""

    def __init__(self, tokens: list[Token], spacing: Spacing) -> None:
        self.tokens, self._spacing, self.dropped = tokens, spacing, set[int]()
        # An added mark carries the gap on its inner side.
        self.before: dict[int, list[tuple[Token, int]]] = {}
        self.after: dict[int, list[tuple[Token, int]]] = {}
        self._latest: list[tuple[int, list[tuple[Token, int]] | None, tuple[Token, int] | None]] = []

    def applied(self, links: Sequence[Link]) -> Restored:
        """The tokens as they are edited now."""
        tokens, moved, added_links, self._latest = list[Token](), {}, [], []
        gap = ""  # That of the token before.
        for at, token in enumerate(self.tokens):
            if (
                at - 1 in self.dropped
            ):  # A space beside a dropped mark stays, but not before a comma or the like.
                clings = token.text not in CLOSINGS and not self._spacing.usual_gap("a", token.text)
                token = token._replace(
                    gap=""
                    if clings or not tokens
                    else token.gap or gap or self._spacing.usual_gap(tokens[-1].text, token.text)
                )
            gap = token.gap
            for added in self.before.get(at, ()):
                added_links.append((added[1], len(tokens)))
                tokens.append(added[0]._replace(gap=token.gap))
                token = token._replace(gap=added[0].gap)
                self._latest.append((at, self.before[at], added))
            if at not in self.dropped:
                moved[at] = len(tokens)
                tokens.append(token)
                self._latest.append((at, None, None))
            for added in self.after.get(at, ()):
                added_links.append((added[1], len(tokens)))
                tokens.append(added[0])
                self._latest.append((at, self.after[at], added))
        kept = [(i, moved[j]) for i, j in links if j in moved]
        return Restored(tokens, sorted(kept + added_links), [at for at, _, _ in self._latest])

    def drop(self, places: Sequence[int]) -> None:
        """Drop the tokens that stood at `places` in the latest result of `applied`."""
        for at, marks, added in map(self._latest.__getitem__, places):
            if marks and added:
                marks.remove(added)
            else:
                self.dropped.add(at)
