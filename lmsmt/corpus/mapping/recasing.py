"""Giving a translation the case of its source."""

from collections.abc import Container, Sequence

from lmsmt.corpus.mapping.restoring import Link
from lmsmt.corpus.raw.casing import is_cased, is_shouted
from lmsmt.corpus.raw.sentences import Opening
from lmsmt.corpus.raw.tokens import Kind, Token
from lmsmt.corpus.tokenizers import ReversibleTokenizer, Tokenizer


def recased(
    source_tokenizer: Tokenizer,
    target_tokenizer: Tokenizer,
    source: Sequence[Token],
    tokens: Sequence[Token],
    links: Sequence[Link],
    copied: Container[int],
) -> list[Token]:
    """`tokens` in capitals if `source` is, and else with each sentence opening as there. Copies stay."""
    tokens = list(tokens)
    if not isinstance(target_tokenizer, ReversibleTokenizer):
        return tokens
    casing = target_tokenizer.casing
    words = {at for at, token in enumerate(tokens) if token.kind == Kind.WORD and at not in copied}
    capitals: dict[int | None, bool] = {}
    if isinstance(source_tokenizer, ReversibleTokenizer) and source_tokenizer.casing.has_capitals:
        if casing.has_capitals and _is_shouted(source_tokenizer, source):
            return [
                each._replace(text=casing.upper(each.text)) if at in words else each
                for at, each in enumerate(tokens)
            ]
        capitals = _capitals(source_tokenizer, source)

    for opening in target_tokenizer.sentences.openings(tokens):
        if opening.word not in words or not casing.has_capitals:
            continue
        text, followed = tokens[opening.word].text, _followed(opening, capitals, links)
        if followed is None or (casing.is_headings and opening.mark is None):
            followed = casing.capital_share > 0.5 and not opening.after_colon
        elif not followed and not casing.counts.get(text):  # It has been seen only where sentences open.
            text = casing.uncapitalized(text)
        tokens[opening.word] = tokens[opening.word]._replace(
            text=casing.capitalized(text) if followed else text
        )
    return tokens


def _is_shouted(tokenizer: ReversibleTokenizer, source: Sequence[Token]) -> bool:
    """A line of words such as `OK` or `NASA`, which are in capitals anyway, is not."""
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
    """What the source has at the place of a translation's opening, if that is known."""
    if opening.mark is None:
        return capitals.get(None)
    return next((capitals[i] for i, j in links if j == opening.mark and i in capitals), None)
