"""The log-linear model of equation 15, and the tuning of its weights."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import eq

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from lmsmt.base.tensors import Ragged
from lmsmt.models.parsing.config import RerankingConfig
from lmsmt.models.parsing.eisner import best_trees
from lmsmt.models.parsing.reranking.forest import (
    NOBODY,
    DependencyForest,
    Edge,
    Event,
    edges_of,
    variational_scores,
)
from lmsmt.models.parsing.reranking.generative import GenerativeModel
from lmsmt.models.parsing.scores import Scores
from lmsmt.models.parsing.templates import Columns
from lmsmt.models.parsing.treebank import Labels, Sentences

_STEPS = (0.2, 0.1, 0.05)  # Of the search for weights. That of the baseline's score stays 1.

Weights = Sequence[float] | NDArray


@dataclass(frozen=True)
class ScoredForest:
    """A forest with five values for each item.

    They are the baseline's score, those of the treebank's two models, and those of the forest's own two.
    """

    forest: DependencyForest
    values: NDArray  # (item, value)

    def best_heads(self, weights: Weights) -> list[int]:
        return self.forest.best_heads((self.values @ weights).tolist())


class Reranker(nn.Module):
    """Chooses a tree from the forest of the chart's best ones. Until it is tuned, that is the very best."""

    coarse: Tensor  # (tag,)
    weights: Tensor  # (value,)

    def __init__(self, config: RerankingConfig, labels: Labels) -> None:
        super().__init__()
        self.config, self.tri_sibling, self.grandsibling = config, GenerativeModel(), GenerativeModel()
        self.register_buffer("coarse", torch.tensor(labels.coarse), persistent=False)
        self.register_buffer("weights", torch.eye(5)[0])

    def estimate(self, sentences: Sentences) -> None:
        """Count the events of a treebank."""
        items = [DependencyForest(edges_of(heads)).items for heads in sentences.heads.tolist()]
        for model, has_parent in ((self.tri_sibling, False), (self.grandsibling, True)):
            events = self._table(
                [each for edge, parent in own for each in edge.events(parent if has_parent else None)]
                for own in items
            )
            model.estimate(Columns(sentences, self.coarse), events.rows, events.values)

    def forward(self, sentences: Sentences, scores: Scores) -> Ragged:
        """The head of each word, in the best tree under the tuned weights."""
        weights = self.weights.tolist()
        return Ragged.from_lists(each.best_heads(weights) for each in self.forests(sentences, scores)).to(
            self.coarse.device
        )

    def forests(self, sentences: Sentences, scores: Scores) -> list[ScoredForest]:
        """The best trees of each sentence, packed and pruned. The very best stays whole."""
        totals, heads = best_trees(scores, self.config.trees)
        rows = zip(
            totals.isfinite().sum(0).tolist(),
            heads.transpose(0, 1).tolist(),
            scores.lengths.tolist(),
            strict=True,
        )
        trees = [[edges_of(each[:length]) for each in own[:count]] for count, own, length in rows]
        whole = [DependencyForest(edge for tree in own for edge in tree) for own in trees]
        baseline = self._baseline(scores, whole)
        forests = [
            each.pruned(own, self.config.threshold, found[0])
            for each, own, found in zip(whole, baseline, trees, strict=True)
        ]
        generative = iter(self._generative(sentences, forests))
        return [
            ScoredForest(
                forest,
                np.array(
                    [
                        [own[edge], *next(generative), *variational]
                        for (edge, _), variational in zip(
                            forest.items,
                            variational_scores(forest.posteriors(own), forest.items),
                            strict=True,
                        )
                    ]
                ),
            )
            for forest, own in zip(forests, baseline, strict=True)
        ]

    def tune(self, forests: Sequence[ScoredForest], heads: Sequence[Sequence[int]]) -> None:
        """Move one weight at a time, for as long as more of `heads` are found."""

        def right(weights: Weights) -> int:
            return sum(
                sum(map(eq, each.best_heads(weights), own)) for each, own in zip(forests, heads, strict=True)
            )

        weights = np.eye(len(self.weights))[0]
        best = right(weights)
        for step in _STEPS:
            before = -1
            while best > before:
                before = best
                for move in step * np.concatenate([np.eye(len(weights))[1:], -np.eye(len(weights))[1:]]):
                    if (found := right(weights + move)) > best:
                        best, weights = found, weights + move
        self.weights.copy_(torch.from_numpy(weights))

    def _baseline(self, scores: Scores, forests: Sequence[DependencyForest]) -> list[dict[Edge, float]]:
        sentence, events = self._of_edges([[(edge, None) for edge in each.edges] for each in forests])
        child, head, sibling = events.values[:, :3].T
        parts = scores.of_parts(sentence, head, head.where(sibling == NOBODY, sibling), child) * (
            child != NOBODY
        )
        totals = iter(events.sum(parts).tolist())
        return [{edge: next(totals) for edge in each.edges} for each in forests]

    def _generative(self, sentences: Sentences, forests: Sequence[DependencyForest]) -> list[list[float]]:
        columns, values = Columns(sentences, self.coarse), []
        for model, has_parent in ((self.tri_sibling, False), (self.grandsibling, True)):
            items = [
                [(edge, parent if has_parent else None) for edge, parent in each.items] for each in forests
            ]
            sentence, events = self._of_edges(items)
            values.append(events.sum(model(columns, sentence, events.values)))
        return torch.stack(values, dim=1).tolist()

    def _of_edges(self, items: Sequence[Sequence[tuple[Edge, int | None]]]) -> tuple[Tensor, Ragged]:
        """The `(event,)` sentences, and a row of events for each of the sentences' `items`."""
        events = self._table(list(edge.events(parent)) for own in items for edge, parent in own)
        sentence = self.coarse.new_tensor([row for row, own in enumerate(items) for _ in own])
        return sentence[events.rows], events

    def _table(self, rows: Iterable[Sequence[Event]]) -> Ragged:
        return Ragged.from_lists(rows, columns=len(Event._fields)).to(self.coarse.device)
