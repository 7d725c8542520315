"""Parts of a stage that any process can make. Each takes the next that nobody has, under a file lock."""

import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import torch
from filelock import Timeout

from lmsmt.base.io import locks
from lmsmt.base.parallel import team
from lmsmt.base.parallel.workers import parallel_map
from lmsmt.base.progress import log, progress


@dataclass(frozen=True)
class Shards:
    """The parts of a stage. They lie beside it until it is finished, so a run that resumes keeps them."""

    count: int
    make: Callable[[int, Path], None]  # Writes the shard of a number to a path, atomically.
    forks: bool = True  # Whether workers may make several at once. One that uses a GPU cannot be forked.

    def paths(self, stage: Path) -> list[Path]:
        return [_folder(stage) / f"{number}.safetensors" for number in range(self.count)]

    def make_some(self, stage: Path) -> None:
        """Make the shards that no other job has, with the workers of the whole team."""
        made = sum(team.together(partial(self._claim_all, stage)))
        if self.count > 1:
            log.info("This job made %d of %d shards.", made, self.count)

    def make_all(self, stage: Path) -> None:
        """Make the free shards, wait for those of other jobs, and step in for any job that has died."""
        self.make_some(stage)
        for number in range(self.count):
            self._claim(stage, number, timeout=-1)

    def delete(self, stage: Path) -> None:
        shutil.rmtree(_folder(stage), ignore_errors=True)

    def _claim_all(self, stage: Path) -> int:
        claim = partial(self._claim, stage)
        with parallel_map(claim, range(self.count), torch.get_num_threads() if self.forks else 1) as outcomes:
            return sum(progress(outcomes, "Shards", "shard", self.count))

    def _claim(self, stage: Path, number: int, timeout: float = 0) -> bool:
        path = self.paths(stage)[number]
        with suppress(Timeout), locks.acquire(stage.with_name(f".{stage.name}.{number}.lock"), timeout):
            if not path.exists() and not stage.exists():  # In this order: shards go only after it has come.
                self.make(number, path)
                return True
        return False


def _folder(stage: Path) -> Path:
    return stage.with_suffix(".shards")
