"""BLEU, chrF and TER, which sacreBLEU computes. It is slow to import, so each function does that itself."""

import json
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import chain, zip_longest
from typing import Any

import torch

from lmsmt.metrics.score import Score, first_tokens
from lmsmt.metrics.tokenization import unspaced_script
from lmsmt.parallel.workers import map_slices
from lmsmt.tensors import twins

Options = Sequence[Sequence[str]]
"""The references of each sentence."""

_SAMPLES = 1000
_LINES_PER_JOB = 100
_MUCH_WORK = 15_000  # Characters. Less takes no longer than loading Numba does.
_MOST_TER_TOKENS = 1000  # sacreBLEU fills up to a thousand tables of the square of a sentence's length.


def splitter(tokenize: str) -> Callable[[str], list[str]]:
    """What gives the tokens that BLEU counts."""
    from sacrebleu.metrics import BLEU

    tokenizer = BLEU(tokenize=tokenize).tokenizer
    return lambda line: tokenizer(line).split()


def bleu_score(hypotheses: Sequence[str], references: Options, tokenize: str, margin: bool) -> Score:
    from sacrebleu.metrics import BLEU

    return _score(BLEU(tokenize=tokenize, force=True), hypotheses, references, margin)


def chrf_score(hypotheses: Sequence[str], references: Options, margin: bool) -> Score:
    from sacrebleu.metrics import CHRF

    return _score(CHRF(), hypotheses, references, margin)


def ter_score(hypotheses: Sequence[str], references: Options, tokenize: str, margin: bool) -> Score:
    """sacreBLEU's default TER, which parts words at spaces alone, unless the text has no spaces.

    Chinese and Japanese then get its settings for them. It has none for Thai and like scripts, which are
    split into characters first.
    """
    from sacrebleu.metrics import TER

    script = unspaced_script(chain(*references)) if tokenize in ("zh", "char") else None
    metric: Any = TER(normalized=script == "cjk", asian_support=script == "cjk")
    own, characters = metric.tokenizer, splitter("char")
    if script == "other":
        metric.tokenizer_signature = "char+tercom"

    def split(line: str) -> list[str]:
        return own(" ".join(characters(line)) if script == "other" else line).split()

    found, wanted, mark = first_tokens(
        "TER", _MOST_TER_TOKENS, list(map(split, hypotheses)), [list(map(split, each)) for each in references]
    )
    metric.tokenizer = str  # Its work is done.
    score = _score(
        _on_all_cores(metric),
        list(map(" ".join, found)),
        [list(map(" ".join, each)) for each in wanted],
        margin,
    )
    return replace(score, signature=score.signature + mark)


def _score(metric: Any, hypotheses: Sequence[str], references: Options, margin: bool) -> Score:
    score = metric.corpus_score(hypotheses, list(zip_longest(*references)), _SAMPLES if margin else 1)
    counts = set(map(len, references))
    metric.num_refs = counts.pop() if len(counts) == 1 else -1  # Workers count them in their own copies.
    metric.n_bootstrap = metric.seed = None  # The signature is that of the score.
    # sacreBLEU tells the margin only in print, and not at all for a score of 0.
    printed = json.loads(score.format(3, signature="a:b", is_json=True))
    return Score(score.score, str(metric.get_signature()), printed.get("confidence_var", 0.0))


def _on_all_cores(metric: Any) -> Any:
    """On long sentences, sacreBLEU's TER takes longer than translating them. It has no hook for workers."""
    extract = metric._extract_corpus_statistics

    def extract_in_parts(hypotheses: Sequence[str], references: Sequence[Sequence[str]]) -> list[Any]:
        def work(rows: slice) -> list[Any]:
            return extract(hypotheses[rows], [lines[rows] for lines in references])

        with _fastest_distance(hypotheses):
            return map_slices(work, len(hypotheses), _LINES_PER_JOB, torch.get_num_threads(), "TER")

    metric._extract_corpus_statistics = extract_in_parts
    return metric


def _fastest_distance(hypotheses: Sequence[str]) -> AbstractContextManager[None]:
    if sum(map(len, hypotheses)) < _MUCH_WORK or not twins.load():
        return nullcontext()
    from lmsmt.metrics.compiled import faster_ter

    return faster_ter()
