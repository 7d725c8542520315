"""A thesaurus as nested classes of words.

Its levels run from the word itself up to one class of all words.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.io.text import describe, normalize
from lmsmt.corpus.readers.tabular.delimited import read_term_rows
from lmsmt.corpus.vocabulary import Vocabulary
from lmsmt.tables.lm.exchange import induce_classes

_PASSES = 6
_MAX_DEPTH = 4

Codes = Mapping[str, tuple[str, ...]]
"""For each word, its classes from the widest to the narrowest."""


def read_thesaurus(path: Path, encoding: str | None) -> Codes:
    """Read a file with a word and its code, such as `4.2.7`, on each line. A word's first line counts."""
    codes: dict[str, tuple[str, ...]] = {}
    for number, cells in read_term_rows(path, encoding):
        classes = tuple(cells[-1].split("."))
        require(
            len(cells) == 2 and all([*cells, *classes]) and len(classes) <= _MAX_DEPTH,
            f"{describe(path)}, line {number}: write a word and then its code, with up to {_MAX_DEPTH} "
            "classes from the widest to the narrowest, as in: bus 4.2.7",
        )
        codes.setdefault(normalize(cells[0]), classes)
    require(bool(codes), f"{describe(path)} holds no word. Check the path.")
    return codes


def induce_thesaurus(sentences: Sequence[Sequence[str]], sizes: Sequence[int]) -> Codes:
    """Cluster the words into the largest of `sizes`, then those classes into the next, and so on."""
    codes: dict[str, tuple[str, ...]] = {word: (word,) for words in sentences for word in words}
    for size in sorted(sizes, reverse=True):
        class_of = induce_classes([[codes[word][0] for word in words] for words in sentences], size, _PASSES)
        codes = {word: (str(class_of[code[0]]), *code) for word, code in codes.items()}
    return {word: code[:-1] for word, code in codes.items()}


def class_table(codes: Codes, vocabulary: Vocabulary) -> Tensor:
    """`(word, level)`: the number of each word's class on each level.

    Where a word has no class, it is in one of its own.
    """
    depth, numbers = max(map(len, codes.values())), dict[tuple[str, ...], int]()
    rows = []
    for own, word in enumerate(vocabulary.words):
        code = codes.get(word, ())
        classes = [
            numbers.setdefault(code[:size], -1 - len(numbers)) if size <= len(code) else own
            for size in range(depth, -1, -1)
        ]
        rows.append([own, *classes])
    return torch.tensor(rows, device="cpu")
