"""The tokeniser of an imported Moses model, whose words may be escaped, as in `&apos;s`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from lmsmt.base.io.escaping import moses_escape, moses_unescape, unescape
from lmsmt.corpus.tokenizers.base import Tokenizer


class ImportedTokenizer(Tokenizer):
    """The tokeniser of an imported Moses model, for text that is tokenised already.

    A word of the phrase table is found whether it is typed escaped or plain, and is written as the table
    writes it. Any other word stays as it was typed.
    """

    kind = "imported"

    @classmethod
    def for_table(cls, language: str, spellings: Iterable[str]) -> Tokenizer:
        """The tokeniser for one side of a phrase table whose words have these `spellings`.

        If none has a special character, it is the plain `Tokenizer`.
        """
        special = [each for each in spellings if moses_escape(each) != each]
        if not special:
            return Tokenizer(language)
        tokenizer = cls(language)
        tokenizer._use(special)
        return tokenizer

    def _learnt(self) -> dict[str, Any]:
        return {"spellings": self._spellings}

    def _restore(self, learnt: dict[str, Any], directory: Path) -> None:
        self._use(learnt["spellings"])

    def _use(self, spellings: list[str]) -> None:
        self._spellings = spellings
        self._spelling_of = {unescape(each): each for each in spellings}
        plain = {moses_unescape(each): unescape(each) for each in spellings}
        escaped = {moses_escape(typed): word for typed, word in plain.items()}
        # Where two words may be typed alike, the table's own spelling wins.
        self._word_of = plain | escaped | {each: unescape(each) for each in spellings}

    def _split(self, line: str) -> list[str]:
        return [self._word_of.get(token, token) for token in super()._split(line)]

    def _join(self, tokens: Sequence[str]) -> str:
        return super()._join([self._spelling_of.get(token, token) for token in tokens])
