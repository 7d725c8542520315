"""Scoring with a succinct model. As in `lmsmt.tables.lm.trie`, a string's score sums its n-grams' gains."""

from functools import cached_property
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from lmsmt.base.io.storage import load_record, save_record
from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.corpus.vocabulary import BEGIN, END, Vocabulary
from lmsmt.tables.lm.ngrams import BackoffModel, Ngrams, wrap_in_markers
from lmsmt.tables.lm.succinct.building import Tables, build_tables
from lmsmt.tables.lm.succinct.trie import ABSENT, children_of, words_of
from lmsmt.tables.lm.succinct.values import Values


class SuccinctModel(nn.Module):
    """An n-gram model in a LOUDS trie, on the CPU.

    `forward` takes sentences on any device, and answers on that device.
    """

    def __init__(self, vocabulary: Vocabulary, tables: Tables) -> None:
        super().__init__()
        self.vocabulary, self.tables, self.trie = vocabulary, tables, tables.trie
        self.order = len(self.trie.levels) - 1

    @classmethod
    def build(cls, model: BackoffModel, quantize: bool = False, compress: bool = False) -> "SuccinctModel":
        return cls(*build_tables(model, quantize, compress))

    @classmethod
    def load(cls, directory: Path) -> "SuccinctModel":
        return cls(
            Vocabulary.load(directory / "words.json"), load_record(directory / "succinct.safetensors", Tables)
        )

    def save(self, directory: Path) -> None:
        self.vocabulary.save(directory / "words.json")
        save_record(directory / "succinct.safetensors", self.tables)

    def to_backoff_model(self) -> BackoffModel:
        """The n-grams as plain lists, for writing."""
        orders = []
        for order in range(1, self.order + 1):
            nodes = torch.arange(*self.trie.levels[order - 1 : order + 1].tolist(), device="cpu")
            scores = self.values(self.tables.log_probability, nodes, self.order), self.backoffs(nodes)
            orders.append(Ngrams(words_of(self.trie, nodes)[:, -order:], *scores))
        return BackoffModel(self.vocabulary, orders)

    def scan(self, text: Ragged) -> Tensor:
        """`(order, word)`: the node of the n-gram of each order that ends at each word of `text`, or ABSENT.

        `text` must be on the CPU.
        """
        found, is_first = [text.values], text.positions == 0
        for _ in range(1, self.order):
            found.append(
                children_of(self.trie, found[-1].roll(1).masked_fill_(is_first, ABSENT), text.values)
            )
        return torch.stack(found)

    def gains(self, ngrams: Tensor) -> Tensor:
        """`(order, word)`: what each n-gram that `scan` found adds to the score of its string."""
        scores, backoffs = self.values(self.tables.log_probability, ngrams, self.order), self.backoffs(ngrams)
        # Its log probability, less what backing off would give, plus its own back-off in advance.
        return (scores - pad((scores + backoffs.roll(1, 1))[:-1], (0, 0, 1, 0)) + backoffs) * (
            ngrams != ABSENT
        )

    def backoffs(self, nodes: Tensor) -> Tensor:
        return self.values(self.tables.log_backoff, nodes, self.order - 1)

    def values(self, table: Values, nodes: Tensor, orders: int) -> Tensor:
        """What a table for so many `orders` has for `nodes` of any shape, and 0 for those that it lacks."""
        flat = nodes.flatten()
        rows = pick((flat != ABSENT) & (flat < self.trie.levels[orders]))
        found = torch.zeros(len(flat), device="cpu")
        if len(rows):
            found.index_copy_(0, rows, table(take(flat, rows), self.lengths(take(flat, rows)) - 1))
        return found.view_as(nodes)

    def lengths(self, nodes: Tensor) -> Tensor:
        """The number of words of each of `nodes`, which is 0 for ABSENT."""
        return torch.searchsorted(self.trie.levels, nodes.contiguous(), right=True)

    @cached_property
    def marker_gains(self) -> float:
        """What `<s>` and `</s>` themselves add to every sentence."""
        return float(self.gains(torch.tensor([[BEGIN, END]], device="cpu")).sum())

    def forward(self, sentences: Ragged) -> Tensor:
        """`(sentence,)`: the natural log probability of each sentence, with its `</s>`."""
        text = wrap_in_markers(sentences.to("cpu"))
        return text.sum(self.gains(self.scan(text)).sum(0)).to(sentences.values.device)
