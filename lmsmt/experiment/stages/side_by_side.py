"""Training several features at once, each in a process of its own.

Those processes are only further jobs on the same cache. The run then asks for its stages in the usual order
and finds them built. One whose process has failed, as for lack of memory, it builds itself, from the last
checkpoint and with the machine to itself.
"""

import logging
import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import fields, replace
from functools import cached_property, partial
from pathlib import Path
from queue import PriorityQueue, SimpleQueue
from threading import Lock
from typing import Any, Self

import torch

from lmsmt.base.io.atomic import read_json, write_json
from lmsmt.base.parallel import team
from lmsmt.base.parallel.cores import machine_bytes
from lmsmt.base.parallel.gpus import choose_device, free_bytes
from lmsmt.base.parallel.processes import Process
from lmsmt.base.progress import log, progress
from lmsmt.experiment.stages.cache import Stages
from lmsmt.system.corpus import load_bitext
from lmsmt.system.features import FeaturePlan
from lmsmt.system.runtime import RuntimeConfig

# With fewer models or words, one stage at a time on all threads is as fast.
_FEW_MODELS, _FEW_WORDS = 3, 20_000
_PROCESS_BYTES, _GPU_BYTES = 2**30, 4 * 2**30  # What a process needs beside `memory`, and on its GPU.

Fit = Callable[..., object]
"""Provides the stage of a plan, given the keywords `stages` and `runtime`. It must be picklable."""


class SideBySide:
    """A context that builds the stages of `plans` in the background, and waits for them at its end.

    `at_once` limits the processes. Unset, the machine does, and small work stays with the caller.
    """

    def __init__(
        self,
        stages: Stages,
        corpus: Path,
        plans: Sequence[FeaturePlan],
        runtime: RuntimeConfig,
        at_once: int | None,
    ) -> None:
        self._stages, self._corpus, self._plans, self._runtime = stages, corpus, plans, runtime
        self._at_once, self._note = at_once, stages.directory / f".{corpus.name}.side-by-side.json"
        self.started: set[str] = set()
        self._waiting: PriorityQueue[tuple[int, int, FeaturePlan, Fit]] = PriorityQueue()
        self._pool: ThreadPoolExecutor | None = None
        self._futures: list[Future[None]] = []
        self._free: SimpleQueue[str] = SimpleQueue()  # The devices that have room for a process.
        self._processes: list[Process] = []
        self._lock, self._is_stopped = Lock(), False

    def start(self, plans: Sequence[FeaturePlan], fit: Fit) -> None:
        """Begin with those of `plans` that are worth a process. Their names join `started`."""
        if self._at_once == 1 or team.size() > 1 or os.name != "posix":
            return
        missing = [
            plan
            for plan in plans
            if _can_move(plan) and self._stages.lacks(partial(fit, plan, runtime=self._runtime))
        ]
        if not (missing and self._is_worth(missing) and len(self._devices) > 1):
            return
        self._pool = self._pool or self._open()
        for plan in missing:
            self._waiting.put((-_effort(plan), len(self.started), plan, fit))
            self.started |= {each.name for each in (plan, *plan.group)}
        self._futures += [self._pool.submit(self._build_longest) for _ in missing]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: Any, *_: Any) -> None:
        try:
            if error is None:
                for future in progress(self._futures, "Features", "stage") if self._futures else ():
                    future.result()
                self._note.unlink(missing_ok=True)
        finally:
            with self._lock:
                self._is_stopped = True
            for process in self._processes:
                process.kill()
            if self._pool:
                self._pool.shutdown(cancel_futures=True)

    def _is_worth(self, missing: Sequence[FeaturePlan]) -> bool:
        if self._at_once or self._note.exists():  # The note says that this run, or a killed one, has begun.
            return True
        is_large = len(load_bitext(self._corpus).source.values) >= _FEW_WORDS
        return is_large and len(missing) >= _FEW_MODELS

    @cached_property
    def _devices(self) -> list[str]:
        """The device of each process that may run at once. Several GPUs take turns."""
        each_takes = self._runtime.memory * 2**20 + _PROCESS_BYTES
        count = self._at_once or min(torch.get_num_threads(), machine_bytes() // each_takes - 1)
        device = choose_device(self._runtime.device)
        if device.type == "cpu":
            return ["cpu"] * count
        indices = range(torch.cuda.device_count()) if device.index is None else [device.index]
        room = {index: free_bytes(torch.device("cuda", index)) // _GPU_BYTES for index in indices}
        return [f"cuda:{index}" for turn in range(count) for index in indices if turn < room[index]][:count]

    def _open(self) -> ThreadPoolExecutor:
        for device in self._devices:
            self._free.put(device)
        # Sums round by the number of threads. It is noted, so that a run that resumes takes the same.
        if not self._note.exists():
            sharing = min(len(self._devices), sum(map(_can_move, self._plans)))
            write_json(self._note, {"threads": max(torch.get_num_threads() // sharing, 1)})
        self._threads = min(read_json(self._note)["threads"], torch.get_num_threads())
        log.info("Up to %d features train side by side, with threads=%d.", len(self._devices), self._threads)
        return ThreadPoolExecutor(len(self._devices))

    def _build_longest(self) -> None:
        """Build the waiting stage that will take longest, so that no long one is left to run alone."""
        *_, plan, fit = self._waiting.get()
        name, device = f"feature-{plan.name}", self._free.get()
        options = {each.name: getattr(self._runtime, each.name) for each in fields(RuntimeConfig)}
        runtime = replace(RuntimeConfig(**options), device=device, threads=self._threads)
        try:
            with self._lock:
                if self._is_stopped:
                    return
                work = partial(
                    _fit,
                    [each.kind for each in (plan, *plan.group)],
                    partial(fit, plan),
                    self._stages.unused(),
                    runtime,
                )
                self._processes.append(process := Process([runtime.apply, work]))
            fault = process.wait(partial(_tell, name))
        finally:
            self._free.put(device)
        if not fault:
            self._stages.just_built.add(name)
        elif not self._is_stopped:
            log.warning("%s: its process has failed, and it will be built alone: %s", name, fault)


def _fit(kinds: list[type], fit: Fit, stages: Stages, runtime: RuntimeConfig) -> None:
    """Build a stage in a new process. Unpickling the features' `kinds` has imported and registered them."""
    if (device := choose_device(runtime.device)).type == "cuda":
        torch.cuda.set_device(device)
    fit(stages=stages, runtime=runtime)


def _tell(name: str, record: logging.LogRecord) -> None:
    """Log a message of the stage `name`, which the line then begins with."""
    if not record.msg.startswith(name):
        record.msg = f"{name}: {record.msg}"
    log.handle(record)


def _effort(plan: FeaturePlan) -> int:
    """A guess at how long a feature trains, for comparing it with others."""
    sizes = (getattr(plan.config, name, 1) for name in ("hidden", "hidden", "layers"))
    return (
        max(len(plan.group), 1)
        * plan.config.training.epochs
        * math.prod(each for each in sizes if isinstance(each, int))
    )


def _can_move(plan: FeaturePlan) -> bool:
    """Whether the feature is trained by gradient descent, without the phrase table, and can be imported.

    Of features that share an encoder, the first trains them all.
    """
    kinds = [kind for each in (plan, *plan.group) for kind in (each.kind, type(each.config))]
    return (
        plan.descends
        and (plan.group[0].name == plan.name if plan.group else not plan.starts_blank)
        and not getattr(plan.kind, "reads_rules", False)
        and all(each.__module__ != "__main__" and "<locals>" not in each.__qualname__ for each in kinds)
    )
