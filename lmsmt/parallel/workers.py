"""Running batches on several cores.

Each core takes whole batches, since most operations are too small to share. On Linux the workers are
forked, as those of torch's DataLoader are: they share the model's memory, but not Python's global lock,
which threads would hand back and forth at every one of those small operations.
"""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from threading import Thread
from typing import Any, TypeVar

import torch

from lmsmt.io.errors import LmsmtError
from lmsmt.io.progress import progress

T = TypeVar("T")

_job: Callable[[Any], Any]  # In a forked worker.


@contextmanager
def parallel_map(job: Callable[[Any], Any], items: Sequence[Any], workers: int) -> Iterator[Iterator[Any]]:
    """Yield the results of `job` in order. Only items and results need to be picklable."""
    previous = torch.get_num_threads()
    torch.set_num_threads(1)
    pool: Executor | None = None
    try:
        if (workers := min(workers, len(items))) <= 1:
            yield map(job, items)
        elif sys.platform == "linux" and not multiprocessing.current_process().daemon:
            pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _become_worker, (job,))
            yield pool.map(_run_job, items)
        else:
            pool = ThreadPoolExecutor(workers, initializer=torch.set_num_threads, initargs=(1,))
            yield pool.map(job, items)
    except BrokenExecutor:
        raise LmsmtError(
            "A worker process was killed, probably for lack of memory. Lower threads or search.memory."
        ) from None
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
        torch.set_num_threads(previous)


def map_slices(job: Callable[[slice], list[T]], count: int, size: int, workers: int, title: str) -> list[T]:
    """What `job` makes of `count` rows, `size` at a time."""
    slices = [slice(start, start + size) for start in range(0, count, size)]
    with parallel_map(job, slices, workers) as parts:
        return [each for part in progress(parts, title, "part", len(slices)) for each in part]


def _become_worker(job: Callable[[Any], Any]) -> None:
    global _job
    _job = job
    for number in (signal.SIGINT, signal.SIGUSR2):  # The parent answers Ctrl-C, and Slurm's last warning.
        signal.signal(number, signal.SIG_IGN)
    Thread(target=_exit_with_parent, daemon=True).start()


def _run_job(item: Any) -> Any:
    return _job(item)


def _exit_with_parent() -> None:
    """The worker of a killed run would otherwise wait for ever, holding the lock on the system."""
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)
