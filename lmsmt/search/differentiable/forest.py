"""The chart's pruned forest of a batch, as a distribution over derivations that has gradients."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.tensors import pick, take
from lmsmt.base.tensors.groups import distinct
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.faults import explaining_new_words
from lmsmt.contract.inputs import Merges, Options
from lmsmt.contract.placement import part_features
from lmsmt.corpus.bitext import Tokens
from lmsmt.search.decoder import Decoder
from lmsmt.search.differentiable.parts import ListParts, merge_keys, option_keys, steady_scorer
from lmsmt.search.differentiable.states import state_values
from lmsmt.search.forest.distribution import Distribution
from lmsmt.search.forest.hypergraph import NO_OPTION, Edges, Steps
from lmsmt.search.forest.lists import Lists


class ScoredForest:
    """All derivations that the chart has kept for some sentences, each with a probability.

    That is the softmax of `sharpness` times their totals. The search itself keeps no graph: each distinct
    option and merge is scored again, and the values of state features are constants on the edges.
    """

    options: Options
    """The distinct phrase pairs or rules of the forest, each at its place."""
    merges: Merges
    """Its distinct merges."""

    def __init__(
        self, decoder: Decoder, sentences: Sequence[Tokens], weights: Mapping[str, Tensor], sharpness: float
    ) -> None:
        """Search `sentences` as one batch. `decoder` has only the chart's features, with `weights`."""
        with torch.no_grad():
            self._batch = batch = decoder.lay_out(sentences)
            with explaining_new_words(batch.source):
                self._chart = batch.chart()
                self._forest = forest = self._chart.fill(keep_edges=True)
                levels = self._index([each for each in forest.edges() if len(each)])
                self._values = state_values(forest, levels, self.options, batch.scorer, batch.formalism)

        search = batch.formalism.search
        features = {name: decoder.features[name] for name in part_features(decoder.features, search)}
        self._scorer = steady_scorer(features, batch.source, search)
        for (edges, parts), found in (
            (self._option_edges, self._scorer.rule_values(self.options)),
            (self._merge_edges, self._scorer.merge_values(self.merges)),
        ):
            for name, values in found.items():
                self._values[name] = self._values.get(name, 0) + self._on_edges(edges, take(values, parts))
        self._weights = {name: sharpness * weights[name] for name in decoder.features}
        scores = self._total(self._values, len(self._sentence))
        self._distribution = Distribution(self._levels, scores, forest.roots)

    def __len__(self) -> int:
        return len(self._batch.source)

    def log_partition(self) -> Tensor:
        """`(sentence,)`: the log of the sum of `exp(sharpness * total)` over all derivations."""
        return self._distribution.log_partition

    def option_marginals(self) -> Tensor:
        """`(option,)`: the probability that a derivation has each of `options`."""
        return self._marginals_of(*self._option_edges, len(self.options))

    def merge_marginals(self) -> Tensor:
        """`(merge,)`: the probability that a derivation has each of `merges`."""
        return self._marginals_of(*self._merge_edges, len(self.merges))

    def span_marginals(self) -> Tensor:
        """`(sentence, start, end)`: the probability that each source span is a node of the tree."""
        size, marginals = self._batch.source.words.longest + 1, self._distribution.marginals
        places = (self._sentence * size + self._spans.start) * size + self._spans.end
        return marginals.new_zeros(len(self) * size**2).index_add(0, places, marginals).view(-1, size, size)

    def expectation(self, options: Tensor | None = None, merges: Tensor | None = None) -> Tensor:
        """`(sentence, ...)`: the expected sum over a derivation of `options: (option, ...)` and of
        `merges: (merge, ...)`, which give a value to each row of the fields of those names."""
        require(options is not None or merges is not None, "Give values as options=, as merges= or as both.")
        totals = []
        for name, values, (edges, parts) in (
            ("options", options, self._option_edges),
            ("merges", merges, self._merge_edges),
        ):
            if values is not None:
                size = len(getattr(self, name))
                require(
                    values.shape[:1] == (size,),
                    f"The forest has {size} {name}, and their values have the shape {tuple(values.shape)}.",
                )
                totals.append(self._expected(self._on_edges(edges, take(values, parts))))
        return sum(totals[1:], totals[0])

    def expected_values(self) -> dict[str, Tensor]:
        """Each feature's `(sentence, size)` values, in expectation."""
        nothing = self._distribution.marginals.new_zeros(len(self._sentence), 1)
        return {
            name: self._expected(self._values.get(name, nothing.expand(-1, len(each))))
            for name, each in self._weights.items()
        }

    def entropy(self) -> Tensor:
        """`(sentence,)`: the entropy of the derivations, in nats."""
        return self.log_partition() - self._expected(self._total(self._values, len(self._sentence)))

    def best_lists(self, size: int, trees: bool) -> tuple[Lists, Tensor]:
        """Up to `size` distinct translations a sentence, and their `(entry,)` totals times the sharpness."""
        with torch.no_grad():
            derivations, _ = self._chart.best_of(self._forest, size)
        return self._lists(derivations, trees)

    def sampled_lists(
        self, size: int, generator: torch.Generator | None, trees: bool
    ) -> tuple[Lists, Tensor]:
        """`size` independent derivations a sentence, and their `(entry,)` totals times the sharpness."""
        return self._lists(
            self._chart.trace(self._forest, *self._distribution.sample(size, generator)), trees
        )

    def _index(self, levels: list[Edges]) -> list[Edges]:
        """Find the distinct options and merges of the edges, and give `levels` with steps that name those."""
        forest, self._levels = self._forest, levels
        step = Steps.concatenate([each.step for each in levels])
        self._spans = forest.spans[step.cell]  # (edge,)
        self._sentence = self._spans.sentence

        edges = pick(step.option != NO_OPTION)
        own = step[edges]
        options = self._batch.formalism.placed(forest.options[own.option], own, forest.steps, forest.spans)
        first, parts = distinct(option_keys(options))
        self.options, self._option_edges = options[first], (edges, parts)
        rows = step.option.index_copy(0, edges, parts).split(list(map(len, levels)))

        # A merge splits the source where its left child ends.
        edges = pick(step.option == NO_OPTION)
        own, spans = step[edges], self._spans[edges]
        split = take(forest.spans.end, take(forest.steps.cell, own.second.where(own.inverted, own.first)))
        merges = Merges(spans.sentence, spans.start, split, spans.end, own.inverted)
        first, parts = distinct(merge_keys(merges))
        self.merges, self._merge_edges = merges[first], (edges, parts)
        return [
            replace(each, step=replace(each.step, option=own)) for each, own in zip(levels, rows, strict=True)
        ]

    def _lists(self, derivations: Derivations, trees: bool) -> tuple[Lists, Tensor]:
        source = self._batch.source
        with torch.no_grad(), explaining_new_words(source):
            constants = self._batch.scorer.from_scratch(derivations)
            plain = self._batch.scorer.total(constants)
        # The values stay those that were found from scratch, and get the gradients of their parts.
        parts = ListParts.of(derivations, len(self)).values(self._scorer)
        values = constants | {name: constants[name] + (each - each.detach()) for name, each in parts.items()}
        return Lists.of(source, derivations, plain, constants, trees), self._total(values, len(derivations))

    def _total(self, values: Mapping[str, Tensor], rows: int) -> Tensor:
        """`(row,)`: the weighted sum of each feature's `(row, size)` values."""
        zeros = torch.zeros(rows, dtype=torch.float64, device=self._sentence.device)
        return sum(((each * self._weights[name]).sum(1) for name, each in values.items()), zeros)

    def _on_edges(self, edges: Tensor, values: Tensor) -> Tensor:
        """`(edge, ...)`: `values` on those `edges`, and 0 on the others."""
        return values.new_zeros(len(self._sentence), *values.shape[1:]).index_copy(0, edges, values)

    def _marginals_of(self, edges: Tensor, parts: Tensor, size: int) -> Tensor:
        marginals = self._distribution.marginals
        return marginals.new_zeros(size).index_add(0, parts, take(marginals, edges))

    def _expected(self, values: Tensor) -> Tensor:
        """`(sentence, ...)`: the expected sum of `values: (edge, ...)`."""
        weighted = self._distribution.marginals.view(-1, *[1] * (values.dim() - 1)) * values
        return weighted.new_zeros(len(self), *values.shape[1:]).index_add(0, self._sentence, weighted)
