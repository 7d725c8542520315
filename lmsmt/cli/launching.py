"""Handing the jobs of a sweep to one of Hydra's launchers: this process, others beside it, or Slurm."""

import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import submitit
from hydra import compose
from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig
from submitit.core.utils import UncompletedJobError

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.parallel import team
from lmsmt.base.parallel.gpus import visible_gpus
from lmsmt.base.progress import log
from lmsmt.base.provenance.invocation import Invocation
from lmsmt.cli.compose import composing, literal
from lmsmt.cli.job import execute

Multirun = Callable[[Callable[[DictConfig], Any], Sequence[str]], Any]
"""Runs a task for each job of some sweeps, which are in Hydra's grammar."""

# The jobs have their own directories and logs.
_NOTHING_ELSE = [
    "hydra.sweep.subdir=.",
    "hydra.output_subdir=null",
    "hydra/job_logging=none",
    "hydra/hydra_logging=none",
]


@dataclass(frozen=True)
class Job:
    """One command of a sweep."""

    name: str
    invocation: Invocation
    gpus: str | None = None  # For CUDA_VISIBLE_DEVICES, where the launcher would hide them all.

    def __call__(self) -> Any:
        """Run the job. Return its results, or else its refusal as an `LmsmtError`."""
        if self.gpus:
            os.environ["CUDA_VISIBLE_DEVICES"] = self.gpus
        if "SUBMITIT_EXECUTOR" in os.environ and submitit.JobEnvironment().num_tasks > 1:
            submitit.helpers.TorchDistributedEnvironment().export(
                set_cuda_visible_devices=False, overwrite=True
            )
        log.info("Job %s", self.name)
        has_table = self.invocation.command == "run"  # That then stands alone on standard output.
        try:
            with redirect_stdout(sys.stderr) if has_table else nullcontext():
                return team.lead(lambda: execute(self.invocation))
        except BrokenPipeError:
            raise
        except (LmsmtError, OSError) as error:
            return LmsmtError(str(error))


def launch(jobs: Sequence[Job], arguments: Sequence[str], directory: Path | None) -> dict[str, Any]:
    """Wait for all jobs, and give what each returns by its name. `arguments` choose the launcher."""
    with launcher(jobs[0].invocation.command, arguments, directory) as (multirun, gpus_of):
        jobs = [replace(job, gpus=gpus_of(number)) for number, job in enumerate(jobs)]
        batches = multirun(lambda config: jobs[config.job](), [f"++job=range({len(jobs)})"])
    results = [each.return_value for batch in batches for each in batch]
    return {job.name: result for job, result in zip(jobs, results, strict=True)}


@contextmanager
def launcher(
    command: str, arguments: Sequence[str], directory: Path | None
) -> Iterator[tuple[Multirun, Callable[[int], str | None]]]:
    """Set up Hydra's sweeper and launcher. Yield what starts them, and what tells the GPUs of job N."""
    where = [f"hydra.sweep.dir={literal(str(directory))}"] if directory else []
    with composing(command, [*_NOTHING_ELSE, *where, *arguments]) as (name, overrides):
        hydra = compose(name, overrides, return_hydra_config=True).hydra
        overrides += ["hydra.sweeper.params=null"] * bool(
            hydra.sweeper.get("params")
        )  # They are arguments by now.
        require(
            "Slurm" not in hydra.launcher._target_ or bool(shutil.which("sbatch")),
            "This machine has no Slurm. Leave out -m, or use hydra/launcher=basic or submitit_local.",
        )
        if "Slurm" in hydra.launcher._target_:
            os.environ.setdefault("SLURM_KILL_BAD_EXIT", "1")  # srun then ends all tasks when one fails.
        is_local = "LocalLauncher" in hydra.launcher._target_
        gpus_of = partial(
            _gpus_of, visible_gpus() if is_local else [], hydra.launcher.get("tasks_per_node", 1)
        )
        logs = Path(hydra.sweep.dir) / ".submitit"
        if "submitit" in hydra.launcher._target_:
            log.info("Waiting for the jobs, whose logs are in %s", logs)

        def multirun(task: Callable[[DictConfig], Any], sweeps: Sequence[str]) -> Any:
            instance: Any = GlobalHydra.instance().hydra
            return instance.multirun(name, task, [*overrides, *sweeps], False)

        try:
            yield multirun, gpus_of
        except UncompletedJobError as error:
            cause = " ".join(str(error).strip().splitlines()[:1])
            raise LmsmtError(f"{cause} See the logs in {logs}. The same command resumes.") from None


def _gpus_of(gpus: Sequence[str], tasks: int, job: int) -> str | None:
    """Deal this machine's GPUs out in turn, one for each task of each job."""
    if not gpus:
        return None
    return ",".join(dict.fromkeys(gpus[(job * tasks + task) % len(gpus)] for task in range(tasks)))
