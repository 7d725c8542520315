"""`lmsmt score`: a trained model's measures, values and examples on any parallel text."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import write_lines
from lmsmt.base.io.tables import csv_table
from lmsmt.base.progress import log
from lmsmt.cli.commands.outcome import Reported
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import ParallelText
from lmsmt.system.model import Model, Pairs
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.tables.align.carrying import read_carried


@dataclass(frozen=True, kw_only=True)
class ScoreConfig(RuntimeConfig):
    """Measure a trained model on parallel text, and write its values or its examples."""

    trained: Path
    """What lmsmt train wrote to out=, or a system."""
    feature: str | None = None
    """Which feature of a system."""
    source: Path
    """The source side, written as the training text was."""
    target: Path
    """Its translations. A pair with a blank side is left out."""
    alignment: Path | None = None
    """The links of the pairs. Unset, they are aligned as the training text was."""
    parses: Path | None = None
    """The parses of the source, if the model reads them."""
    documents: Path | None = None
    """The document id of each source line, for a topic model."""
    output: Path | None = None
    """The feature's values, on a line for each pair."""
    examples_output: Path | None = None
    """The examples that the model extracts from the text, with the line and the loss of each, as CSV."""


def score(config: ScoreConfig) -> Reported:
    """The means of the values, and for a model that has a loss, that and its own measures."""
    model = Model.load(config.trained, config.feature, device=config.device)
    require(
        model.has_examples or not config.examples_output,
        f"{model.stored.name} is not trained on examples. Drop examples_output=.",
    )
    pairs, lines, count = _read(config, model)
    values = model.values(pairs)
    means = [sum(column) / len(values) for column in zip(*values, strict=True)]
    measures = model.measures(pairs) if model.has_examples else {}

    if config.output:
        by_line = dict(zip(lines, values, strict=True))
        write_lines(config.output, (_numbers(by_line.get(line, [])) for line in range(1, count + 1)))
    if config.examples_output:
        rows = [
            {"line": line, **each}
            for line, found in zip(lines, model.examples(pairs), strict=True)
            for each in found
        ]
        titles = list(rows[0] if rows else ["line"])
        write_lines(config.examples_output, [csv_table(titles, (list(row.values()) for row in rows))])
    told = "".join(f"  {name} {value:.6g}" for name, value in measures.items())
    results: dict[str, Any] = {"pairs": len(lines), "values": means, **measures}
    return Reported(
        results, [f"{model.stored.name}: pairs {len(lines)}  mean values {_numbers(means)}{told}"]
    )


def _read(config: ScoreConfig, model: Model) -> tuple[Pairs, list[int], int]:
    """The pairs that have both sides, their line numbers, and the number of all lines."""
    text = ParallelText.read(config.source, [config.target], config.encoding)
    sides, mapping = (text.source, text.target), model.mapping
    known = Annotations.read(
        config.parses, config.documents, text.source, mapping.source.language, config.encoding
    )
    links = read_carried(config.alignment, mapping, *sides, config.encoding) if config.alignment else None
    rows = [row for row, pair in enumerate(zip(*sides, strict=True)) if all(pair)]
    require(bool(rows), f"No line of {config.source} has a translation in {config.target}. Check the paths.")
    if len(rows) < len(text.source):
        log.warning("Pairs with a blank side are left out: %d.", len(text.source) - len(rows))
    sources, targets = ([side[row] for row in rows] for side in sides)
    lines = [row + 1 for row in rows]
    pairs = model.pairs(sources, targets, links and [links[row] for row in rows], known.select(rows), lines)
    return pairs, lines, len(text.source)


def _numbers(values: Sequence[float]) -> str:
    return " ".join(f"{each:.6g}" for each in values)
