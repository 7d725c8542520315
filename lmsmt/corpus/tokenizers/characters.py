"""Text as characters, for translation without words (Neubig, Watanabe, Mori and Kawahara 2012)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import regex

from lmsmt.corpus.raw.markup import with_paired_tags
from lmsmt.corpus.raw.scripts import own_scripts
from lmsmt.corpus.raw.tokens import (
    SPANS,
    Kind,
    Token,
    escape,
    stand_in_of,
    unescape,
    would_fuse,
)
from lmsmt.corpus.tokenizers.reversible import ReversibleTokenizer, spread_sample

_CHARACTER = regex.compile(r"\X")


class CharacterTokenizer(ReversibleTokenizer):
    """Each character is a token, white space and capitals included. A protected span stays one token."""

    kind = "characters"
    cuts_all_words = True

    def train(self, lines: Sequence[str], vocabulary_size: int) -> None:
        self.scanner = replace(self.scanner, scripts=own_scripts(spread_sample(lines)))

    def scan(self, line: str) -> list[Token]:
        tokens = []
        for text, kind, gap in self.scanner(self.prepared(line)):
            tokens += [Token(space, Kind.SYMBOL, "") for space in gap]
            tokens += [
                Token(each, kind, "") for each in ([text] if kind in SPANS else _CHARACTER.findall(text))
            ]
        return tokens

    def read(self, tokens: Sequence[str]) -> list[Token]:
        def kind_of(token: str, text: str) -> Kind:
            return (
                Kind.STAND_IN
                if stand_in_of(token)
                else Kind.SYMBOL
                if text.isspace()
                else self.scanner.kind_of(text)
            )

        return with_paired_tags([Token(unescape(each), kind_of(each, unescape(each)), "") for each in tokens])

    def write(self, tokens: Sequence[Token]) -> list[str]:
        written = [token.text if token.kind == Kind.STAND_IN else escape(token.text) for token in tokens]
        for at, (left, right) in enumerate(pairwise(tokens), 1):
            if would_fuse(left, right):  # The models have moved or dropped the space between them.
                written[at] = escape(" ") + written[at]
        return written

    def detokenize(self, tokens: Sequence[str]) -> str:
        return self.form("".join(map(unescape, tokens)).strip())

    def text_of(self, tokens: Sequence[Token]) -> str:
        return self.detokenize(self.write(tokens))
