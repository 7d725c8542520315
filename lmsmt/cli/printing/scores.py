"""Printing scores: of translations, parses, error tags, grades and the other tools."""

import json
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from lmsmt.base.io.tables import markdown_table
from lmsmt.metrics.corpus import FURTHER_METRICS, MAIN_METRICS, reported_metrics
from lmsmt.metrics.gold import attachment

_GAIN = "gain {gain:+.2f}, 95% interval {low:+.2f} to {high:+.2f}, p = {p:.4f}"
_TITLES = MAIN_METRICS | {"aer": "AER", "precision": "precision", "recall": "recall"} | attachment.TITLES
_SHARES = "perfect {perfect:5.1f}%  acceptable {acceptable:5.1f}%  bad {bad:5.1f}%  of {grades} grades"
_DETECTION = (
    "CER {cer:.2f} (majority class {baseline_cer:.2f})  precision {precision:.2f}  recall {recall:.2f}  "
    "F {f:.2f}  F1-mult {f1_mult:.3f}  MCC {mcc:.3f}"
)
_COLUMNS = ["Constituent", "Nodes", "Ref. R-rate", "R-rate", "P", "R", "F1", "P, gaps", "R, gaps", "F1, gaps"]


def evaluate(config: Any, scores: dict[str, Any]) -> None:
    """Print the scores of `lmsmt evaluate`, with their signatures."""
    lines = _frame_lines(scores) if config.frames else _lines(scores, config.metric)
    print(json.dumps(scores) if config.json else "\n".join(lines))


def grade(config: Any, results: dict[str, Any] | None) -> None:
    """Print each system's shares of the grades, and how well the graders agree."""
    if results and config.json:
        print(json.dumps(results))
    elif results:
        for name, shares in results["systems"].items():
            print(f"{name:{max(map(len, results['systems']))}}  {_SHARES.format_map(shares)}")
        for pair in results["agreement"]:
            print(
                "Graders {} and {}:".format(*pair["graders"]),
                format_agreement(pair),
                f"on {pair['items']} items",
            )


def detect_errors(config: Any, scores: dict[str, Any] | None) -> None:
    """Print how well the errors were tagged, if there were labels to tell."""
    if scores:
        print(json.dumps(scores) if config.json else _DETECTION.format_map(scores))
        for kind, title in (("gap", "Gaps"), ("source", "Source words")):
            if f"{kind}_f" in scores and not config.json:
                print(f"{title}: F1-mult {scores[f'{kind}_f1_mult']:.3f}  MCC {scores[f'{kind}_mcc']:.3f}")


def analyze(config: Any, results: dict[str, Any]) -> None:
    """Print the tables of how constituents are reordered."""
    if config.json:
        print(json.dumps(results, ensure_ascii=False))
        return
    rows = [[*_analysis_row("All", results["all"]), None, None]]
    for rule, each in results["rules"].items():
        usual = (next(iter(each[side]), None) for side in ("reference_patterns", "system_patterns"))
        rows.append([*_analysis_row(rule, each), *usual])
    print(markdown_table([*_COLUMNS, "Usual in references", "Usual here"], rows))
    if "matching" in results:
        rates = ([name, each["nodes"], each["rate"]] for name, each in results["matching"].items())
        print(f"\n{markdown_table(['Words', 'Nodes', 'Consistent matching rate'], rates)}")


def lexicon(config: Any, scores: dict[str, float] | None) -> None:
    """Print the accuracy of an induced lexicon, if there was one to compare with."""
    if scores:
        print("Accuracy:", *(f" {name} {value:.1f}%" for name, value in scores.items()), file=sys.stderr)


def preorder(config: Any, results: dict[str, Any]) -> None:
    """Print how near the order is to that of the target, before and after."""
    for name, scores in results.items():
        print(f"{name:7}Kendall's tau {scores['tau']:.2f}  chunk {scores['chunk']:.2f}", file=sys.stderr)


def report_lines(config: Any, outcome: Any) -> None:
    """Print the `report` of a command whose standard output is taken by its text."""
    for line in outcome.report:
        print(line, file=sys.stderr)


def _analysis_row(title: str, summary: dict[str, Any]) -> list[Any]:
    rates = (summary[name] for name in ("nodes", "reference_r_rate", "system_r_rate"))
    return [title, *rates, *summary["without_gaps"].values(), *summary["with_gaps"].values()]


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
    """An agreement as its percentage and its kappa."""
    kappa = "undefined" if scores["kappa"] is None else f"{scores['kappa']:.3f}"
    return f"agreement {scores['agreement']:.2f}%, kappa {kappa}"


def format_scores(scores: dict[str, Any], titles: Mapping[str, str] = _TITLES) -> str:
    """The scores that have `titles`, on one line."""
    return "  ".join(f"{title} {scores[key]:.2f}" for key, title in titles.items() if key in scores)
