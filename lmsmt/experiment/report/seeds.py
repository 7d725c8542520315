"""Runs that differ in their seed alone, which count as one system."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from lmsmt.experiment.report.differences import differing_options, follows_seed
from lmsmt.experiment.report.runs import Run


@dataclass(frozen=True)
class Seeds:
    """The runs of one system, which differ in their seed alone."""

    runs: list[Run]

    @property
    def name(self) -> str:
        """What the names of the runs have in common. In a sweep or a comparison that is all but the seed."""
        names = [run.name for run in self.runs]
        bare = {re.sub(r"(^|[/,])seed=?\d+(?=$|[/,])", "", name).strip(",") for name in names}
        if len(names) == 1:
            return re.sub(r"/seed\d+$", "", names[0])
        return bare.pop() if len(bare) == 1 and all(bare) else " + ".join(names)

    @property
    def tuner(self) -> str | None:
        """The name of the tuner, or None unless lmsmt has tuned the system."""
        first = self.runs[0]
        return first.config["tuner"]["name"] if first.curves.get("tuning") else None

    @property
    def outputs(self) -> list[list[str]]:
        return [run.outputs for run in self.runs]

    @property
    def repeats_itself(self) -> bool:
        """Whether the system has several runs, and all gave the same translations."""
        return len(self.runs) > 1 and all(each == self.outputs[0] for each in self.outputs)

    def spread(self, metric: str) -> float | None:
        """The highest score of the runs less the lowest, or None for a single run."""
        scores = [run.scores[metric] for run in self.runs]
        return max(scores) - min(scores) if len(scores) > 1 else None

    def mean(self, metric: str) -> tuple[float, float]:
        """The mean of a score, and of its margin."""
        scores = [run.scores for run in self.runs]
        return fmean(each[metric] for each in scores), fmean(each["margins"][metric] for each in scores)

    def figure(self, key: str, of_dev: bool = False) -> float | None:
        """The mean of a figure that some runs may lack, as another decoder's lack a dev score."""
        scores = [run.dev_scores if of_dev else run.scores for run in self.runs]
        return fmean(each[key] for each in scores) if all(key in each for each in scores) else None


def by_system(runs: Sequence[Run]) -> list[Seeds]:
    """Group `runs` into systems, in the order of their first runs.

    A seed that comes again belongs to another system.
    """
    systems: list[Seeds] = []
    for run in runs:
        same = next(
            (each for each in systems if all(_is_other_seed(run, other) for other in each.runs)), None
        )
        if same:
            same.runs.append(run)
        else:
            systems.append(Seeds([run]))
    return systems


def _is_other_seed(run: Run, other: Run) -> bool:
    differences = differing_options([run, other])
    return (
        bool(run.config and other.config)
        and "seed" in differences
        and all(follows_seed(name, values, [run, other]) for name, values in differences.items())
    )
