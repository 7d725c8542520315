"""From tokenised sentences to their best translations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import torch
from torch import Tensor

from lmsmt.contract.faults import explaining_new_words
from lmsmt.contract.feature import Feature
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.model import Scorer
from lmsmt.contract.weights import Weights
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.io.errors import require
from lmsmt.phrases.table import PhraseTable
from lmsmt.search import pieces
from lmsmt.search.batching import plan_batches, run_batches
from lmsmt.search.chart.cells import Cells
from lmsmt.search.chart.cky import Chart
from lmsmt.search.chart.forced import ForcedChart, ReferencePlace, place_options
from lmsmt.search.config import SearchConfig, require_list_size
from lmsmt.search.forest.forest_file import read_forests
from lmsmt.search.forest.hypergraph import Forest, Steps
from lmsmt.search.forest.nbest import distinct_best
from lmsmt.search.forest.reading import read_out
from lmsmt.search.forest.tracing import trace
from lmsmt.search.forest.translation import Translation
from lmsmt.search.forest.tree import Tree
from lmsmt.search.options import find_options
from lmsmt.search.orders import Order, Preorder, inverse, relinked, reordered
from lmsmt.tensors import twins

# Below this many words, loading the compiled twins and starting workers takes longer than it saves.
_MUCH_WORK = 2000


@dataclass(frozen=True)
class Decoder:
    """A model and the way to search it. The features must be on `device` already.

    Translations get the values of all features, but only those that take part in the search rank them.
    """

    table: PhraseTable
    vocabularies: Vocabularies
    features: Mapping[str, Feature]
    weights: Weights
    config: SearchConfig
    device: torch.device
    threads: int = 1
    preorder: Preorder | None = None  # The models then know the source in its new order. Links keep the old.

    def decode(
        self, sentences: Sequence[Tokens], nbest: int = 1, trees: bool = False
    ) -> list[list[Translation]]:
        """Up to `nbest` distinct translations of each sentence, best first. An empty sentence has one."""
        require_list_size(1, nbest=nbest)
        parts, ordered, orders = self._single_sentences(sentences)
        found = self._by_piece(ordered, nbest, lambda batch: self.decode_batch(batch, nbest, trees))
        joined = [pieces.join(cut, lists, nbest) if cut else [self._nothing(trees)] for cut, lists in found]
        lists = iter(_relinked(joined, orders))
        return [pieces.join(each, list(islice(lists, len(each))), nbest) for each in parts]

    def force(
        self, sentences: Sequence[Tokens], references: Sequence[Tokens], trees: bool = False
    ) -> list[Translation | None]:
        """The best derivation of each sentence's reference, or None if the search finds none."""
        require(
            len(sentences) == len(references),
            f"There are {len(sentences)} sentences but {len(references)} references.",
        )
        sentences, orders = self._preordered(sentences)
        pairs = list(zip(sentences, references, strict=True))
        usable = [
            index for index, pair in enumerate(pairs) if all(pair) and len(pair[0]) <= self.config.max_length
        ]
        found = self._in_batches(
            [sentences[index] for index in usable],
            1,
            lambda rows: self._force_batch([pairs[usable[row]] for row in rows], trees),
        )
        found = _relinked(found, orders and [orders[index] for index in usable])
        reached = {index: each[0] for index, each in zip(usable, found, strict=True) if each}
        return [reached.get(index) if any(pair) else self._nothing(trees) for index, pair in enumerate(pairs)]

    def forests(self, sentences: Sequence[Tokens]) -> list[list[dict[str, Any]]]:
        """The pruned forest of each piece of each sentence. Most sentences are one piece."""

        def run(batch: list[Tokens]) -> list[dict[str, Any]]:
            return read_forests(self._search(batch, keep_edges=True)[0], self.vocabularies.target.words)

        parts, ordered, _ = self._single_sentences(sentences)
        found = iter(self._by_piece(ordered, 2, run))
        return [[forest for _, forests in islice(found, len(each)) for forest in forests] for each in parts]

    def as_features_see(
        self, sentences: Sequence[Tokens], lists: Sequence[Sequence[Translation]]
    ) -> tuple[Sequence[Tokens], list[list[Translation]]]:
        """The sentences after any preordering, and their translations with links to match."""
        sentences, orders = self._preordered(sentences)
        return sentences, _relinked(lists, orders and list(map(inverse, orders)))

    @torch.inference_mode()
    def decode_batch(
        self, sentences: Sequence[Tokens], nbest: int = 1, trees: bool = False
    ) -> list[list[Translation]]:
        """`decode` for non-empty sentences that go into one chart."""
        forest, scorer = self._search(sentences, keep_edges=nbest > 1)
        found = distinct_best(forest, nbest) if nbest > 1 else forest.first_best()
        return self._read_out(forest, scorer, *found, trees)

    def _single_sentences(
        self, lines: Sequence[Tokens]
    ) -> tuple[list[list[Tokens]], Sequence[Tokens], Sequence[Order] | None]:
        """The sentences of each line, and what `_preordered` makes of them all."""
        pieces.require_all_translatable(lines)
        parts = list(map(pieces.sentences_of, lines))
        return parts, *self._preordered([sentence for each in parts for sentence in each])

    def _preordered(self, sentences: Sequence[Tokens]) -> tuple[Sequence[Tokens], Sequence[Order] | None]:
        if self.preorder is None:
            return sentences, None
        pieces.require_all_translatable(sentences)
        orders = self.preorder(sentences)
        return list(map(reordered, sentences, orders)), orders

    def _search(self, sentences: Sequence[Tokens], keep_edges: bool) -> tuple[Forest, Scorer]:
        source, options, cells = self._lay_out(sentences)
        scorer = Scorer(self.features, self.weights, source)
        with explaining_new_words(source):
            return Chart(source, options, cells, scorer, self.config).fill(keep_edges), scorer

    def _force_batch(self, pairs: Sequence[tuple[Tokens, Tokens]], trees: bool) -> list[list[Translation]]:
        source, options, cells = self._lay_out([sentence for sentence, _ in pairs])
        options, places = place_options(
            source, options, [reference for _, reference in pairs], self.vocabularies.target
        )
        if not len(options):
            return [[] for _ in pairs]
        scorer = Scorer(self.features, self.weights, source)
        carrier = scorer.carrying(ReferencePlace(places, self.vocabularies))
        chart = ForcedChart(source, options, cells, carrier, replace(self.config, recombination="state"))
        forest = chart.fill(keep_edges=False)
        steps, roots, scores = forest.first_best()
        return (
            self._read_out(forest, scorer, steps, roots, scores, trees) if len(roots) else [[] for _ in pairs]
        )

    def _lay_out(self, sentences: Sequence[Tokens]) -> tuple[Source, Options, Cells]:
        source = Source.encode(sentences, self.vocabularies, self.device)
        cells = Cells(source.words, self.config.max_inversion, int(self.table.longest_source))
        return source, find_options(source, self.table, self.config.options), cells

    def _read_out(
        self, forest: Forest, scorer: Scorer, steps: Steps, roots: Tensor, scores: Tensor, trees: bool
    ) -> list[list[Translation]]:
        derivations = trace(steps, roots, forest.spans, forest.options)
        with explaining_new_words(forest.source):
            values = scorer.from_scratch(derivations)
        return read_out(derivations, scores, values, forest.source, self.vocabularies.target.words, trees)

    def _in_batches(
        self, sentences: Sequence[Tokens], depth: int, job: Callable[[list[int]], list[Any]]
    ) -> list[Any]:
        """`job` gets the indices of a batch of `sentences`, and gives one result for each."""
        lengths, workers = [len(tokens) for tokens in sentences], 1
        if self.device.type == "cpu" and sum(lengths) >= _MUCH_WORK:
            twins.load()
            workers = self.threads
        return run_batches(
            torch.inference_mode()(job), plan_batches(lengths, self.config, depth, workers), workers
        )

    def _by_piece(
        self, sentences: Sequence[Tokens], depth: int, job: Callable[[list[Tokens]], list[Any]]
    ) -> list[tuple[list[Tokens], list[Any]]]:
        """Each sentence's pieces, with what `job`, which takes a batch of pieces, gives for them."""
        cut = [pieces.cut(tokens, self.config.max_length) for tokens in sentences]
        flat = [piece for each in cut for piece in each]
        results = iter(self._in_batches(flat, depth, lambda rows: job([flat[row] for row in rows])))
        return [(each, list(islice(results, len(each)))) for each in cut]

    def _nothing(self, trees: bool) -> Translation:
        zeros = {name: [0.0] * feature.size for name, feature in self.features.items()}
        return Translation((), 0.0, zeros, [], tree=Tree((), ()) if trees else None)


def _relinked(
    lists: Sequence[Sequence[Translation]], orders: Sequence[Order] | None
) -> list[list[Translation]]:
    if orders is None:
        return list(map(list, lists))
    return [[relinked(each, order) for each in found] for found, order in zip(lists, orders, strict=True)]
