"""What features are shown: source sentences, the phrase options for their spans, and merges."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, count
from typing import Self

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.groups import distinct
from lmsmt.corpus.annotations import Annotated
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.syntax.tensors import Syntax
from lmsmt.corpus.syntax.trees import Trees
from lmsmt.corpus.vocabulary import UNKNOWN, Vocabularies, Vocabulary, known_only
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.extract import pair_keys
from lmsmt.tables.phrases.table import Translations

_FIRST_OFFERED = 2**40  # No table has so many entries.


@dataclass(frozen=True)
class Source:
    """A batch of sentences to translate. None is empty.

    A word that the phrase table cannot translate is copied. If the target vocabulary lacks it too, its id
    lies beyond that vocabulary, so that two such words stay distinct. Pass target ids through `known` before
    looking them up in a table.
    """

    tokens: Sequence[Tokens]
    """The words of each sentence, as strings."""
    words: Ragged
    """Their ids in the source vocabulary. An unknown word has 0."""
    copies: Ragged
    """The target id that each word gets if it is copied into the translation."""
    new_words: list[str]
    """The copies and offered words that the target vocabulary lacks. Their ids follow its last."""
    target_words: Sequence[str] = ()
    """The words of the target vocabulary, by id."""
    marginals: Sequence[Mapping[str, float]] = ()
    """With `needs_marginals`: for each sentence, the expected count of each word in the chart's forest."""

    @classmethod
    def encode(
        cls,
        sentences: Sequence[Tokens],
        vocabularies: Vocabularies,
        device: torch.device,
        extra_words: Iterable[str] = (),
    ) -> "Source":
        """Number the words of a batch. `extra_words` are target words that features will offer."""
        target = vocabularies.target
        # Only the distinct words are looked up. The device spreads their ids over the text.
        numbers = defaultdict[str, int](count().__next__)
        text = Ragged.from_items(sentences, numbers.__getitem__).to(device)
        spellings = list(dict.fromkeys(chain(numbers, extra_words)))
        new_words = [word for word in spellings if word not in target]
        new_ids = dict(zip(new_words, count(len(target))))
        copies = list(map(new_ids.get, spellings, target.ids(spellings)))
        ids = torch.tensor([vocabularies.source.ids(spellings), copies], dtype=torch.int64, device=device)
        words, copied = (text.with_values(take(each, text.values)) for each in ids)
        return cls(sentences, words, copied, new_words, target.words)

    def __len__(self) -> int:
        return len(self.tokens)

    def known_to(self, vocabularies: Vocabularies) -> "Source":
        """The batch for a feature of one domain, whose vocabularies are the beginnings of the system's."""
        known = len(vocabularies.target)
        new_words = [*self.target_words[known:], *self.new_words]
        return Source(
            self.tokens,
            known_only(self.words, vocabularies.source),
            self.copies,
            new_words,
            self.target_words[:known],
            self.marginals,
        )

    @cached_property
    def syntax(self) -> Syntax:
        """The source's parses as tensors, for a feature that has `needs_parses`."""
        parses = [tokens.parse for tokens in self.tokens if isinstance(tokens, Annotated) and tokens.parse]
        require(len(parses) == len(self), "A feature of this system reads parses. Give them as parses=.")
        return Syntax.encode(parses).to(self.words.values.device)

    @cached_property
    def trees(self) -> Trees:
        """How any source span relates to the parses, for a feature that has `needs_parses`."""
        return Trees(self.syntax, self.words)

    @cached_property
    def documents(self) -> tuple[list[Tokens], Tensor]:
        """All tokens of each distinct document, and `(sentence,)` rows of those. A lone sentence is one."""
        texts = [
            (tokens.document if isinstance(tokens, Annotated) else None) or tokens for tokens in self.tokens
        ]
        distinct = {id(text): text for text in texts}
        rows = {key: row for row, key in enumerate(distinct)}
        return list(distinct.values()), self.words.values.new_tensor([rows[id(text)] for text in texts])

    def ids(self, words: Iterable[str]) -> list[int]:
        """The target ids of words of the vocabulary, or of `new_words`."""
        return [self._ids[word] for word in words]

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {word: id for id, word in enumerate(chain(self.target_words, self.new_words))}

    def known(self, text: Ragged) -> Ragged:
        """Rows of target ids that are safe for looking things up: a new word gets 0, the unknown word."""
        return known_only(text, self.target_words)

    def strings(self, text: Ragged) -> list[tuple[str, ...]]:
        """The words of rows of target ids, the new ones included."""
        return self.spell(text, self.target_words)

    def spell(self, text: Ragged, target_words: Sequence[str]) -> list[tuple[str, ...]]:
        """The words of rows of target ids, given the words of the target vocabulary."""
        known = len(target_words)
        return [
            tuple([target_words[word] if word < known else self.new_words[word - known] for word in row])
            for row in text.tolist()
        ]


@dataclass(frozen=True)
class Options(Record):
    """Translation options: each translates the source words from `start` up to `end` of its `sentence`.

    A phrase pair is a rule with no gaps, so `gaps`, `seams` and `swapped` can be read as those of `Rules`.
    """

    sentence: Tensor
    """`(option,)`: the sentence of the batch."""
    start: Tensor
    """`(option,)`: the position of the first source word."""
    end: Tensor
    """`(option,)`: the position after the last source word."""
    entry: Tensor
    """`(option,)`: the row of the phrase table. A copy has minus its target id, and an offered option a
    number beyond any table."""
    target: Translations
    """The target words, the links, the phrase scores and the count."""

    @property
    def is_copy(self) -> Tensor:
        """`(option,)`: whether each copies a word that the table lacks. Its scores and count are 0."""
        return self.entry < 0

    @property
    def is_offered(self) -> Tensor:
        """`(option,)`: whether each comes from an `OptionSource`. Its count is then 0."""
        return self.entry >= _FIRST_OFFERED

    @cached_property
    def gaps(self) -> Tensor:
        """`(option, gap, 2)`: the source span of each gap. Phrase pairs have no columns here."""
        return self.start.new_zeros(len(self), 0, 2)

    @cached_property
    def seams(self) -> Tensor:
        """`(option, gap)`: how many target words precede each gap. Phrase pairs have no columns here."""
        return self.start.new_zeros(len(self), 0)

    @cached_property
    def swapped(self) -> Tensor:
        """`(option,)`: whether two gaps change places in the target."""
        return torch.zeros_like(self.start, dtype=torch.bool)

    @property
    def gap_count(self) -> Tensor:
        """`(option,)`: how many gaps each has."""
        return torch.zeros_like(self.start)

    def without_gaps(self) -> "Options":
        """The options as phrase pairs: their spans and target words, with any gaps left out."""
        return self

    @property
    def covered(self) -> Tensor:
        """`(option,)`: how many source words each translates."""
        return self.end - self.start

    @property
    def shapes(self) -> Tensor:
        """`(option,)`: numbers from 0, which are equal for options of one span that have the same gaps."""
        return torch.zeros_like(self.start)

    def keys(self, source: Source) -> Tensor:
        """`(option,)`: a hash of the words of both sides, as `Occurrences.keys` gives it."""
        return pair_keys(source.words.ranges(*self.cuts(source)), self.target.words)

    def copied_words(self, source: Source) -> Tensor:
        """`(option,)`: how many words each copies.

        An offered one copies an unknown word that it links to itself.
        """
        offered = self[pick(self.is_offered)]
        links, (start, _) = offered.target.links, offered.cuts(source)
        word = take(start, links.rows) + links.values[:, 0]
        is_same = take(source.copies.values, word) == offered.target.words.at(links.rows, links.values[:, 1])
        copies = links.sum((is_same & (take(source.words.values, word) == UNKNOWN)).long())
        return self.is_copy.long().masked_scatter_(self.is_offered, copies)

    def offered(self, sentence: Tensor, start: Tensor, end: Tensor, target: Translations) -> "Options":
        """New options for an `OptionSource` to add, with entries that none of the present ones has."""
        first = (
            _FIRST_OFFERED
            + torch.nn.functional.pad(self.entry % _FIRST_OFFERED * self.is_offered, (1, 0)).max()
        )
        return Options(
            sentence, start, end, first + 1 + torch.arange(len(start), device=start.device), target
        )

    def for_batch(self, source: Source) -> Self:
        """Options from other batches and tables as those of `source`: none shares its entry, and a copy has
        the id that it has there."""
        rows, words = torch.arange(len(self), device=self.entry.device), source.known(self.target.words)
        copy = take(source.copies.values, self.cuts(source)[0])
        ids = take(copy, words.rows).where(take(self.is_copy, words.rows), words.values)
        entry = (-copy).where(self.is_copy, rows + _FIRST_OFFERED * self.is_offered)
        return replace(self, entry=entry, target=replace(self.target, words=words.with_values(ids)))

    def cuts(self, source: Source) -> tuple[Tensor, Tensor]:
        """`start` and `end` as indices of `source.words.values`."""
        base = take(source.words.offsets, self.sentence)
        return base + self.start, base + self.end

    def as_pairs(self, source: Source, target: Vocabulary) -> AlignedBitext:
        """Each option in the form of a training pair. Words that `target` lacks are unknown."""
        words = source.words.ranges(*self.cuts(source))
        return AlignedBitext(words, known_only(self.target.words, target), self.target.links)

    def distinct(self) -> tuple[Tensor, Tensor]:
        """The first option of each distinct entry, and `(option,)` rows of those. Entries repeat a lot."""
        return distinct(self.entry)


@dataclass(frozen=True)
class Merges(Record):
    """Bracketing rules: each joins the source spans on either side of `split`. Fields are `(merge,)`."""

    sentence: Tensor
    """The sentence of the batch."""
    start: Tensor
    """The position where the left span starts."""
    split: Tensor
    """The position where the left span ends and the right one starts."""
    end: Tensor
    """The position after the right span."""
    inverted: Tensor
    """Whether the right span's translation comes first."""

    def cuts(self, source: Source) -> tuple[Tensor, Tensor, Tensor]:
        """`start`, `split` and `end` as indices of `source.words.values`."""
        base = take(source.words.offsets, self.sentence)
        return base + self.start, base + self.split, base + self.end


@dataclass(frozen=True)
class Spans(Record):
    """Source spans, such as those of the chart's cells. Each field is `(cell,)`."""

    sentence: Tensor
    """The sentence of the batch."""
    start: Tensor
    """The position of the first word."""
    end: Tensor
    """The position after the last word."""
    begins_translation: Tensor
    """Whether no inversion can put anything before the span."""
    is_goal: Tensor
    """Whether the span covers its whole sentence."""
