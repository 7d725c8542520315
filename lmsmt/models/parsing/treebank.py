"""Sentences and their trees as tensors, and the labels that a treebank has."""

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import regex
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.syntax.dependencies import ROOT, Word, projective

Treebank = Sequence[Sequence[Word]]

WORD, STEM, SHAPE, LOWER_SHAPE = range(4)
SPELLINGS = 9
"""The keys of each word: those four, and then its ends."""
UNSEEN = -1


@dataclass(frozen=True)
class Sentences(Record):
    """A batch of sentences, none of which is empty.

    The last three fields have a value for each word, which is UNSEEN if it is not known.
    """

    keys: Ragged  # Values are (word, SPELLINGS).
    text: Ragged  # (byte,): the words, for an encoder that has its own vocabulary
    tags: Ragged
    heads: Ragged  # From 1, with 0 for the root.
    relations: Ragged

    @property
    def lengths(self) -> Tensor:
        return self.keys.lengths

    def words(self) -> list[list[str]]:
        return [bytes(row).decode().split("\n") for row in self.text.tolist()]


@dataclass(frozen=True)
class Labels:
    """The tags and relations of a treebank. A tag is a pair of the language's own and the universal one."""

    tags: list[tuple[str, ...]]
    relations: list[str]

    @classmethod
    def of(cls, treebank: Treebank) -> "Labels":
        words = [word for sentence in treebank for word in sentence]
        return cls(
            sorted({(each.tag, each.coarse_tag) for each in words}),
            sorted({each.full_relation for each in words}),
        )

    @cached_property
    def coarse(self) -> list[int]:
        """For each tag, a number for its universal part."""
        numbers = {name: number for number, name in enumerate(Counter(coarse for _, coarse in self.tags))}
        return [numbers[coarse] for _, coarse in self.tags]

    def encode_words(self, sentences: Sequence[Tokens]) -> Sentences:
        """Encode sentences without tags or trees, on the CPU."""
        keys = Ragged.from_lists(([_keys(word) for word in words] for words in sentences), columns=SPELLINGS)
        unknown = keys.with_values(keys.positions * 0 + UNSEEN)
        text = Ragged.from_lists(list("\n".join(words).encode()) for words in sentences)
        return Sentences(keys, text, unknown, unknown, unknown)

    def encode(self, treebank: Treebank) -> Sentences:
        """Encode sentences with their tags and trees. The trees are made projective and given one root."""
        relations = {relation: number for number, relation in enumerate(self.relations)}
        return replace(
            self.encode_words([[word.form for word in words] for words in treebank]),
            tags=self.tags_of(treebank),
            heads=Ragged.from_lists(map(_heads, treebank)),
            relations=Ragged.from_lists(
                [relations.get(each.full_relation, UNSEEN) for each in words] for words in treebank
            ),
        )

    def tags_of(self, treebank: Treebank) -> Ragged:
        tags = {tag: number for number, tag in enumerate(self.tags)}
        return Ragged.from_lists(
            [tags.get((each.tag, each.coarse_tag), UNSEEN) for each in words] for words in treebank
        )

    def decode(self, forms: Sequence[Tokens], parsed: Sentences) -> list[list[Word]]:
        """Undo `encode`."""
        columns = (each.tolist() for each in (parsed.tags, parsed.heads, parsed.relations))
        return [
            [
                Word(form, self.tags[tag][0], self.tags[tag][1], head - 1, self.relations[relation])
                for form, tag, head, relation in zip(*row, strict=True)
            ]
            for row in zip(forms, *columns, strict=True)
        ]


def _heads(words: Sequence[Word]) -> list[int]:
    heads = [word.head for word in words]
    top = heads.index(ROOT)
    lifted = projective([top if head == ROOT and at != top else head for at, head in enumerate(heads)])
    return [head + 1 for head in lifted]


@lru_cache(maxsize=200_000)
def _keys(form: str) -> tuple[int, ...]:
    word = regex.sub(r"\d", "0", form.lower().replace("’", "'"))
    spellings = word, word[:5], _shape(form), _shape(word), word[:2], *(word[-size:] for size in range(1, 5))
    return tuple(zlib.crc32(each.encode()) for each in spellings)


def _shape(form: str) -> str:
    """`Aa-0` for `Covid-19`."""
    kinds = regex.sub(
        r"\p{Lu}", "A", regex.sub(r"[\p{Ll}\p{Lo}\p{Lm}\p{M}]", "a", regex.sub(r"\d", "0", form))
    )
    return regex.sub(r"(.)\1+", r"\1", kinds)
