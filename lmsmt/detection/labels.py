"""Which words count as wrong: by references (section 8.3), or by a file of tags."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from operator import or_
from pathlib import Path

from rapidfuzz.distance import Levenshtein

from lmsmt.corpus.bitext import Tokens
from lmsmt.io.errors import LmsmtError
from lmsmt.io.text import describe, read_lines_about, split_tokens

Labels = list[bool]
"""For each word of a translation, whether it is wrong."""

_TAGS = ("OK", "BAD")


def matched_words(words: Tokens, other: Tokens) -> list[int]:
    """The positions of the `words` that their Levenshtein alignment with `other` links to themselves."""
    blocks = Levenshtein.editops(list(words), list(other)).as_matching_blocks()
    return [position for block in blocks for position in range(block.a, block.a + block.size)]


def by_edit_distance(words: Tokens, references: Sequence[Tokens]) -> Labels:
    """m-WER: a word is right if it is aligned to itself in the nearest reference."""
    nearest = min(references, key=lambda each: Levenshtein.distance(list(words), list(each)), default=())
    right = set(matched_words(words, nearest))
    return [position not in right for position in range(len(words))]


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
    """One line of a tag file, without gap tags."""
    return " ".join(_TAGS[wrong] for wrong in labels)


def read_tags(path: Path, translations: Sequence[Tokens], encoding: str | None = None) -> list[Labels]:
    """The tags of the words. A file may also have one before, between and after them, as WMT's do."""
    lines = [
        split_tokens(line.upper())
        for line in read_lines_about(path, "the translation", translations, encoding)
    ]
    has_gaps = sum(map(len, lines)) > 1.5 * sum(map(len, translations))
    for number, (tags, words) in enumerate(zip(lines, translations, strict=True), 1):
        where, expected = f"{describe(path)}, line {number}", len(words) + has_gaps * (len(words) + 1)
        if odd := [tag for tag in tags if tag not in _TAGS]:
            raise LmsmtError(f"{where}: '{odd[0]}' is no tag. Write OK or BAD.")
        if len(tags) != expected and (tags or words):
            raise LmsmtError(
                f"{where} has {len(tags)} tags, and its {len(words)} words need {expected}"
                f"{', with the gaps' * has_gaps}. Check that the translation is tokenised as it was tagged."
            )
    return [[tag == "BAD" for tag in (tags[1::2] if has_gaps else tags)] for tags in lines]
