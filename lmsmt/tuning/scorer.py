"""The BLEU statistics of whole n-best lists."""

from collections.abc import Callable, Sequence
from itertools import chain

import torch
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.vocabulary import Vocabulary
from lmsmt.metrics.bleu import ORDER
from lmsmt.metrics.ngram_matches import ReferenceNgrams
from lmsmt.search.forest.lists import Lists
from lmsmt.search.forest.reading import spell
from lmsmt.tensors import Ragged, take

_FAR = 2**30  # The length of a reference that a sentence lacks.

Words = Callable[[Tokens], Tokens]
"""From the tokens of the models to the words that BLEU counts, where those differ."""


class BleuScorer:
    """The references of a set. Results are `(translation, STATISTICS)`."""

    def __init__(self, references: Sequence[Sequence[Tokens]], words: Words | None = None) -> None:
        self._words = words
        references = [list(map(words, each)) for each in references] if words else references
        self.vocabulary = Vocabulary.from_sentences(chain.from_iterable(references))
        lengths = Ragged.from_lists(sorted(map(len, each)) or [0] for each in references)
        self._lengths = lengths.padded(_FAR) if references else lengths.values[:, None]
        sentence = lengths.values.new_tensor([row for row, each in enumerate(references) for _ in each])
        self._ngrams = ReferenceNgrams(
            self.vocabulary.encode(chain.from_iterable(references)), sentence, ORDER
        )

    def __call__(self, translations: Sequence[tuple[int, Tokens]]) -> NDArray:
        """For pairs of a sentence number and its words."""
        words = self.vocabulary.encode(map(self._words or tuple, (tokens for _, tokens in translations)))
        return self.statistics(words.values.new_tensor([row for row, _ in translations]), words).numpy()

    def of_lists(self, sentence: Tensor, lists: Lists, target: Vocabulary) -> Tensor:
        """For `sentence: (translation,)`, and lists with ids of `target`."""
        if self._words:
            return self.statistics(sentence, self.vocabulary.encode(map(self._words, spell(lists, target))))
        return self.statistics(sentence, lists.words_in(self.vocabulary, target.ids_in(self.vocabulary)))

    def statistics(self, sentence: Tensor, words: Ragged) -> Tensor:
        """For `sentence: (translation,)`, and rows of ids of `vocabulary`."""
        lengths, options = words.lengths[:, None], take(self._lengths, sentence)
        nearest = options.gather(1, (options - lengths).abs().argmin(1, keepdim=True))
        totals = (lengths - torch.arange(ORDER, device=sentence.device)).clamp(min=0)
        return torch.cat([self._ngrams.matches(words, sentence), totals, nearest], dim=1).int()
