"""The processes that `torchrun`, or a Slurm job of several tasks, starts for one command.

The first process leads: it alone runs the command, holds the locks and writes the results. The others wait
for it to call `together`, which it does for the work that can be shared out.
"""

import atexit
import gc
import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial
from typing import Any, TypeVar

import torch
from torch import Tensor, distributed

from lmsmt.base.errors import LmsmtError

T = TypeVar("T")

_PATIENCE = timedelta(days=30)  # The others wait through every stage that the leader builds alone.
_PATIENCE_IN_STEP = timedelta(minutes=10)  # In training, so long a wait means that a process is lost.

_has_joined = False  # A process group that the caller of `System` made for itself is none of ours.
_messages: Any = None  # The process group that carries work and its results.
_group: Any = None  # Carries the tensors of training.
_is_in_step = True  # After an error in shared work, the others may be waiting for anything.


class _MemberLostError(LmsmtError):
    """The connection to another process broke."""

    def __str__(self) -> str:
        return "Another process of this job has stopped. Mend what its log says, and repeat the command."


def rank() -> int:
    """This process' number. The leader has 0."""
    return distributed.get_rank() if _has_joined else 0


def size() -> int:
    """How many processes there are."""
    return distributed.get_world_size() if _has_joined else 1


def lead(command: Callable[[], T]) -> T | None:
    """Run `command` if this process is alone or leads, and else help the one that does."""
    if _has_joined or int(os.environ.get("WORLD_SIZE", 1)) == 1 or "MASTER_ADDR" not in os.environ:
        return command()
    with _joined():
        if rank() > 0:
            _serve()
            return None
        result = command()
        with _watching():
            _send(None)
        return result


def together(work: Callable[[], T]) -> list[T]:
    """Have every process call its own copy of `work`, and give the results by rank. Only the leader may."""
    if size() == 1:
        return [work()]
    global _is_in_step
    if not _is_in_step:
        raise _MemberLostError
    _is_in_step = False
    with _watching():
        _send(work)
        results = _gather(work())
    _is_in_step = True
    return results


@contextmanager
def alone() -> Iterator[None]:
    """A context in which this process acts as if it had no team, for work that it does by itself."""
    global _has_joined
    before, _has_joined = _has_joined, False
    try:
        yield
    finally:
        _has_joined = before


def connect(on_gpus: bool) -> None:
    """Open the connections for tensors, once each process has its device. Only the leader may.

    Messages go over gloo, which notices at once that a process is gone. NCCL does not, so it is used only
    while all processes work in step, where a short time-out is safe.
    """
    if size() > 1:
        together(partial(_open_group, "nccl" if on_gpus else "gloo"))


def tensor_group() -> Any:
    """The process group that `connect` opened."""
    return _group


def total(values: Tensor) -> Tensor:
    """Within `together`: the sum of every process' `values`."""
    if size() > 1:
        distributed.all_reduce(values, group=_group)
    return values


@contextmanager
def _joined() -> Iterator[None]:
    """A context in which this process is a member of the team.

    The connections stay open until exit, so that the others go only once the leader has said its last.
    """
    global _has_joined, _messages
    if not distributed.is_initialized():
        distributed.init_process_group("gloo", timeout=_PATIENCE)
        atexit.register(distributed.destroy_process_group)
    if _messages is None:
        _messages = distributed.new_group(backend="gloo", timeout=_PATIENCE)
        atexit.register(_close_groups)
    _has_joined = True
    try:
        yield
    finally:
        _has_joined = False


def _open_group(backend: str) -> None:
    global _group
    if _group is not None:  # It served an earlier job of a sweep.
        distributed.destroy_process_group(_group)
    _group = distributed.new_group(backend=backend, timeout=_PATIENCE_IN_STEP)


def _close_groups() -> None:
    """End the threads of our process groups while Python still runs.

    A thread of gloo needs the interpreter to let go of its last tensor, and aborts the process if that is
    shutting down. The threads end only with the last reference to their group. Modules of torch keep the
    default group for good, which is why nothing is sent over that one.
    """
    global _messages, _group
    for group in (_group, _messages):
        if group is not None and distributed.is_initialized():
            distributed.destroy_process_group(group)
    _messages = _group = None
    gc.collect()  # DDP's wrappers hold their group, and lie in cycles.


def _serve() -> None:
    with suppress(_MemberLostError), _watching():  # Whoever failed says why, and gives the exit status.
        while work := _receive():
            _gather(work())


def _send(work: Callable[[], object] | None) -> None:
    import cloudpickle

    message = io.BytesIO()
    torch.save(work, message, pickle_module=cloudpickle)
    distributed.broadcast_object_list(
        [message.getvalue()], src=0, group=_messages, device=torch.device("cpu")
    )


def _receive() -> Callable[[], object] | None:
    messages = [b""]
    distributed.broadcast_object_list(messages, src=0, group=_messages, device=torch.device("cpu"))
    # What lay on the leader's GPU moves to this process' own.
    gpus = {"cuda:0": f"cuda:{torch.cuda.current_device()}"} if torch.cuda.is_initialized() else None
    return torch.load(io.BytesIO(messages[0]), map_location=gpus, weights_only=False)


def _gather(result: T) -> list[T]:
    results = [result] * size()
    distributed.gather_object(result, results if rank() == 0 else None, dst=0, group=_messages)
    return results


@contextmanager
def _watching() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if "by peer" not in str(error) and "Broken pipe" not in str(error):  # Gloo has no type for it.
            raise
        raise _MemberLostError from None
