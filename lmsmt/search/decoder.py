"""From tokenised sentences to their best translations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any, TypeVar

import torch

from lmsmt.base.errors import require
from lmsmt.base.tensors import kernels
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.faults import explaining_new_words
from lmsmt.contract.feature import Feature
from lmsmt.contract.inputs import Source
from lmsmt.contract.placement import Placement, chart_features, place, place_all
from lmsmt.contract.scorer import Scorer
from lmsmt.contract.traits import Level
from lmsmt.contract.weights import Weights
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.search import pieces
from lmsmt.search.batch import Batch
from lmsmt.search.batching import plan_batches, run_batches
from lmsmt.search.chart.forced import ReferencePlace, encode_references
from lmsmt.search.chart.kernel.forms import can_search, form_of
from lmsmt.search.config import SearchConfig, StackConfig, require_list_size
from lmsmt.search.forest.forest_file import read_forests
from lmsmt.search.forest.joining import join_pieces
from lmsmt.search.forest.lists import Lists
from lmsmt.search.forest.reading import read_out
from lmsmt.search.forest.translation import Translation
from lmsmt.search.forest.word_marginals import word_marginals
from lmsmt.search.formalism import Formalism
from lmsmt.search.permutations import Permutation, Preorder, inverse, relinked, relinked_lists, reordered
from lmsmt.search.stack.searches import search_stack
from lmsmt.tables.phrases.table import PhraseTable

T = TypeVar("T")

# Below this many words, loading the compiled kernels and starting workers takes longer than it saves.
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

    @cached_property
    def formalism(self) -> Formalism:
        """The parts of the search that suit the table."""
        return Formalism.of(self.table, self.config)

    @property
    def placements(self) -> dict[str, Placement]:
        """Where each feature runs, or why it cannot."""
        return {name: place(each, self.formalism.search, name) for name, each in self.features.items()}

    @property
    def searched(self) -> dict[str, Feature]:
        """The features that take part in the search."""
        return {name: self.features[name] for name, each in self.placements.items() if each.is_searched}

    def require_placeable(self) -> None:
        """Refuse, by name, a feature that neither this search nor its second pass can apply."""
        place_all(self.features, self.formalism.search)

    def decode(
        self, sentences: Sequence[Tokens], nbest: int = 1, trees: bool = False
    ) -> list[list[Translation]]:
        """Up to `nbest` distinct translations of each sentence, best first. An empty sentence has one."""
        return read_out(self.lists(sentences, nbest, trees), self.vocabularies.target, trees)

    def lists(self, sentences: Sequence[Tokens], nbest: int = 1, trees: bool = False) -> Lists:
        """The n-best lists that `decode` gives, as tensors."""
        require_list_size(1, nbest=nbest)
        self.require_placeable()
        counts, ordered, orders = self._single_sentences(sentences)
        cut = [pieces.cut(tokens, self.config.max_length) or [tokens] for tokens in ordered]
        flat = list(chain.from_iterable(cut))
        found = self._lists_of(
            [len(tokens) for tokens in flat],
            nbest,
            lambda rows: self.decode_batch([flat[row] for row in rows], nbest, trees),
        )
        found = join_pieces(found, list(map(len, cut)), nbest)
        return join_pieces(relinked_lists(found, orders) if orders else found, counts, nbest)

    def force(
        self, sentences: Sequence[Tokens], references: Sequence[Tokens], trees: bool = False
    ) -> list[Translation | None]:
        """The best derivation of each sentence's reference, or None if the search finds none."""
        require(
            len(sentences) == len(references),
            f"There are {len(sentences)} sentences but {len(references)} references.",
        )
        require(
            not self.config.stack.expands_spans,
            "Forced decoding uses the chart, which lacks the glue of order=spans. "
            "Use a system with the chart.",
        )
        sentences, orders = self.preordered(sentences)
        pairs = list(zip(sentences, references, strict=True))
        lengths = [
            len(source) * (bool(target) and len(source) <= self.config.max_length) for source, target in pairs
        ]
        found = self._lists_of(
            lengths, 1, lambda rows: self._force_batch([pairs[row] for row in rows], trees), is_forced=True
        )
        lists = read_out(relinked_lists(found, orders) if orders else found, self.vocabularies.target, trees)
        return [
            each[0] if each and (length or not any(pair)) else None
            for each, length, pair in zip(lists, lengths, pairs, strict=True)
        ]

    def forests(self, sentences: Sequence[Tokens]) -> list[list[dict[str, Any]]]:
        """The chart's pruned forest of each piece of each sentence. Most sentences are one piece."""

        def run(rows: list[int]) -> list[dict[str, Any]]:
            batch = self.lay_out([flat[row] for row in rows])
            with explaining_new_words(batch.source):
                forest = batch.chart().fill(keep_edges=True)
            return read_forests(forest, self.vocabularies.target.words)

        counts, ordered, _ = self._single_sentences(sentences)
        cut = [pieces.cut(tokens, self.config.max_length) for tokens in ordered]
        flat = list(chain.from_iterable(cut))
        order, results = self.in_batches([len(tokens) for tokens in flat], 2, run)
        forests = map(list(chain.from_iterable(results)).__getitem__, inverse(order))
        sizes = map(len, cut)
        return [list(islice(forests, sum(islice(sizes, count)))) for count in counts]

    def as_features_see(
        self, sentences: Sequence[Tokens], lists: Sequence[Sequence[Translation]]
    ) -> tuple[Sequence[Tokens], list[list[Translation]]]:
        """The sentences after any preordering, and their translations with links to match."""
        sentences, orders = self.preordered(sentences)
        if orders is None:
            return sentences, list(map(list, lists))
        pairs = zip(lists, map(inverse, orders), strict=True)
        return sentences, [[relinked(each, order) for each in found] for found, order in pairs]

    def decode_batch(self, sentences: Sequence[Tokens], nbest: int = 1, trees: bool = False) -> Lists:
        """The n-best lists of non-empty sentences that are searched together."""
        return self.derive_batch(sentences, nbest, trees)[0]

    @torch.inference_mode()
    def derive_batch(
        self, sentences: Sequence[Tokens], nbest: int, trees: bool = False
    ) -> tuple[Lists, Derivations]:
        """The lists that `decode_batch` gives, and the derivations of their entries."""
        batch = self.lay_out(sentences)
        with explaining_new_words(batch.source):
            derivations, scores = (
                search_stack(batch, nbest) if self.config.direction else batch.chart().best(nbest)
            )
            values = batch.scorer.from_scratch(derivations)
        return Lists.of(batch.source, derivations, scores, values, trees), derivations

    def _single_sentences(
        self, lines: Sequence[Tokens]
    ) -> tuple[list[int], Sequence[Tokens], Sequence[Permutation] | None]:
        """How many sentences each line has, and what `preordered` makes of them all."""
        pieces.require_all_translatable(lines)
        parts = list(map(pieces.sentences_of, lines))
        return list(map(len, parts)), *self.preordered(list(chain.from_iterable(parts)))

    def preordered(
        self, sentences: Sequence[Tokens]
    ) -> tuple[Sequence[Tokens], Sequence[Permutation] | None]:
        """The sentences in the order in which the models know them, and those orders if they are new."""
        if self.preorder is None:
            return sentences, None
        pieces.require_all_translatable(sentences)
        orders = self.preorder(sentences)
        return list(map(reordered, sentences, orders)), orders

    def _force_batch(self, pairs: Sequence[tuple[Tokens, Tokens]], trees: bool) -> Lists:
        """The best derivation of each reference. Prefix features have no say in it, but add to its total."""
        batch = self.lay_out([sentence for sentence, _ in pairs])
        source, scorer = batch.source, batch.scorer
        text = encode_references(source, [reference for _, reference in pairs], self.vocabularies.target)
        options, places = self.formalism.forced_chart.placed(batch.options, text)
        if not (options.gap_count == 0).any():
            return self._underived(len(pairs))
        carrier = scorer.carrying(ReferencePlace(places, self.vocabularies))
        config = replace(self.config, recombination="state", marginal_threshold=None)
        chart = self.formalism.forced_chart(source, options, batch.cells, carrier, config, text)
        forest = chart.fill(keep_edges=False)
        steps, roots, scores = forest.first_best()
        if not len(roots):
            return self._underived(len(pairs))
        derivations = chart.trace(forest, steps, roots)
        with explaining_new_words(source):
            values = scorer.from_scratch(derivations)
        for term in scorer.prefix_terms:
            term.add(scores, term.from_scratch(derivations))
        return Lists.of(source, derivations, scores, values, trees)

    def lay_out(self, sentences: Sequence[Tokens]) -> Batch:
        """Non-empty sentences as one batch, for which all features are prepared."""
        offering = self._applied_at(Level.OPTIONS)
        extra_words = [word for each in offering for word in each.extra_words(sentences)]
        for each in offering:
            extra_words += each.words_from_helpers(sentences, [self.features[name] for name in each.helpers])
        source = Source.encode(sentences, self.vocabularies, self.device, extra_words)
        if any(each.needs_marginals for each in self.features.values()):
            source = replace(source, marginals=self._marginals_of(sentences))
        scorer = Scorer(self.features, self.weights, source, self.formalism.search)
        return Batch(source, scorer, self.formalism, self.config)

    @cached_property
    def chart_alone(self) -> "Decoder":
        """The decoder without its stack search, and with only the features that the chart applies."""
        names = chart_features(self.features, self.formalism.search.has_gaps)
        config = replace(self.config, stack=StackConfig())
        return replace(self, features={name: self.features[name] for name in names}, config=config)

    def word_marginals(self, sentences: Sequence[Tokens]) -> list[dict[str, float]]:
        """The expected count of each word in the chart's forest of each sentence, which is searched whole."""
        order, results = self.chart_alone.in_batches(
            list(map(len, sentences)), 2, lambda rows: self._marginals_of([sentences[row] for row in rows])
        )
        found = dict(zip(order, chain.from_iterable(results), strict=True))
        return [found.get(row, {}) for row in range(len(sentences))]

    def _marginals_of(self, sentences: Sequence[Tokens]) -> list[dict[str, float]]:
        batch = self.chart_alone.lay_out(sentences)
        with explaining_new_words(batch.source):
            return word_marginals(batch.chart().fill(keep_edges=True), self.config.sharpness)

    def _applied_at(self, level: Level) -> list[Any]:
        return [self.features[name] for name, each in self.placements.items() if level in each.applied]

    def _lists_of(
        self, lengths: Sequence[int], depth: int, job: Callable[[list[int]], Lists], is_forced: bool = False
    ) -> Lists:
        """What `job` gives for batches of sentences, in the old order. A length of 0 gets an empty entry."""
        order, results = self.in_batches(lengths, depth, job, is_forced)
        empty = [row for row, length in enumerate(lengths) if not length]
        return Lists.concatenate([self._nothing(len(empty)), *results]).select(inverse(empty + order))

    def in_batches(
        self, lengths: Sequence[int], depth: int, job: Callable[[list[int]], T], is_forced: bool = False
    ) -> tuple[list[int], list[T]]:
        """The indices of all `lengths` above 0, and what `job` gives for consecutive runs of those."""
        workers = 1
        if self.device.type == "cpu" and sum(lengths) >= _MUCH_WORK:
            kernels.load()
            workers = self.threads
        formalism, state_features = self.formalism, self._applied_at(Level.STATE)
        is_grouped = self._keeps_groups() and not is_forced
        is_compiled = not formalism.grouped_chart and can_search(state_features, self.config, self.device)
        self.table.for_search_on(self.device)  # The batches get what it leaves of the memory.
        batches = plan_batches(
            lengths,
            self.config,
            nbest=depth,
            at_least=workers,
            state_bytes=sum(each.state_bytes for each in self._applied_at(Level.PREFIX)),
            word_bytes=formalism.grouped_word_bytes if is_grouped else formalism.word_bytes,
            keeps_charts=not (is_grouped and is_compiled),
            device=self.device,
        )
        return list(chain.from_iterable(batches)), run_batches(torch.inference_mode()(job), batches, workers)

    def _keeps_groups(self) -> bool:
        """Whether the chart alone searches, and no feature needs the options at each of their places."""
        is_all_searched = len(self.searched) == len(self.features) and not self.config.direction
        return is_all_searched and all(
            each.ignores_context or form_of(each) for each in self.features.values()
        )

    def _nothing(self, sentences: int) -> Lists:
        return Lists.of_nothing(sentences, {name: feature.size for name, feature in self.features.items()})

    def _underived(self, sentences: int) -> Lists:
        return self._nothing(sentences).first(0)
