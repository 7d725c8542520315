"""What the ITG features share: inferring the grammar, and parsing a batch in parts that fit the memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor

from lmsmt.base.errors import require_choice
from lmsmt.base.io.storage import load_record, save_record
from lmsmt.base.tensors import take
from lmsmt.base.tensors.groups import split_by_cost
from lmsmt.base.tensors.lookup import values_of
from lmsmt.contract.inputs import Source
from lmsmt.contract.learnt import LearntFeature
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.learning import TrainingData
from lmsmt.models.itg.corpus import ForestCorpus
from lmsmt.models.itg.ergodic import ErgodicConfig, infer_ergodic
from lmsmt.models.itg.grammar import Monolingual
from lmsmt.models.itg.linguistic import infer_linguistic
from lmsmt.models.itg.source_parses import WIDEST, SourceChart

_SCORES_AT_ONCE = {"cpu": 5_000_000, "cuda": 200_000_000}


@dataclass(frozen=True)
class GrammarConfig(ErgodicConfig):
    """The ITG to infer. A linguistic one starts from an ergodic one, which has the other options."""

    grammar: str = "ergodic"
    """ergodic, or linguistic, whose symbols are the labels of the source's parses."""
    brackets: bool = False
    """Parse each input within the brackets of its given parse."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("grammar", self.grammar, ("ergodic", "linguistic"))

    @property
    def needs_parses(self) -> bool:
        return self.brackets or self.grammar == "linguistic"


class GrammarFeature(LearntFeature):
    """A feature that learns an ITG. It keeps the source side of that as `grammar`, on the CPU."""

    Config: ClassVar[type] = GrammarConfig
    memorizes = False

    grammar: Monolingual

    def __init__(self, config: Any, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.needs_parses = config.needs_parses

    def fit(self, data: TrainingData) -> None:
        forests = ForestCorpus(data.corpus, self.config.pruning, data.device, bracketed=self.needs_parses)
        grammar = infer_ergodic(forests, self.config, self.vocabularies)
        if self.config.grammar == "linguistic":
            grammar = infer_linguistic(forests, grammar, self.config.smoothing)
        self.grammar = grammar.collapsed().to(torch.device("cpu"))

    def save(self, directory: Path) -> None:
        save_record(directory / "grammar.safetensors", self.grammar)

    def load(self, directory: Path) -> None:
        self.grammar = load_record(directory / "grammar.safetensors", Monolingual)

    def charts(self, source: Source, inversions: bool) -> Iterator[tuple[Tensor, SourceChart]]:
        """Yield charts of consecutive sentences, each after the number of its first word in the batch."""
        words = source.words
        table = source.trees.matches_and_crossings(None) if self.config.brackets else None
        rules = min(len(self.grammar.rules), len(self.grammar.start) ** 2)
        work = words.lengths * words.lengths.clamp(max=WIDEST) ** 2 * rules // 3
        numbers = words.with_values(take(words.offsets, words.rows) + words.positions)
        sentences = torch.arange(len(words), device=work.device)
        for rows in split_by_cost(sentences, work, _SCORES_AT_ONCE[work.device.type]):
            own = numbers[rows].values
            crossings = table and table.with_values(table.values[:, 1])[own]
            yield own[0], SourceChart(words[rows], inversions, crossings)


@dataclass(frozen=True)
class SpanTable:
    """Looks up values by `span_keys` or other integers. An unknown key gives the last row, the default."""

    keys: Tensor  # (row,), sorted
    values: Tensor  # (row, ...)

    @classmethod
    def of(cls, keys: Tensor, values: Tensor, default: Tensor) -> "SpanTable":
        """Build a table from unsorted `keys`. `default` has the shape of one row of `values`."""
        keys, order = keys.sort()
        last = keys.new_full((1,), torch.iinfo(keys.dtype).max)
        return cls(torch.cat([keys, last]), torch.cat([take(values, order), default[None]]))

    def __call__(self, keys: Tensor) -> Tensor:
        return values_of(self.keys, self.values, keys, self.values[-1])


def span_keys(start: Tensor, end: Tensor, split: Tensor | None = None) -> Tensor:
    """One integer for each span, or for each split of one. Words are numbered through the batch."""
    return (start << 32) + (end - start << 16) + (0 if split is None else split - start)
