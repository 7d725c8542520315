"""`-m hydra/sweeper=optuna`: a sweeper that chooses each job by the dev scores of those before it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.atomic import read_json, write_json
from lmsmt.base.io.tables import markdown_table
from lmsmt.base.progress import show_log
from lmsmt.base.provenance.plugins import import_plugins
from lmsmt.cli.commands.report import PAGE
from lmsmt.cli.commands.run.ablation import BASE
from lmsmt.cli.commands.run.options import run_config
from lmsmt.cli.compose import compose_invocation, groups_of, hydra_settings, invocation_of, split_option
from lmsmt.cli.launching import Job, launcher
from lmsmt.experiment.stages.cache import exclusive
from lmsmt.system.manifest import STAGES

_TRIAL = "trial.json"


@dataclass(frozen=True)
class _Trial:
    """The task that the sweeper calls, in this process or on another machine."""

    keys: list[str]  # The options that are searched.
    out: Path
    cache: Path
    as_typed: Sequence[str]
    gpus_of: Callable[[int], str | None]

    def __call__(self, config: DictConfig) -> float | None:
        """The dev score. With `seeds=` it is their mean. Of a team of processes, only the leader has one."""
        hydra = HydraConfig.get()
        name = f"trial{hydra.job.num}"
        places = {"out": str(self.out / name), "cache": str(self.cache)}
        invocation = invocation_of("run", config, self.as_typed).changed(places)
        results = Job(name, invocation, self.gpus_of(hydra.job.num))()
        if isinstance(results, LmsmtError):
            raise LmsmtError(f"{name}: {results}")
        if results is None:
            return None
        run = run_config(invocation.settings)
        require(run.is_table or "dev" in results, "A sweeper searches on the dev score. Give data.dev.")
        score = results[BASE]["dev_score"] if run.is_table else results["dev"][run.metric]
        chosen = dict(split_option(each) for each in hydra.overrides.task if not each.startswith("~"))
        write_json(run.out / _TRIAL, {"options": {key: chosen[key] for key in self.keys}, "dev_score": score})
        return score


def search(
    fixed: Sequence[str], swept: Sequence[str], for_hydra: Sequence[str], as_typed: Sequence[str]
) -> dict[str, Any]:
    """Run the trials, print them with the best first, and give the options and dev score of each."""
    spaces = dict(map(split_option, swept))
    require(
        bool(spaces),
        "Say what is searched, as in 'search.beam=range(5,50)' or 'tuner.caution=interval(0,2)'.",
    )
    require("metric" not in spaces, "Scores by different metrics cannot be compared. Give one metric=.")
    config = run_config(compose_invocation("run", fixed, as_typed).settings)
    require(not config.variants, "A sweeper compares its own trials. Drop the variants, or the sweeper.")
    show_log(config.quiet)
    import_plugins(config.plugins)
    config.check_choices()
    metric = config.metric_type

    # Optuna would minimise, and draw other trials each time, so that the same command could not resume.
    sweeper, own = hydra_settings("run", [*fixed, *for_hydra]).sweeper, []
    if "direction" in sweeper:
        wanted = "minimize" if metric.lower_is_better else "maximize"
        require(
            all(each.endswith(wanted) for each in for_hydra if "hydra.sweeper.direction=" in each),
            f"A search on {metric.title} has the direction {wanted}. Drop hydra.sweeper.direction=.",
        )
        own.append(f"hydra.sweeper.direction={wanted}")
    if sweeper.get("sampler") and sweeper.sampler.get("seed", 0) is None:
        own.append(f"hydra.sweeper.sampler.seed={config.seed}")

    with (
        exclusive(config.out),
        launcher("run", [*fixed, *for_hydra, *own], config.out) as (multirun, gpus_of),
    ):
        for path in config.out.glob(
            f"trial*/{_TRIAL}"
        ):  # Those of an earlier search are no part of this one.
            path.unlink()
        task = _Trial(list(spaces), config.out, config.cache or config.out / STAGES, as_typed, gpus_of)
        multirun(
            task, [f"{'' if key in groups_of('run') else '++'}{key}={each}" for key, each in spaces.items()]
        )
        trials = {path.parent.name: read_json(path) for path in sorted(config.out.glob(f"trial*/{_TRIAL}"))}
    names = sorted(trials, key=lambda name: trials[name]["dev_score"], reverse=not metric.lower_is_better)
    rows = ([name, *trials[name]["options"].values(), f"{trials[name]['dev_score']:.2f}"] for name in names)
    print(markdown_table(["Trial", *spaces, f"Dev {metric.title}"], rows))
    print(f"\nThe report of the best is {config.out / names[0] / PAGE}")
    return {name: trials[name] for name in names}
