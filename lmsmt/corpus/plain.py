"""Text as a person would write it, from text that may be tokenised or cut into subword pieces."""

import html
import re
from collections.abc import Iterable, Sequence
from functools import cache

import regex

from lmsmt.base.io.text import split_tokens
from lmsmt.corpus.raw.tokens import SPACER
from lmsmt.corpus.tokenizers import MosesTokenizer, Tokenizer
from lmsmt.corpus.vocabulary import Vocabulary

_CONTINUED = re.compile(r"(?<=\S)@@( |$)")
_APART = re.compile(r"\S [.,?!。、，？！]( |$)")
_ATTACHED = re.compile(r"[^\W\d][.,?!]( |$)|\w[。、，？！]")
_ENTITY = re.compile(r"&(?:apos|quot|amp|lt|gt|#9[13]|#124);")
_CLITIC = re.compile(r" ?' (?=(?:s|t|d|m|ll|re|ve)\b)| (?=n't\b)")
_SCRIPTS = r"[\p{scx=Han}\p{scx=Hiragana}\p{scx=Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\uff01-\uff60]"
_UNSPACED = regex.compile(rf"(?<={_SCRIPTS}) | (?={_SCRIPTS})")


def joined_pieces(line: str) -> str:
    """`line` with its subword pieces joined: `hou@@ se` and `▁hou se` become `house`."""
    if line.startswith(SPACER):
        return line.replace(" ", "").replace(SPACER, " ").strip(" ")
    return _CONTINUED.sub("", line)


def looks_tokenized(lines: Iterable[str]) -> bool:
    """Whether punctuation stands apart from the words more often than not."""
    text = " ".join(lines)
    return len(_APART.findall(text)) > len(_ATTACHED.findall(text))


def plain_text(tokenizer: Tokenizer, tokens: Sequence[str]) -> str:
    """What `tokenizer` makes of its tokens, detokenised by guessing if its corpus was tokenised already."""
    line = tokenizer.detokenize(tokens)
    return line if tokenizer.reads_raw_text else detokenized(joined_pieces(line), tokenizer.language)


def detokenized(line: str, language: str) -> str:
    """A tokenised `line` as plain text, guessed by Moses' rules.

    Tokenised text has mostly lost its first capital, so that is put back too.
    """
    line = _UNSPACED.sub("", _ENTITY.sub(lambda found: html.unescape(found[0]), line))
    line = _moses(language).detokenize(split_tokens(_CLITIC.sub(lambda found: found[0].strip(), line)))
    return line[:1].upper() + line[1:]


def guessed_tokens(line: str, language: str, known: Vocabulary) -> list[str]:
    """The tokens of a plain `line`, guessed by Moses' rules for a corpus with the words `known`.

    A word loses its capitals, or gets Moses' escapes, if it is known only so.
    """

    def as_known(token: str) -> str:
        escaped = html.escape(token).replace("&#x27;", "&apos;")
        return next(
            (each for each in (token, token.lower(), escaped, escaped.lower()) if each in known), token
        )

    return list(map(as_known, _moses(language).tokenize(line)))


@cache
def _moses(language: str) -> MosesTokenizer:
    return MosesTokenizer(language or "en")
