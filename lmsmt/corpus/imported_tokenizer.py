"""The tokeniser of an imported Moses model, whose words may be escaped, as in `&apos;s`."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from lmsmt.corpus.tokenizers import TOKENIZERS, Tokenizer
from lmsmt.io.atomic import read_json, write_json
from lmsmt.io.escaping import moses_escape, moses_unescape, unescape

_FILE = "spellings.json"


class ImportedTokenizer(Tokenizer):
    """For tokenised text. A word of the phrase table is found whether it is typed escaped or plain, and is
    written as the table writes it. Any other word stays as it was typed."""

    kind = "imported"

    @classmethod
    def for_table(cls, language: str, spellings: Iterable[str]) -> Tokenizer:
        """For one side of a table that spells its words so. Words with no special character need none."""
        special = [each for each in spellings if moses_escape(each) != each]
        if not special:
            return Tokenizer(language)
        tokenizer = cls(language)
        tokenizer._use(special)
        return tokenizer

    def save(self, directory: Path) -> None:
        super().save(directory)
        write_json(directory / _FILE, self._spellings)

    def _load_model(self, directory: Path) -> None:
        self._use(read_json(directory / _FILE))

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


TOKENIZERS[ImportedTokenizer.kind] = ImportedTokenizer
