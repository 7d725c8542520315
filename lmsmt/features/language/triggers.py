"""The mutual information trigger model (Xiong and Zhang 2015, section 2.4.2)."""

from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.errors import require_at_least
from lmsmt.base.io.storage import load_tensors
from lmsmt.base.tensors import Ragged, Record, expand, pick, take
from lmsmt.base.tensors.hash_table import HashTable
from lmsmt.base.tensors.hashing import hash_rows
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import StateFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.learnt import LearntFeature
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register

_WORDS_PER_CHUNK = 200_000


@dataclass(frozen=True)
class TriggerConfig:
    """Which pairs of words count."""

    distance: int = 5
    """The least distance from a trigger to its word. An n-gram model of this order covers nearer pairs."""
    min_count: int = 11
    """How often a pair must occur."""

    def __post_init__(self) -> None:
        require_at_least(1, distance=self.distance, min_count=self.min_count)


@dataclass(frozen=True)
class Strings(Record):
    """Whole hypotheses, as ranges of a `WordStore`. Each field is `(hypothesis,)`."""

    start: Tensor
    end: Tensor
    hash: Tensor


class WordStore:
    """The words of all hypotheses of a batch. They differ in number, so a state cannot hold them."""

    def __init__(self, source: Source) -> None:
        self.text = source.words[:0]

    def add(self, strings: Ragged) -> Strings:
        offsets = strings.offsets + len(self.text.values)
        self.text = self.text.with_values(torch.cat([self.text.values, strings.values]))
        return Strings(offsets[:-1], offsets[1:], hash_rows(strings))

    def concatenate(self, first: Strings, second: Strings) -> Ragged:
        starts, ends = (
            torch.stack([first.start, second.start], dim=1),
            torch.stack([first.end, second.end], dim=1),
        )
        halves = self.text.ranges(starts.view(-1), ends.view(-1))
        return Ragged(halves.values, halves.offsets[::2])


@register("triggers")
class TriggerLanguageModel(StateFeature, LearntFeature):
    """The sum of the pointwise mutual information of distant pairs of target words, where it is positive."""

    Config = TriggerConfig
    initial_weights = (0.01,)
    needs_links = False
    needs_tree = False
    takes_gaps = True
    scores_text = True

    table: HashTable

    def fit(self, data: TrainingData) -> None:
        text = data.corpus.target
        # Count the distant pairs, a chunk at a time. Both tensors are (pair,).
        keys, counts = text.offsets[:0], text.offsets[:0]
        for rows in text.chunks(_WORDS_PER_CHUNK):
            chunk = text[rows]
            _, found = self._pairs(chunk, chunk.lengths, torch.zeros_like(chunk.lengths))
            keys, pair = torch.cat([keys, found]).unique(return_inverse=True)
            counts = torch.zeros_like(keys).index_add_(0, pair, torch.cat([counts, torch.ones_like(found)]))
        # (pair,): how often its trigger stands in any pair, and how often its word does.
        marginals = [torch.bincount(word, counts.double())[word] for word in (keys >> 32, keys & 0xFFFFFFFF)]
        information = (counts * counts.sum().double() / (marginals[0] * marginals[1])).log().float()
        kept = pick((counts >= self.config.min_count) & (information > 0))
        self.table = HashTable.build(keys[kept], information[kept])

    def load(self, directory: Path) -> None:
        self.table = HashTable.from_state(load_tensors(directory / "parameters.safetensors"), "table.")

    def prepare(self, source: Source) -> WordStore:
        return WordStore(source)

    def start_states(self, context: WordStore, options: Options) -> tuple[Tensor, Strings]:
        return self(options.target.words), context.add(options.target.words)

    def join_states(
        self, context: WordStore, first: Strings, second: Strings, inverted: Tensor
    ) -> tuple[Tensor, Strings]:
        joined, seam = context.concatenate(first, second), first.end - first.start
        return self._information(joined, seam, seam), context.add(joined)

    def signature(self, state: Strings) -> list[Tensor]:
        return [state.hash]

    def score_derivations(self, context: WordStore, derivations: Derivations) -> Tensor:
        return self(derivations.words)

    def forward(self, text: Ragged) -> Tensor:
        """`(row, 1)`: the value of whole strings."""
        return self._information(text, text.lengths, torch.zeros_like(text.lengths))

    def _information(self, text: Ragged, triggers_end: Tensor, words_start: Tensor) -> Tensor:
        rows, keys = self._pairs(text, triggers_end, words_start)
        values = self.table(keys)
        return values.new_zeros(len(text)).index_add_(0, rows, values)[:, None]

    def _pairs(self, text: Ragged, triggers_end: Tensor, words_start: Tensor) -> tuple[Tensor, Tensor]:
        """The row and the key of each distant pair of a trigger and a later word in `text`.

        Triggers stand before `triggers_end: (row,)`, and words from `words_start: (row,)` on. A key has the
        trigger in its high 32 bits, and the word in its low ones.
        """
        # (word,): how many words at the start of its row may trigger it.
        reachable = (
            (text.positions - self.config.distance + 1).clamp(min=0).minimum(take(triggers_end, text.rows))
        )
        word, trigger = expand(reachable * (text.positions >= take(words_start, text.rows)))
        rows = take(text.rows, word)
        return rows, (text.at(rows, trigger) << 32) + take(text.values, word)
