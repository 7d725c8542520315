"""The scores that are reported for a translated text."""

import json
from collections.abc import Sequence
from statistics import fmean, pstdev
from typing import Any

import numpy as np
import torch

from lmsmt.corpus.languages import base_language
from lmsmt.io.errors import require, require_choice
from lmsmt.io.progress import log
from lmsmt.metrics.bleu import References
from lmsmt.metrics.ribes import ribes
from lmsmt.metrics.significance import paired_bootstrap
from lmsmt.parallel.workers import map_slices

TOKENIZATIONS = ("none", "13a", "intl", "zh", "char")
METRICS = {"bleu": "BLEU", "chrf": "chrF", "ter": "TER", "ribes": "RIBES"}

_SAMPLES = 1000
_LINES_PER_JOB = 100
_MOST_TOKENS = 250  # TER and RIBES take cubic time.


def tokenization_for(language: str) -> str:
    """The sacreBLEU tokeniser for raw text in `language`."""
    return {"zh": "zh", "ja": "char", "th": "char"}.get(base_language(language), "13a")


def reported_tokenization(signature: str) -> str:
    """The one that `evaluate` gave this signature for."""
    return dict(field.split(":") for field in signature.split("|"))["tok"]


def evaluate(
    hypotheses: Sequence[str], references: Sequence[Sequence[str]], tokenize: str, margins: bool = False
) -> dict[str, Any]:
    """BLEU, chrF, TER and RIBES from 0 to 100, and BLEU's sacreBLEU signature.

    `references` holds one list of lines for each reference. After the first, a blank line is no reference.
    `margins` adds half the width of each 95% interval: by the bootstrap, or for RIBES by its standard error.
    """
    from sacrebleu.metrics import BLEU, CHRF, TER  # Slow to import, and translating does without it.

    require_choice("tokenisation", tokenize, TOKENIZATIONS)
    require(len(hypotheses) > 0, "There are no sentences to evaluate.")
    given: list[Any] = [references[0], *([line or None for line in lines] for lines in references[1:])]
    bleu = BLEU(tokenize=tokenize, force=True)
    tokenized = [_shortened(bleu.tokenizer(line)) for line in hypotheses]
    tokenized_references: list[Any] = [
        [line and _shortened(bleu.tokenizer(line)) for line in lines] for lines in given
    ]
    order_scores = [
        max(ribes(hypothesis.split(), option.split()) for option in options if option is not None)
        for hypothesis, *options in zip(tokenized, *tokenized_references, strict=True)
    ]
    samples = _SAMPLES if margins else 1
    scores = {
        "bleu": bleu.corpus_score(hypotheses, given, samples),
        "chrf": CHRF().corpus_score(hypotheses, given, samples),
        "ter": _on_all_cores(TER()).corpus_score(tokenized, tokenized_references, samples),
    }
    bleu.n_bootstrap = bleu.seed = None  # The signature is that of the score.
    results: dict[str, Any] = {name: each.score for name, each in scores.items()}
    results |= {"ribes": 100 * fmean(order_scores), "signature": str(bleu.get_signature())}
    if margins:
        results["margins"] = {name: _margin(each) for name, each in scores.items()}
        results["margins"]["ribes"] = 196 * pstdev(order_scores) / len(order_scores) ** 0.5
    return results


def _on_all_cores(metric: Any) -> Any:
    """On long sentences, sacreBLEU's TER takes longer than translating them. It has no hook for workers."""
    extract = metric._extract_corpus_statistics

    def extract_in_parts(hypotheses: Sequence[str], references: Sequence[Sequence[str]]) -> list[Any]:
        def work(rows: slice) -> list[Any]:
            return extract(hypotheses[rows], [lines[rows] for lines in references])

        return map_slices(work, len(hypotheses), _LINES_PER_JOB, torch.get_num_threads(), "TER")

    metric._extract_corpus_statistics = extract_in_parts
    return metric


def _shortened(line: str) -> str:
    tokens = line.split()
    if len(tokens) <= _MOST_TOKENS:
        return line
    log.warning("TER and RIBES count only the first %d tokens of a longer line.", _MOST_TOKENS)
    return " ".join(tokens[:_MOST_TOKENS])


def _margin(score: Any) -> float:
    """sacreBLEU tells it only in print, and not at all for a score of 0."""
    return json.loads(score.format(3, signature="a:b", is_json=True)).get("confidence_var", 0.0)


def compare(
    runs: Sequence[Sequence[str]],
    baseline_runs: Sequence[Sequence[str]],
    references: Sequence[Sequence[str]],
    tokenize: str,
) -> dict[str, float]:
    """`paired_bootstrap` for the lines of each run of a system, and of a baseline."""
    from sacrebleu.metrics import BLEU

    tokenizer = BLEU(tokenize=tokenize).tokenizer
    judges = [
        References([tokenizer(line).split() for line in (first, *filter(None, others))])
        for first, *others in zip(*references, strict=True)
    ]
    system, baseline = (
        [
            [judge.statistics(tokenizer(line).split()) for judge, line in zip(judges, run, strict=True)]
            for run in each
        ]
        for each in (runs, baseline_runs)
    )
    return paired_bootstrap(np.array(system), np.array(baseline))
