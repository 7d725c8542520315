"""The translation edit rate (Snover et al. 2006), whose edits sacreBLEU counts."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property
from itertools import chain
from statistics import fmean
from typing import Any

import torch
from numpy.typing import NDArray

from lmsmt.base.parallel.workers import map_slices
from lmsmt.base.tensors import kernels
from lmsmt.metrics import sacre
from lmsmt.metrics.edits.error_rates import error_rate
from lmsmt.metrics.metric import Metric
from lmsmt.metrics.registry import register
from lmsmt.metrics.score import Score, cut_mark
from lmsmt.metrics.tokenization import characters, unspaced_script

_LINES_PER_JOB = 100
_MUCH_WORK = 15_000  # Characters. Less takes no longer than loading Numba does.
_MOST_TOKENS = 1000  # sacreBLEU fills up to a thousand tables of the square of a sentence's length.


@register("ter")
class Ter(Metric):
    """sacreBLEU's default TER, which parts words at spaces alone, unless the text has no spaces.

    Chinese and Japanese then get its settings for them. It has none for Thai and like scripts, which are
    split into characters first. The statistics are the edits, and the mean length of the references.
    """

    title = "TER"
    lower_is_better = True

    def count(self, sentence: int, translation: str) -> Sequence[float]:
        from sacrebleu.metrics.lib_ter import translation_edit_rate

        words = self._split(translation)[:_MOST_TOKENS]
        options = [each[:_MOST_TOKENS] for each in self._references[sentence]]
        return min(translation_edit_rate(words, each)[0] for each in options), fmean(map(len, options))

    def statistics(self, sentences: NDArray, translations: Sequence[str]) -> NDArray:
        with _fastest_distance(translations):
            return super().statistics(sentences, translations)

    def score(self, totals: NDArray) -> NDArray:
        return error_rate(totals)

    def measure(self, translations: Sequence[str], with_margin: bool) -> Score:
        def line(words: list[str]) -> str:
            return " ".join(words[:_MOST_TOKENS])

        found, metric = list(map(self._split, translations)), self._sacrebleu()
        mark = cut_mark(self.title, _MOST_TOKENS, found, self._references)
        metric.tokenizer = str  # Its work is done.
        wanted = [list(map(line, each)) for each in self._references]
        score = sacre.measure(_on_all_cores(metric), list(map(line, found)), wanted, with_margin)
        return replace(score, signature=score.signature + mark)

    def _split(self, line: str) -> list[str]:
        return self._tokenizer(" ".join(characters(line)) if self._script == "other" else line).split()

    def _sacrebleu(self) -> Any:
        from sacrebleu.metrics import TER

        metric: Any = TER(normalized=self._script == "cjk", asian_support=self._script == "cjk")
        if self._script == "other":
            metric.tokenizer_signature = "char+tercom"
        return metric

    @cached_property
    def _script(self) -> str | None:
        return unspaced_script(chain(*self.text.references)) if self.text.tokenize in ("zh", "char") else None

    @cached_property
    def _tokenizer(self) -> Any:
        return self._sacrebleu().tokenizer

    @cached_property
    def _references(self) -> list[list[list[str]]]:
        return [list(map(self._split, lines)) for lines in self.text.references]


def _on_all_cores(metric: Any) -> Any:
    """sacreBLEU's TER `metric`, changed to share its sentences among workers.

    On long sentences, sacreBLEU's TER takes longer than translating them. It has no hook for workers.
    """
    extract = metric._extract_corpus_statistics

    def extract_in_parts(hypotheses: Sequence[str], references: Sequence[Sequence[str]]) -> list[Any]:
        def work(rows: slice) -> list[Any]:
            return extract(hypotheses[rows], [lines[rows] for lines in references])

        with _fastest_distance(hypotheses):
            return map_slices(work, len(hypotheses), _LINES_PER_JOB, torch.get_num_threads(), "TER")

    metric._extract_corpus_statistics = extract_in_parts
    return metric


def _fastest_distance(hypotheses: Sequence[str]) -> AbstractContextManager[None]:
    if sum(map(len, hypotheses)) < _MUCH_WORK or not kernels.load():
        return nullcontext()
    from lmsmt.metrics.edits.compiled import faster_ter

    return faster_ter()
