"""Which of sacreBLEU's tokenisers suits a language, or a text whose language is not known."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import chain

import regex

from lmsmt.corpus.languages import base_language, is_written_without_spaces

TOKENIZATIONS = ("none", "13a", "intl", "zh", "char")

_CACHED_WORDS = 200_000
_CHINESE_LANGUAGES = {"zh", "yue", "lzh", "wuu", "hak", "nan", "gan", "hsn"}
_HAN, _KANA = r"\p{Han}", r"\p{Hiragana}\p{Katakana}"
_SOUTHERN = r"\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}"
_UNSPACED = _HAN + _KANA + _SOUTHERN


def splitter(tokenize: str) -> Callable[[str], list[str]]:
    """What gives the tokens that BLEU counts in a line. They are those of sacreBLEU's tokeniser."""
    if tokenize in ("none", "char"):
        return str.split if tokenize == "none" else characters
    from sacrebleu.metrics import BLEU  # Slow to import.

    tokenizer = BLEU(tokenize=tokenize).tokenizer
    if tokenize != "13a":
        return lambda line: tokenizer(line.rstrip()).split()
    # Its rules never look across a space, so each distinct word need be cut only once.
    of_word = lru_cache(_CACHED_WORDS)(lambda word: tokenizer(word).split())
    return lambda line: list(chain.from_iterable(map(of_word, line.split())))


def characters(line: str) -> list[str]:
    """The characters of `line`, without its white space."""
    return list("".join(line.split()))


def tokenization_for(language: str, references: Iterable[str] = ()) -> str:
    """The tokeniser for raw text in `language`.

    Any file suffix may serve as a code. So unless the code is that of a language without spaces, the script
    of the `references` decides.
    """
    if is_written_without_spaces(language):
        return "zh" if base_language(language) in _CHINESE_LANGUAGES else "char"
    return tokenization_by_script(references)


def tokenization_by_script(lines: Iterable[str]) -> str:
    """The tokeniser for these lines. Chinese or Thai that was split into words already needs no other."""
    text = "\n".join(lines)
    unspaced = _letters(_UNSPACED, text)
    other_words = len(regex.findall(rf"(?V1)[[\p{{L}}\p{{M}}]--[{_UNSPACED}]]+", text))
    gaps = len(regex.findall(rf"[{_UNSPACED}] (?=[{_UNSPACED}])", text))
    # Raw Thai has spaces too, between clauses, but far fewer than one after every fifth letter.
    if unspaced <= other_words or 5 * gaps > unspaced:
        return "13a"
    return "zh" if _letters(_HAN, text) > 0.9 * unspaced else "char"


def unspaced_script(lines: Iterable[str]) -> str | None:
    """`cjk` if most letters of scripts without spaces are Han or kana, else `other`, or None without any."""
    text = "\n".join(lines)
    cjk, other = _letters(_HAN + _KANA, text), _letters(_SOUTHERN, text)
    if not cjk + other:
        return None
    return "cjk" if cjk > other else "other"


def _letters(scripts: str, text: str) -> int:
    return len(regex.findall(rf"(?V1)[\p{{L}}&&[{scripts}]]", text))
