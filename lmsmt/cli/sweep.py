"""`-m`: a job for each combination of values, all checked before the first one starts."""

import re
from collections.abc import Sequence
from itertools import islice, product
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.digests import digest
from lmsmt.base.io.text import STANDARD_STREAM
from lmsmt.base.progress import log, show_log
from lmsmt.base.provenance.plugins import import_plugins
from lmsmt.base.settings import build
from lmsmt.cli.commands.outputs import outputs_of
from lmsmt.cli.commands.report import PAGE, report
from lmsmt.cli.commands.run.options import RunConfig, plan_features
from lmsmt.cli.compose import compose_invocation, hydra_settings, is_for_hydra, split_option
from lmsmt.cli.flags import Flags
from lmsmt.cli.job import config_type
from lmsmt.cli.launching import Job, launch
from lmsmt.cli.repeats import merge_repeats
from lmsmt.cli.searching import search
from lmsmt.cli.showing import show
from lmsmt.experiment.stages.cache import exclusive
from lmsmt.system.manifest import STAGES

_MAX_JOBS = 10_000
_LONGEST_NAME = 100


def sweep(command: str, flags: Flags, as_typed: Sequence[str]) -> dict[str, Any]:
    """Run all jobs, even if some fail, and give their results by name.

    Those of `run` share their stages, and end in one report.
    """
    show_log(quiet=True)  # The options themselves may earn a warning.
    for_hydra = list(filter(is_for_hydra, flags.options))
    own = [each for each in flags.options if not is_for_hydra(each)]
    if any(each.lstrip("+").startswith("hydra.run.") for each in for_hydra):
        log.warning("hydra.run.dir has no effect. For a run, give out=DIR.")
    # A recipe may choose the sweeper, and list what is swept. The command line overrules it.
    hydra = hydra_settings(command, [*(each for each in own if not _is_swept(each)), *for_hydra])
    given = {split_option(each)[0] for each in own if not each.startswith("~")}
    listed = hydra.sweeper.get("params") or {}
    own += [f"{key}={values}" for key, values in listed.items() if key.lstrip("+") not in given]
    if not hydra.sweeper._target_.endswith("BasicSweeper"):
        require(command == "run", "A sweeper searches on the dev score of lmsmt run. Drop hydra/sweeper=.")
        require(not flags.only_shows, "A sweeper chooses its jobs as it goes. Use --cfg job without -m.")
        fixed = merge_repeats(RunConfig, [each for each in own if not _is_swept(each)])
        return search(fixed, list(filter(_is_swept, own)), for_hydra, as_typed)

    combinations = {
        name: merge_repeats(config_type(command), each) for name, each in job_arguments(own).items()
    }
    jobs = [Job(name, compose_invocation(command, each, as_typed)) for name, each in combinations.items()]
    configs: list[Any] = [build(config_type(command), job.invocation.settings) for job in jobs]
    show_log(configs[0].quiet)
    for config in configs:
        import_plugins(config.plugins)
        config.check_choices()
        if command == "run":
            plan_features(config)
    if command == "run":
        jobs = _in_own_directories(jobs, configs)
    if flags.only_shows:
        return {job.name: _show(job) for job in jobs}
    launching = [*next(iter(combinations.values())), *for_hydra]  # A recipe may choose the launcher.
    if command == "run":
        results = _run_all(jobs, configs[0].out, launching)
    else:
        _require_own_outputs(configs)
        results = launch(jobs, launching, None)
    failures = {name: each for name, each in results.items() if isinstance(each, LmsmtError)}
    for name, message in failures.items():
        log.error("%s: %s", name, message)
    require(not failures, f"{len(failures)} of {len(jobs)} jobs failed, as told above. The rest are done.")
    return results


def job_arguments(arguments: Sequence[str]) -> dict[str, list[str]]:
    """The arguments of each job, by its name. In them, `${KEY}` stands for the job's value of a swept key."""
    swept = {place: values for place, argument in enumerate(arguments) if (values := _choices(argument))}
    keys, jobs = [split_option(arguments[place])[0] for place in swept], dict[str, list[str]]()
    for combination in product(*swept.values()):
        require(len(jobs) < _MAX_JOBS, f"The sweep has over {_MAX_JOBS} jobs. Split it.")
        own = list(arguments)
        for place, key, value in zip(swept, keys, combination, strict=True):
            own = [each.replace(f"${{{key}}}", value) for each in own]
            own[place] = f"{key}={value}"
        jobs[_name(",".join(own[place] for place in swept))] = own
    return jobs


def _is_swept(argument: str) -> bool:
    return _sweep_of(argument) is not None


def _sweep_of(argument: str) -> Override | None:
    """The argument as Hydra reads it, if it has several values. Anything else is taken as without -m."""
    if argument.startswith("~"):
        return None
    try:
        override = OverridesParser.create().parse_override(f"key={split_option(argument)[1]}")
    except HydraException:
        return None
    return override if override.is_sweep_override() else None


def _choices(argument: str) -> list[str]:
    """The values of `KEY=A,B` or `KEY=range(N)`. Anything else has none."""
    if (override := _sweep_of(argument)) is None:
        return []
    advice = f"Write the values of {argument} as A,B,C or as range(START,END)."
    require(
        override.is_choice_sweep() or override.is_range_sweep(),
        f"{advice} An interval needs hydra/sweeper=optuna.",
    )
    try:
        values = list(islice(override.sweep_string_iterator(), _MAX_JOBS + 1))
    except (ArithmeticError, HydraException, ValueError):  # As for a step of 0, or a range within a list.
        values = []
    require(bool(values), advice)
    # Hydra's grammar escapes what is special to it, and quotes what has spaces.
    return [each if each[:1] in "[{'\"" else re.sub(r"\\(.)", r"\1", each) for each in values]


def _name(values: str) -> str:
    """A job's name, made from its swept `values`. It names a directory and a row of the report."""
    name = re.sub(r"[^\w.,=+-]+", "_", values).strip("_")[:_LONGEST_NAME]
    return (name if name == values else f"{name}-{digest([values])[:6]}") or "run"


def _show(job: Job) -> dict[str, Any]:
    print(f"--- # {job.name}")
    return show(job.invocation)


def _in_own_directories(jobs: list[Job], configs: list[RunConfig]) -> list[Job]:
    """The jobs of `run`, each with a directory in `out` and all with one cache."""
    out, placed = configs[0].out, []
    require(
        all(each.out == out for each in configs), "Give a sweep one out=. Each job gets a directory in it."
    )
    for job, config in zip(jobs, configs, strict=True):
        places = {"out": str(out / job.name), "cache": str(config.cache or out / STAGES)}
        placed.append(Job(job.name, job.invocation.changed(places)))
    return placed


def _run_all(jobs: list[Job], out: Path, launching: list[str]) -> dict[str, Any]:
    with exclusive(out):
        results = launch(jobs, launching, out)
        finished = [out / name for name, each in results.items() if not isinstance(each, LmsmtError)]
        try:
            if finished:
                print(f"{report(out / PAGE, finished).markdown}\n\nThe report is {out / PAGE}")
        except LmsmtError as error:  # Sweeping over data sets is no mistake.
            log.warning("The sweep has no report of its own: %s", error)
    return results


def _require_own_outputs(configs: list[Any]) -> None:
    written: set[Path] = set()
    for config in configs:
        for name, path in outputs_of(config).items():
            require(
                path not in written or str(path) == STANDARD_STREAM or path.is_char_device(),
                f"Two jobs would write {path}. Put a swept option into its name: '{name}=FILE.${{KEY}}'.",
            )
            written.add(path)
