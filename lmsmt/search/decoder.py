"""From tokenised sentences to their best translations."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice

import torch

from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.io.errors import LmsmtError, require, require_at_least
from lmsmt.io.progress import progress
from lmsmt.phrases.table import PhraseTable
from lmsmt.search import pieces
from lmsmt.search.batching import plan_batches
from lmsmt.search.cells import Cells
from lmsmt.search.chart import Chart
from lmsmt.search.config import SearchConfig
from lmsmt.search.derivations import trace
from lmsmt.search.feature import Feature
from lmsmt.search.inputs import Source, find_options
from lmsmt.search.model import Scorer, Weights, is_searchable
from lmsmt.search.nbest import distinct_best
from lmsmt.search.translation import Translation, Tree, read_out
from lmsmt.tensors import take


@dataclass(frozen=True)
class Decoder:
    """A model and the way to search it. The features must be on `device` already."""

    table: PhraseTable
    vocabularies: Vocabularies
    features: Mapping[str, Feature]
    weights: Weights
    config: SearchConfig
    device: torch.device
    threads: int = 1

    def decode(
        self, sentences: Sequence[Tokens], nbest: int = 1, trees: bool = False
    ) -> list[list[Translation]]:
        """Up to `nbest` distinct translations of each sentence, best first. An empty sentence has one."""
        require_at_least(1, nbest=nbest)
        for number, tokens in enumerate(sentences, 1):
            require_translatable(tokens, f"Sentence {number}")
        cut = [pieces.cut(tokens, self.config.max_length) for tokens in sentences]
        flat = [piece for each in cut for piece in each]
        found: list[list[Translation]] = [[] for _ in flat]
        with progress(None, "Decoding", "sentence", len(flat)) as bar:
            for batch, lists in self._run_batches(flat, nbest, trees):
                for index, translations in zip(batch, lists, strict=True):
                    found[index] = translations
                bar.update(len(batch))
        results = iter(found)
        return [
            pieces.join(each, list(islice(results, len(each))), nbest) if each else [self._nothing(trees)]
            for each in cut
        ]

    def _nothing(self, trees: bool) -> Translation:
        zeros = {name: [0.0] * feature.size for name, feature in self.features.items()}
        return Translation((), 0.0, zeros, [], tree=Tree((), ()) if trees else None)

    def _run_batches(
        self, sentences: list[Tokens], nbest: int, trees: bool
    ) -> Iterator[tuple[list[int], list[list[Translation]]]]:
        """Each thread takes whole batches: most operations are too small to share among threads."""

        def run(batch: list[int]) -> tuple[list[int], list[list[Translation]]]:
            return batch, self._decode_or_split([sentences[index] for index in batch], nbest, trees)

        workers = self.threads if self.device.type == "cpu" else 1
        batches = plan_batches(
            [len(tokens) for tokens in sentences], self.config, self._depth(nbest), workers
        )
        previous = torch.get_num_threads()
        torch.set_num_threads(1)
        pool = ThreadPoolExecutor(workers, initializer=torch.set_num_threads, initargs=(1,))
        try:
            yield from (pool.map if min(workers, len(batches)) > 1 else map)(run, batches)
        finally:
            pool.shutdown(cancel_futures=True)
            torch.set_num_threads(previous)

    def _depth(self, nbest: int) -> int:
        """How many translations the search must deliver."""
        return nbest if all(map(is_searchable, self.features.values())) else max(nbest, self.config.rescore)

    def _decode_or_split(self, sentences: list[Tokens], nbest: int, trees: bool) -> list[list[Translation]]:
        try:
            return self.decode_batch(sentences, nbest, trees)
        except torch.OutOfMemoryError:
            if len(sentences) == 1:
                raise LmsmtError(
                    f"A sentence of {len(sentences[0])} words does not fit into the device's memory. "
                    "Lower search.beam or search.max_length."
                ) from None
        # Outside the handler, whose traceback would keep the failed batch's tensors alive.
        half = len(sentences) // 2
        return [
            each
            for part in (sentences[:half], sentences[half:])
            for each in self._decode_or_split(part, nbest, trees)
        ]

    @torch.inference_mode()
    def decode_batch(
        self, sentences: Sequence[Tokens], nbest: int = 1, trees: bool = False
    ) -> list[list[Translation]]:
        """`decode` for non-empty sentences that go into one chart."""
        depth = self._depth(nbest)
        source = Source.encode(sentences, self.vocabularies, self.device)
        options = find_options(source, self.table, self.config.options)
        scorer = Scorer(self.features, self.weights, source)
        cells = Cells(source.words, self.config.max_inversion, int(self.table.longest_source))
        chart = Chart(cells, options, scorer, self.config, keep_edges=depth > 1)
        scorer.require_finite()
        if depth > 1:
            steps, roots, scores = distinct_best(chart, options.target.words, depth)
        else:
            steps, roots, scores = (
                chart.hypotheses.step,
                chart.roots,
                take(chart.hypotheses.score, chart.roots),
            )
        derivations = trace(steps, roots, cells.spans, options)
        values, unseen = scorer.from_scratch(derivations)
        scorer.require_finite()
        lists = read_out(derivations, scores + unseen, values, source, self.vocabularies.target.words, trees)
        return [translations[:nbest] for translations in lists]


def require_translatable(tokens: Tokens, where: str) -> None:
    """Refuse a sentence beyond the hard limit. `where` names it."""
    require(
        len(tokens) <= pieces.MAX_SENTENCE_LENGTH,
        f"{where} has {len(tokens)} tokens, "
        f"and the limit is {pieces.MAX_SENTENCE_LENGTH}. Put one sentence on each line.",
    )
