"""A back-off model as a trie in tensors.

Every n-gram is a node. Node 0 is the empty string and also means "absent"; word `w` is node `w + 1`;
longer n-grams follow in order of length, so that of two nodes the larger is never the shorter.
"""

from itertools import pairwise
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.base.io.storage import load_tensors, save_tensors
from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.hash_table import HashTable
from lmsmt.corpus.vocabulary import Vocabulary
from lmsmt.tables.lm.ngrams import BackoffModel, Ngrams, wrap_in_markers
from lmsmt.tables.lm.trie import build_trie


class NgramModel(nn.Module):
    """A back-off n-gram model that scores batches of sentences.

    `lmsmt.tables.lm.fragments` scores pieces of sentences with it.
    """

    # Each is (node,). `lmsmt.tables.lm.trie` explains and computes them.
    length: Tensor
    prefix: Tensor
    suffix: Tensor
    last_word: Tensor
    log_probability: Tensor
    log_backoff: Tensor
    gain: Tensor
    left_state: Tensor
    right_state: Tensor
    left_rest: Tensor
    right_rest: Tensor
    words: Tensor  # (order - 1, node shorter than the order), padded with a word that nothing matches

    def __init__(self, vocabulary: Vocabulary, tensors: dict[str, Tensor]) -> None:
        super().__init__()
        self.vocabulary = vocabulary
        self.children_table = HashTable.from_state(tensors, "children_table.")
        for name in NgramModel.__annotations__:
            self.register_buffer(name, tensors[name])
        self.order = len(self.words) + 1
        self.tabulated: dict[Any, Any] = {}  # What `fragments` has computed for all states.

    @classmethod
    def build(cls, model: BackoffModel) -> "NgramModel":
        return cls(model.vocabulary, build_trie(model))

    @classmethod
    def load(cls, directory: Path) -> "NgramModel":
        return cls(Vocabulary.load(directory / "words.json"), load_tensors(directory / "ngrams.safetensors"))

    def save(self, directory: Path) -> None:
        self.vocabulary.save(directory / "words.json")
        save_tensors(directory / "ngrams.safetensors", self.state_dict())

    def to_backoff_model(self) -> BackoffModel:
        """The n-grams as plain lists, for writing."""
        orders = []
        for order in range(1, self.order + 1):
            nodes = walk = pick(self.length == order)
            columns: list[Tensor] = []
            for _ in range(order):
                columns.insert(0, take(self.last_word, walk))
                walk = take(self.prefix, walk)
            scores = take(self.log_probability, nodes), take(self.log_backoff, nodes)
            orders.append(Ngrams(torch.stack(columns, dim=1).long(), *scores))
        return BackoffModel(self.vocabulary, orders)

    def extend(self, nodes: Tensor, words: Tensor) -> Tensor:
        """The node of each of `nodes: (query,)` followed by one of `words: (query,)`, or 0 if absent.

        On a GPU, the two may have any shapes that broadcast.
        """
        return self.children_table(torch.add(words, nodes.long(), alpha=2**32))

    def scan(self, text: Ragged) -> list[Tensor]:
        """For each order, `(word,)`: the n-gram of that order which ends at each word of `text`, or 0."""
        continues = text.positions > 0
        found = [(text.values + 1).int()]
        for _ in range(1, self.order):
            found.append(self.extend(found[-1].roll(1) * continues, text.values))
        return found

    def word_scores(self, sentences: Ragged) -> Ragged:
        """The natural log probability of each word and of the closing `</s>`, in this model's ids."""
        text = wrap_in_markers(sentences)
        ngrams = self.scan(text)
        # (word,), from the unigrams up: take the n-gram if the model has it, and else pay the back-off of its
        # context, which is the shorter n-gram that ends a word earlier.
        scores = take(self.log_probability, ngrams[0])
        for context, ngram in pairwise(ngrams):
            backed_off = scores + take(self.log_backoff, context.roll(1))
            scores = torch.where(ngram > 0, take(self.log_probability, ngram), backed_off)
        # Drop each sentence's <s>, which is not predicted.
        return text.with_values(scores).ranges(text.offsets[:-1] + 1, text.offsets[1:])

    def forward(self, sentences: Ragged) -> Tensor:
        """`(sentence,)`: the natural log probability of each sentence, with its `</s>`."""
        scores = self.word_scores(sentences)
        return scores.sum(scores.values)

    def perplexity(self, sentences: Ragged) -> float:
        """The perplexity for each word of `sentences`, counting `</s>` and unknown words."""
        return float(self.word_scores(sentences).values.double().mean().neg().exp())
