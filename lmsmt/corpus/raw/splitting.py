"""Cutting words further: at apostrophes, and into the subwords that SentencePiece learns."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain, pairwise
from typing import Any

from lmsmt.corpus.raw.memory import remembered
from lmsmt.corpus.raw.scripts import is_unspaced
from lmsmt.corpus.raw.subwords import open_sentencepiece, train_sentencepiece
from lmsmt.corpus.raw.tokens import SPACER, Kind, Token

_APOSTROPHE = re.compile("['’]")
_LONGEST_RUN = 1000  # Characters. SentencePiece skips what has over 4,192 bytes.
_LETTERS_PER_WORD = 6  # Unspaced scripts with more spaces than this have been segmented already.


@dataclass(frozen=True)
class Splitter:
    """Cuts words at apostrophes and into subwords, as it has learnt from a text."""

    elides: bool = False
    """An apostrophe ends the part before it, as in `l' eau`, and does not start the next, as in `Tom 's`."""
    subwords: bytes | None = None
    """A SentencePiece model."""
    all_scripts: bool = False
    """The model also cuts the words of scripts that have spaces."""
    letters: str = ""
    """The signs that are letters. An apostrophe among them cuts no word."""
    words: frozenset[str] = frozenset()
    """The training words in lower case, if other words with a capital are names, and stay whole."""

    @classmethod
    def train(
        cls, lines: Sequence[Sequence[Token]], vocabulary_size: int, all_scripts: bool, letters: str
    ) -> "Splitter":
        words = [text for tokens in lines for text, kind, _ in tokens if kind == Kind.WORD]
        parts = [found for word in set(words) if len(found := _APOSTROPHE.split(word.lower())) == 2]
        # The side with fewer forms is the clitic, and the apostrophe goes with it.
        elides = len({first for first, _ in parts}) < len({second for _, second in parts})
        if not all_scripts:
            words = [word for word in words if is_unspaced(word[0])]
            if words and _LETTERS_PER_WORD * sum(map(_spaces_within_unspaced, lines)) > sum(map(len, words)):
                words = []
        runs = [
            _as_learnt(word)[start : start + _LONGEST_RUN]
            for word in words
            for start in range(0, len(word), _LONGEST_RUN)
        ]
        # The unigram trainer sees each spaced word once, and so shatters even frequent ones.
        spaced = 2 * sum(run[0] == SPACER for run in runs) > len(runs)
        model = train_sentencepiece(runs, vocabulary_size, spaced, add_dummy_prefix=False) if runs else None
        return cls(elides, model, all_scripts, letters)

    def __call__(self, tokens: Iterable[Token]) -> list[Token]:
        if not self.words:
            return list(chain.from_iterable(map(self._split_often, tokens)))
        tokens = list(tokens)
        names = [each.text.istitle() and each.text.lower() not in self.words for each in tokens]
        if first := [at for at, each in enumerate(tokens) if each.kind == Kind.WORD][:1]:
            names[first[0]] &= any(
                names[first[0] + 1 : first[0] + 2]
            )  # Its capital may be that of the sentence.
        parts = (
            [each] if is_name else self._split_often(each)
            for each, is_name in zip(tokens, names, strict=True)
        )
        return list(chain.from_iterable(parts))

    @cached_property
    def _split_often(self) -> Callable[[Token], Sequence[Token]]:
        return remembered(self._split)

    def _split(self, token: Token) -> Sequence[Token]:
        if token.kind != Kind.WORD or len(parts := self._parts(token.text)) <= 1:
            return (token,)
        first = Token(parts[0], token.kind, token.gap) if token.gap else _joined_word(parts[0])
        return (first, *map(_joined_word, parts[1:]))

    def _parts(self, word: str) -> list[str]:
        if self.subwords and (self.all_scripts or is_unspaced(word[0])):
            pieces = self._model.encode(_as_learnt(word), out_type=str)
            if "".join(pieces) == word:  # As for any word of an unspaced script.
                return pieces
            cuts = list(accumulate(len(piece.lstrip(SPACER)) for piece in pieces))
        elif word.isalpha():
            return [word]
        else:
            cuts = [
                found.start() + self.elides
                for found in _APOSTROPHE.finditer(word)
                if found[0] not in self.letters
            ]
        return [word[start:end] for start, end in pairwise([0, *cuts, len(word)]) if word[start:end]]

    @cached_property
    def _model(self) -> Any:
        return open_sentencepiece(self.subwords)


@remembered
def _joined_word(text: str) -> Token:
    return Token(text, Kind.WORD, "")


def _as_learnt(word: str) -> str:
    """`word` as SentencePiece sees it.

    A spaced word is marked as starting, and is in lower case, so that its case does not move its cuts.
    """
    return word if is_unspaced(word[0]) else SPACER + "".join(letter.lower()[0] for letter in word)


def _spaces_within_unspaced(tokens: Sequence[Token]) -> int:
    return sum(
        is_unspaced(first.text[-1]) and is_unspaced(second.text[0])
        for first, second in pairwise(tokens)
        if second.gap
    )
