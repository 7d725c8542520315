"""Choosing between one experiment and a table of several."""

from dataclasses import dataclass
from typing import Any

from lmsmt.base.provenance.invocation import Invocation
from lmsmt.cli.commands.run.ablation import run_ablation
from lmsmt.cli.commands.run.experiment import Outcome, run_experiment
from lmsmt.cli.commands.run.options import RunConfig


@dataclass(frozen=True)
class Tables:
    """The comparison of several systems, as text and as the numbers of each row."""

    tables: str
    results: dict[str, Any]


def run(config: RunConfig) -> Outcome | Tables:
    """Build, tune and test the system of a recipe, or one for each of its variants and seeds."""
    invocation = Invocation.current()
    if not config.is_table:
        return run_experiment(invocation.settings)
    ablation = run_ablation(invocation)
    return Tables(ablation.tables, ablation.rows)
