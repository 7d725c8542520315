"""Handing the jobs of a sweep to one of Hydra's launchers: this process, others beside it, or Slurm."""

import os
import shutil
import sys
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import submitit
from hydra import compose
from hydra.core.global_hydra import GlobalHydra
from submitit.core.utils import UncompletedJobError

from lmsmt.cli.compose import composing, literal
from lmsmt.cli.job import execute
from lmsmt.io.errors import LmsmtError, require
from lmsmt.io.progress import log
from lmsmt.parallel import team
from lmsmt.parallel.gpus import visible_gpus

# The jobs have their own directories and logs.
_NOTHING_ELSE = [
    "hydra.sweep.subdir=.",
    "hydra.output_subdir=null",
    "hydra/job_logging=none",
    "hydra/hydra_logging=none",
]


@dataclass(frozen=True)
class Job:
    """It carries its composed settings, so editing a recipe does not change the jobs that are queued."""

    command: str
    name: str
    settings: dict[str, Any]
    gpus: str | None = None  # For CUDA_VISIBLE_DEVICES, where the launcher would hide them all.

    def __call__(self) -> str | None:
        """The refusal, if there is one."""
        if self.gpus:
            os.environ["CUDA_VISIBLE_DEVICES"] = self.gpus
        if "SUBMITIT_EXECUTOR" in os.environ and submitit.JobEnvironment().num_tasks > 1:
            submitit.helpers.TorchDistributedEnvironment().export(
                set_cuda_visible_devices=False, overwrite=True
            )
        log.info("Job %s", self.name)
        try:
            with redirect_stdout(sys.stderr) if self.command == "run" else nullcontext():  # A table follows.
                team.lead(lambda: execute(self.command, self.settings))
        except BrokenPipeError:
            raise
        except (LmsmtError, OSError) as error:
            return str(error)
        return None


def launch(jobs: Sequence[Job], arguments: Sequence[str], directory: Path | None) -> dict[str, str]:
    """Wait for all jobs, and give the refusals by name. `arguments` choose the launcher."""
    where = [f"hydra.sweep.dir={literal(str(directory))}"] if directory else []
    with composing(jobs[0].command, [*_NOTHING_ELSE, *where, *arguments]) as (name, overrides):
        hydra = compose(name, overrides, return_hydra_config=True).hydra
        require(
            "Slurm" not in hydra.launcher._target_ or bool(shutil.which("sbatch")),
            "This machine has no Slurm. Leave out -m, or use hydra/launcher=basic or submitit_local.",
        )
        if "Slurm" in hydra.launcher._target_:
            os.environ.setdefault("SLURM_KILL_BAD_EXIT", "1")  # srun then ends all tasks when one fails.
        if "LocalLauncher" in hydra.launcher._target_:
            jobs = _with_gpus(jobs, hydra.launcher.tasks_per_node)
        logs = Path(hydra.sweep.dir) / ".submitit"
        if "submitit" in hydra.launcher._target_:
            log.info("Waiting for %d jobs, whose logs are in %s", len(jobs), logs)
        try:
            batches = GlobalHydra.instance().hydra.multirun(  # type: ignore[union-attr]
                name, lambda config: jobs[config.job](), [*overrides, f"++job=range({len(jobs)})"], False
            )
        except UncompletedJobError as error:
            cause = " ".join(str(error).strip().splitlines()[:1])
            raise LmsmtError(f"{cause} See the logs in {logs}. The same command resumes.") from None
    results = [each.return_value for batch in batches for each in batch]
    return {job.name: refusal for job, refusal in zip(jobs, results, strict=True) if refusal}


def _with_gpus(jobs: Sequence[Job], tasks: int) -> Sequence[Job]:
    """Deal this machine's GPUs out in turn, one for each task of each job."""
    gpus = visible_gpus()
    if not gpus:
        return jobs
    shares = (
        dict.fromkeys(gpus[(number * tasks + task) % len(gpus)] for task in range(tasks))
        for number in range(len(jobs))
    )
    return [replace(job, gpus=",".join(share)) for job, share in zip(jobs, shares, strict=True)]
