"""Which words count as wrong: by references (section 8.3), or by a file of tags."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from operator import or_
from pathlib import Path

from rapidfuzz.distance import Levenshtein

from lmsmt.base.errors import LmsmtError
from lmsmt.base.io.text import describe, read_lines_about, split_tokens
from lmsmt.corpus.bitext import Tokens

Labels = list[bool]
"""For each word of a translation, whether it is wrong."""

_TAGS = ("OK", "BAD")


def matched_words(words: Tokens, other: Tokens) -> list[int]:
    """The positions of the `words` that their Levenshtein alignment with `other` links to themselves."""
    blocks = Levenshtein.editops(list(words), list(other)).as_matching_blocks()
    return [position for block in blocks for position in range(block.a, block.a + block.size)]


def by_edit_distance(words: Tokens, references: Sequence[Tokens]) -> Labels:
    """m-WER: a word is right if it is aligned to itself in the nearest reference."""
    right = set(matched_words(words, _nearest(words, references)))
    return [position not in right for position in range(len(words))]


def gaps_by_edit_distance(words: Tokens, references: Sequence[Tokens]) -> Labels:
    """For each gap before, between and after the words, whether the nearest reference adds words there."""
    edits = Levenshtein.editops(list(words), list(_nearest(words, references)))
    missing = {edit.src_pos for edit in edits if edit.tag == "insert"}
    return [gap in missing for gap in range(len(words) + 1)]


def _nearest(words: Tokens, references: Sequence[Tokens]) -> Tokens:
    return min(references, key=lambda each: Levenshtein.distance(list(words), list(each)), default=())


def by_counts(words: Tokens, references: Sequence[Tokens]) -> Labels:
    """PER: a word is right as often as one reference has it. Its later occurrences are the wrong ones."""
    allowed, labels = reduce(or_, map(Counter, references), Counter[str]()), []
    for word in words:
        allowed[word] -= 1
        labels.append(allowed[word] < 0)
    return labels


def by_presence(words: Tokens, references: Sequence[Tokens]) -> Labels:
    """Set: a word is right if any reference has it."""
    present = set[str]().union(*references)
    return [word not in present for word in words]


LABELLERS = {"wer": by_edit_distance, "per": by_counts, "set": by_presence}


def format_tags(labels: Labels) -> str:
    """One line of a tag file."""
    return " ".join(_TAGS[wrong] for wrong in labels)


def interleaved(words: Labels, gaps: Labels) -> Labels:
    """The labels in the order gap, word, gap and so on, as WMT's files have them."""
    return [gaps[0], *(label for both in zip(words, gaps[1:], strict=True) for label in both)]


def read_tags(path: Path, translations: Sequence[Tokens], encoding: str | None = None) -> list[Labels]:
    """The labels of the words of `translations`, from a file of OK and BAD tags."""
    return read_all_tags(path, translations, encoding)[0]


def read_all_tags(
    path: Path, translations: Sequence[Tokens], encoding: str | None = None, name: str = "the translation"
) -> tuple[list[Labels], list[Labels] | None]:
    """The labels of the words and of the gaps, from a file of OK and BAD tags.

    The second is None unless the file has a tag before, between and after the words, as WMT's files do.
    """
    lines = [split_tokens(line.upper()) for line in read_lines_about(path, name, translations, encoding)]
    has_gaps = sum(map(len, lines)) > 1.5 * sum(map(len, translations))
    for number, (tags, words) in enumerate(zip(lines, translations, strict=True), 1):
        where, expected = f"{describe(path)}, line {number}", len(words) + has_gaps * (len(words) + 1)
        if odd := [tag for tag in tags if tag not in _TAGS]:
            raise LmsmtError(f"{where}: '{odd[0]}' is no tag. Write OK or BAD.")
        if len(tags) != expected and (tags or words):
            raise LmsmtError(
                f"{where} has {len(tags)} tags, and its {len(words)} words need {expected}"
                f"{', with the gaps' * has_gaps}. Check that {name} is tokenised as it was tagged."
            )
    labels = [[tag == "BAD" for tag in tags] for tags in lines]
    if not has_gaps:
        return labels, None
    return [each[1::2] for each in labels], [each[::2] or [False] for each in labels]
