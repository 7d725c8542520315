"""`lmsmt evaluate`"""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from lmsmt.cli.commands.evaluate import Config, score
from lmsmt.metrics.corpus import FURTHER_METRICS, MAIN_METRICS, reported_metrics
from lmsmt.metrics.gold import attachment

_GAIN = "gain {gain:+.2f}, 95% interval {low:+.2f} to {high:+.2f}, p = {p:.4f}"
_TITLES = MAIN_METRICS | {"aer": "AER", "precision": "precision", "recall": "recall"} | attachment.TITLES


def main(config: Config) -> dict[str, Any]:
    scores = score(config)
    lines = _frame_lines(scores) if config.frames else _lines(scores, config.metric)
    print(json.dumps(scores) if config.json else "\n".join(lines))
    return scores


def _lines(scores: dict[str, Any], metric: str) -> Iterator[str]:
    titles = reported_metrics(metric)
    main_scores = format_scores(scores, {metric: titles[metric]} | _TITLES)
    yield f"{main_scores}  {scores.get('signature', '')}".rstrip()
    if "gain" in scores:
        yield f"{titles[metric]} {_GAIN.format_map(scores)}"
        if scores["detectable"]:
            yield f"This text can show a gain of about {scores['detectable']:.2f} {titles[metric]} or more."
    if "signatures" in scores:
        yield f"{format_scores(scores, FURTHER_METRICS)}  length ratio {scores['length_ratio']:.3f}"
        for key, signature in scores["signatures"].items():
            if key != "bleu":
                yield f"{titles[key]} signature: {signature}"


def _frame_lines(scores: dict[str, Any]) -> Iterator[str]:
    for path, found in scores["coverage"].items():
        yield f"{path}: {found['covered']:.1f}% of {found['units']} units have a frame."
        for kind in ("domain action", "speech act"):
            yield f"  Of {found[kind]['distinct']} {kind}s, the commonest cover:"
            yield from (
                f"  {share:6.1f}% {count:6}  {label}" for label, count, share in found[kind]["commonest"]
            )
    for component, each in scores.get("agreement", {}).items():
        yield f"{component.capitalize():15}{format_agreement(each)}"


def format_agreement(scores: Mapping[str, Any]) -> str:
    """The percentage and kappa."""
    kappa = "undefined" if scores["kappa"] is None else f"{scores['kappa']:.3f}"
    return f"agreement {scores['agreement']:.2f}%, kappa {kappa}"


def format_scores(scores: dict[str, Any], titles: Mapping[str, str] = _TITLES) -> str:
    """Those of the scores that have `titles`, on one line."""
    return "  ".join(f"{title} {scores[key]:.2f}" for key, title in titles.items() if key in scores)
