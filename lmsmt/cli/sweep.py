"""`-m`: a job for each combination of values, all checked before the first one starts."""

import re
from collections.abc import Sequence
from itertools import islice, product
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from lmsmt.cli.compose import compose_settings, is_for_hydra, split_option
from lmsmt.cli.job import config_type, show_log
from lmsmt.cli.launching import Job, launch
from lmsmt.cli.repeats import merge_repeats
from lmsmt.commands.outputs import outputs_of
from lmsmt.commands.report import PAGE, report
from lmsmt.commands.run.options import RunConfig, plan_features
from lmsmt.io.digests import digest
from lmsmt.io.errors import LmsmtError, require
from lmsmt.io.progress import log
from lmsmt.io.settings import build
from lmsmt.io.text import STANDARD_STREAM
from lmsmt.stages.cache import exclusive
from lmsmt.system.manifest import STAGES
from lmsmt.system.runtime import import_plugin

_MAX_JOBS = 10_000
_LONGEST_NAME = 100


def sweep(command: str, arguments: Sequence[str]) -> None:
    """Run all jobs, even if some fail. Those of `run` share their stages, and end in one report."""
    show_log(quiet=True)  # The options themselves may earn a warning.
    combinations = {
        name: merge_repeats(config_type(command), options)
        for name, options in job_arguments([each for each in arguments if not is_for_hydra(each)]).items()
    }
    jobs = [Job(command, name, compose_settings(command, options)) for name, options in combinations.items()]
    configs: list[Any] = [build(config_type(command), job.settings) for job in jobs]
    show_log(configs[0].quiet)
    # A recipe may choose the launcher.
    launching = [*next(iter(combinations.values())), *filter(is_for_hydra, arguments)]
    if command == "run":
        failures = _run_all(jobs, configs, launching)
    else:
        _require_own_outputs(configs)
        failures = launch(jobs, launching, None)
    for name, message in failures.items():
        log.error("%s: %s", name, message)
    require(not failures, f"{len(failures)} of {len(jobs)} jobs failed, as told above. The rest are done.")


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


def _choices(argument: str) -> list[str]:
    """The values of `KEY=A,B` or `KEY=range(N)`. Anything else has none, and is taken as without -m."""
    if argument.startswith("~"):
        return []
    try:
        override = OverridesParser.create().parse_override(f"key={split_option(argument)[1]}")
    except HydraException:
        return []
    if not override.is_sweep_override():
        return []
    advice = f"Write the values of {argument} as A,B,C or as range(START,END)."
    require(override.is_choice_sweep() or override.is_range_sweep(), advice)
    try:
        values = list(islice(override.sweep_string_iterator(), _MAX_JOBS + 1))
    except (ArithmeticError, HydraException, ValueError):  # As for a step of 0, or a range within a list.
        values = []
    require(bool(values), advice)
    # Hydra's grammar escapes what is special to it, and quotes what has spaces.
    return [each if each[:1] in "[{'\"" else re.sub(r"\\(.)", r"\1", each) for each in values]


def _name(values: str) -> str:
    """It names a directory, and a row of the report."""
    name = re.sub(r"[^\w.,=+-]+", "_", values).strip("_")[:_LONGEST_NAME]
    return (name if name == values else f"{name}-{digest([values])[:6]}") or "run"


def _run_all(jobs: list[Job], configs: list[RunConfig], launching: list[str]) -> dict[str, str]:
    out = configs[0].out
    require(
        all(each.out == out for each in configs), "Give a sweep one out=. Each job gets a directory in it."
    )
    for job, config in zip(jobs, configs, strict=True):
        for plugin in config.plugins:
            import_plugin(plugin)
        plan_features(config)
        job.settings.update(out=str(out / job.name), cache=str(config.cache or out / STAGES))
    with exclusive(out):
        failures = launch(jobs, launching, out)
        finished = [out / job.name for job in jobs if job.name not in failures]
        try:
            if finished:
                print(f"{report(out / PAGE, finished).markdown}\n\nThe report is {out / PAGE}")
        except LmsmtError as error:  # Sweeping over data sets is no mistake.
            log.warning("The sweep has no report of its own: %s", error)
    return failures


def _require_own_outputs(configs: list[Any]) -> None:
    written: set[Path] = set()
    for config in configs:
        for name, path in outputs_of(config).items():
            require(
                path not in written or str(path) == STANDARD_STREAM or path.is_char_device(),
                f"Two jobs would write {path}. Put a swept option into its name: '{name}=FILE.${{KEY}}'.",
            )
            written.add(path)
