"""The scores that are reported for a translated text. `docs/reference/scores.md` defines each."""

from collections.abc import Callable, Sequence
from statistics import fmean, pstdev
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmsmt import __version__
from lmsmt.io.errors import require, require_choice
from lmsmt.metrics import sacre
from lmsmt.metrics.bleu import References
from lmsmt.metrics.error_rates import error_rate, error_statistics, position_independent_errors, word_errors
from lmsmt.metrics.nist import nist, nist_statistics
from lmsmt.metrics.ribes import ribes
from lmsmt.metrics.score import Score, first_tokens
from lmsmt.metrics.significance import bootstrap_margin, paired_bootstrap
from lmsmt.metrics.tokenization import TOKENIZATIONS

MAIN_METRICS = {"bleu": "BLEU", "chrf": "chrF", "ter": "TER", "ribes": "RIBES"}
FURTHER_METRICS = {"wer": "WER", "per": "PER", "nist": "NIST"}
METRICS = MAIN_METRICS | FURTHER_METRICS

_MOST_RIBES_TOKENS = 250  # It takes cubic time.


def reported_tokenization(signature: str) -> str:
    """The one that `evaluate` gave this signature for."""
    return _fields(signature)["tok"]


def evaluate(
    hypotheses: Sequence[str], references: Sequence[Sequence[str]], tokenize: str, margins: bool = False
) -> dict[str, Any]:
    """Each of `METRICS`, their `signatures`, and BLEU's once more as `signature`.

    `references` holds one list of lines for each reference, in which a blank line is no reference.
    `margins` adds half the width of each 95% interval: by the bootstrap, or for RIBES by its standard error.
    """
    require_choice("tokenisation", tokenize, TOKENIZATIONS)
    require(len(hypotheses) > 0, "There are no sentences to evaluate.")
    options, split = _of_each_sentence(references), sacre.splitter(tokenize)
    found, wanted = list(map(split, hypotheses)), [list(map(split, lines)) for lines in options]
    bleu = sacre.bleu_score(hypotheses, options, tokenize, margins)
    signature = f"nrefs:{_fields(bleu.signature)['nrefs']}|case:mixed|tok:{tokenize}|lmsmt:{__version__}"

    def summed(statistics: NDArray, score: Callable[[NDArray], NDArray]) -> Score:
        margin = bootstrap_margin(statistics, score) if margins else 0.0
        return Score(float(score(statistics.sum(0))), signature, margin)

    scores = {
        "bleu": bleu,
        "chrf": sacre.chrf_score(hypotheses, options, margins),
        "ter": sacre.ter_score(hypotheses, options, tokenize, margins),
        "ribes": _mean_ribes(found, wanted, signature),
        "wer": summed(error_statistics(word_errors, found, wanted), error_rate),
        "per": summed(error_statistics(position_independent_errors, found, wanted), error_rate),
        "nist": summed(nist_statistics(found, wanted), nist),
    }
    results: dict[str, Any] = {name: each.value for name, each in scores.items()}
    results["signature"] = bleu.signature
    results["signatures"] = {name: each.signature for name, each in scores.items()}
    if margins:
        results["margins"] = {name: each.margin for name, each in scores.items()}
    return results


def corpus_bleu(hypotheses: Sequence[str], references: Sequence[Sequence[str]], tokenize: str) -> float:
    """The BLEU of `evaluate` alone."""
    return sacre.bleu_score(hypotheses, _of_each_sentence(references), tokenize, False).value


def compare(
    runs: Sequence[Sequence[str]],
    baseline_runs: Sequence[Sequence[str]],
    references: Sequence[Sequence[str]],
    tokenize: str,
) -> dict[str, float]:
    """`paired_bootstrap` for the lines of each run of a system, and of a baseline."""
    split = sacre.splitter(tokenize)
    judges = [References(list(map(split, lines))) for lines in _of_each_sentence(references)]
    system, baseline = (
        [[judge.statistics(split(line)) for judge, line in zip(judges, run, strict=True)] for run in each]
        for each in (runs, baseline_runs)
    )
    return paired_bootstrap(np.array(system), np.array(baseline))


def _of_each_sentence(references: Sequence[Sequence[str]]) -> list[list[str]]:
    """A sentence whose references are all blank is meant to have an empty translation."""
    return [list(filter(None, lines)) or [""] for lines in zip(*references, strict=True)]


def _mean_ribes(hypotheses: list[list[str]], references: list[list[list[str]]], signature: str) -> Score:
    found, wanted, mark = first_tokens("RIBES", _MOST_RIBES_TOKENS, hypotheses, references)
    each = [
        max(ribes(words, option) for option in options) for words, options in zip(found, wanted, strict=True)
    ]
    return Score(100 * fmean(each), signature + mark, 196 * pstdev(each) / len(each) ** 0.5)


def _fields(signature: str) -> dict[str, str]:
    return dict(field.split(":") for field in signature.split("|"))
