"""Running batches on several cores.

Each core takes whole batches, since most operations are too small to share. On Linux the workers are
forked, as those of torch's DataLoader are: they share the model's memory, but not Python's global lock,
which threads would hand back and forth at every one of those small operations.
"""

import io
import mmap
import multiprocessing
import os
import pickle
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from threading import Thread
from typing import Any, TypeVar

import torch

from lmsmt.base.errors import LmsmtError
from lmsmt.base.progress import progress

T = TypeVar("T")

_AHEAD = 8  # Items for each worker.
_MAILBOX_BYTES = 16 * 2**20  # Only the pages that a result has filled take memory.

# In a forked worker.
_job: Callable[[Any], Any]
_mailboxes: list[mmap.mmap]


@contextmanager
def parallel_map(job: Callable[[Any], Any], items: Iterable[Any], workers: int) -> Iterator[Iterator[Any]]:
    """Yield the results of `job` in order. Only items and results need to be picklable.

    If `items` is an iterator, the caller goes on making items while the workers do the earlier ones.
    """
    previous = torch.get_num_threads()
    torch.set_num_threads(1)
    pool: Executor | None = None
    count = len(items) if isinstance(items, Sequence) else sys.maxsize
    try:
        if (workers := min(workers, count)) <= 1:
            yield map(job, items)
        elif sys.platform == "linux" and not multiprocessing.current_process().daemon:
            # One for each result that can be under way. Shared pages are much faster than the pool's pipe.
            mailboxes = [mmap.mmap(-1, _MAILBOX_BYTES) for _ in range(min(count, _AHEAD * workers + 1))]
            context = multiprocessing.get_context("fork")
            pool = ProcessPoolExecutor(workers, context, _become_worker, (job, mailboxes))
            addressed = ((number % len(mailboxes), _pickled(item)) for number, item in enumerate(items))
            results = map(partial(_receive, mailboxes), _a_few_ahead(pool, _run_job, addressed, workers))
            yield _or_in_threads(results, job, items, workers) if isinstance(items, Sequence) else results
        else:
            pool = _threads(workers)
            yield _a_few_ahead(pool, job, items, workers)
    except BrokenExecutor:
        raise LmsmtError(
            "A worker process was killed, probably for lack of memory. Lower threads or search.memory."
        ) from None
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
        torch.set_num_threads(previous)


def map_slices(job: Callable[[slice], list[T]], count: int, size: int, workers: int, title: str) -> list[T]:
    """The joined results of `job` for slices of `size` of `count` rows, by `workers` and with a bar."""
    slices = [slice(start, start + size) for start in range(0, count, size)]
    with parallel_map(job, slices, workers) as parts:
        return [each for part in progress(parts, title, "part", len(slices)) for each in part]


def _a_few_ahead(pool: Executor, job: Callable[[Any], T], items: Iterable[Any], workers: int) -> Iterator[T]:
    """`pool.map`, but results cannot pile up in memory while the caller is busy."""
    waiting: deque[Future[T]] = deque()
    for item in items:
        waiting.append(pool.submit(job, item))
        if len(waiting) > _AHEAD * workers:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _or_in_threads(
    forked: Iterator[T], job: Callable[[Any], T], items: Sequence[Any], workers: int
) -> Iterator[T]:
    """The results of the `forked` workers. If autograd refuses to run in those, threads do the other items.

    It refuses on a machine with a GPU, even for work on the CPU, once the parent has taken a gradient.
    """
    done = 0
    try:
        for result in forked:
            done += 1
            yield result
    except RuntimeError as error:
        if "Autograd-and-Fork" not in str(error):
            raise
        pool = _threads(workers)
        try:
            yield from _a_few_ahead(pool, job, items[done:], workers)
        finally:
            pool.shutdown(cancel_futures=True)


def _threads(workers: int) -> Executor:
    return ThreadPoolExecutor(workers, initializer=torch.set_num_threads, initargs=(1,))


def _become_worker(job: Callable[[Any], Any], mailboxes: list[mmap.mmap]) -> None:
    global _job, _mailboxes
    _job, _mailboxes = job, mailboxes
    for number in (signal.SIGINT, signal.SIGUSR2):  # The parent answers Ctrl-C, and Slurm's last warning.
        signal.signal(number, signal.SIG_IGN)
    Thread(target=_exit_with_parent, daemon=True).start()


def _run_job(addressed: tuple[int, bytes]) -> int | bytes:
    """Pickle the job's result for an item into its mailbox, and return that number, or a pickle too large."""
    number, item = addressed
    result = _pickled(_job(pickle.loads(item)))
    if len(result) > _MAILBOX_BYTES:
        return result
    _mailboxes[number][: len(result)] = result
    return number


def _pickled(item: Any) -> bytes:
    """`multiprocessing` would send tensors through files in `/dev/shm`, of which containers have little."""
    stream = io.BytesIO()
    _Pickler(stream, pickle.HIGHEST_PROTOCOL).dump(item)
    return stream.getvalue()


def _receive(mailboxes: list[mmap.mmap], sent: int | bytes) -> Any:
    """A copy of the result that `_run_job` has sent."""
    return pickle.loads(mailboxes[sent] if isinstance(sent, int) else sent)


class _Pickler(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        if type(item) is torch.Tensor and item.dtype != torch.bfloat16:
            return torch.from_numpy, (item.detach().numpy(),)
        return NotImplemented


def _exit_with_parent() -> None:
    """End this worker when its parent ends. It would otherwise wait for ever, holding the system's lock."""
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)
