"""Giving a translation the case of its source."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field

from lmsmt.corpus.mapping.restoring import Link
from lmsmt.corpus.raw.casing import is_cased, is_shouted
from lmsmt.corpus.raw.sentences import Opening
from lmsmt.corpus.raw.tokens import Kind, Token
from lmsmt.corpus.tokenizers import ReversibleTokenizer, Tokenizer


@dataclass(frozen=True)
class SourceCase:
    """What a source says about the case of its translations."""

    is_shouted: bool = False
    capitals: dict[int | None, bool] = field(default_factory=dict)  # As `_capitals` gives them.

    @classmethod
    def of(cls, tokenizer: Tokenizer, source: Sequence[Token]) -> "SourceCase":
        if not (isinstance(tokenizer, ReversibleTokenizer) and tokenizer.casing.has_capitals):
            return cls()
        return cls(_is_shouted(tokenizer, source), _capitals(tokenizer, source))


def recased(
    target_tokenizer: Tokenizer,
    source: SourceCase,
    tokens: Sequence[Token],
    links: Sequence[Link],
    copied: Container[int],
) -> list[Token]:
    """A translation's `tokens` in the case of its source. The tokens at `copied` stay as they are.

    They are all in capitals if the source is. Otherwise each sentence opens as the source's does.
    """
    tokens = list(tokens)
    if not (isinstance(target_tokenizer, ReversibleTokenizer) and target_tokenizer.casing.has_capitals):
        return tokens
    casing = target_tokenizer.casing

    def is_word(at: int) -> bool:
        return tokens[at].kind == Kind.WORD and at not in copied

    if source.is_shouted:
        return [
            each.with_text(casing.upper(each.text)) if is_word(at) else each for at, each in enumerate(tokens)
        ]

    for opening in target_tokenizer.sentences.openings(tokens):
        if not is_word(opening.word):
            continue
        # Follow the source where it tells, and else the habit of the target's training text.
        text, followed = tokens[opening.word].text, _followed(opening, source.capitals, links)
        if followed is None or (casing.is_headings and opening.mark is None):
            followed = casing.capital_share > 0.5 and not opening.after_colon
        elif not followed and not casing.counts.get(text):  # It has been seen only where sentences open.
            text = casing.uncapitalized(text)
        tokens[opening.word] = tokens[opening.word].with_text(casing.capitalized(text) if followed else text)
    return tokens


def _is_shouted(tokenizer: ReversibleTokenizer, source: Sequence[Token]) -> bool:
    """Whether the source is written all in capitals, and not just of words such as `OK` or `NASA`."""
    return is_shouted(source) and tokenizer.casing.in_usual_case(source, tokenizer.sentences) != list(source)


def _capitals(tokenizer: ReversibleTokenizer, source: Sequence[Token]) -> dict[int | None, bool]:
    """Whether a capital follows each mark of the source, where its word tells. None is the line's start."""
    capitals: dict[int | None, bool] = {}
    for word, mark, after_colon in tokenizer.sentences.openings(source):
        text, kind, _ = source[word]
        is_name = after_colon and tokenizer.casing.commonest(text) == text and not text.islower()
        if kind == Kind.WORD and is_cased(text[0]) and not is_name:
            capitals[mark] = not text[0].islower()
    return capitals


def _followed(opening: Opening, capitals: dict[int | None, bool], links: Sequence[Link]) -> bool | None:
    """Whether the source has a capital at the place of a translation's `opening`, or None if unknown."""
    if opening.mark is None:
        return capitals.get(None)
    return next((capitals[i] for i, j in links if j == opening.mark and i in capitals), None)
