"""`lmsmt grade`: blind sheets for graders, and their grades."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.io.text import describe, read_lines, require_same_length
from lmsmt.base.progress import log
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.tools.grading.grades import GRADES, HEADER, draw_items, read_grades, summarize
from lmsmt.tools.grading.sheets import write_sheet


@dataclass(frozen=True, kw_only=True)
class Config(RuntimeConfig):
    """Write a blind, shuffled sheet of translations with output=.

    The same command with sheets= reads the grades.
    """

    source: Path
    """The text that was translated."""
    inputs: list[Path]
    """The translations of each system, as [A,B]."""
    output: Path | None = None
    """The empty sheet: CSV, or TSV or an Excel workbook if the suffix is .tsv or .xlsx."""
    sheets: list[Path] = field(default_factory=list)
    """A filled sheet from each grader, as [A,B], in any form that a spreadsheet saves."""
    sentences: int = 100
    """How many source lines are drawn."""
    seed: int = 1
    """The seed for drawing and shuffling the sentences."""
    json: bool = False
    """Print the results as JSON."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, sentences=self.sentences)
        require(
            bool(self.output) != bool(self.sheets),
            "Give output=FILE to write a sheet, or sheets=[A,B] to read some.",
        )
        require(
            0 < len(set(self.inputs)) == len(self.inputs), "Name each system's file once, as inputs=[A,B]."
        )


def grade(config: Config) -> dict[str, Any] | None:
    """The results, if sheets are read."""
    source = read_lines(config.source, config.encoding)
    require(any(source), f"{describe(config.source)} has no text. Check the path.")
    outputs = {str(path): read_lines(path, config.encoding) for path in config.inputs}
    for name, lines in outputs.items():
        require_same_length(config.source, source, name, lines)
    items = draw_items(source, outputs, config.sentences, config.seed)
    if config.output is None:
        return summarize(items, [read_grades(path, items) for path in config.sheets])
    require(
        not config.output.is_file(),
        f"{config.output} exists, and may hold grades. Delete it, or name another.",
    )
    write_sheet(
        config.output,
        [HEADER, *((id, each.source, each.translation, "") for id, each in items.items())],
        GRADES,
    )
    log.info("%d translations are to be graded as perfect, ok or bad.", len(items))
    return None
