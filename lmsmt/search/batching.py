"""Grouping sentences into batches that fit a memory budget, and running those."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch

from lmsmt.io.errors import LmsmtError
from lmsmt.io.progress import progress
from lmsmt.parallel.workers import parallel_map
from lmsmt.search.config import SearchConfig

# Rough costs in bytes, with the baseline's features.
_HYPOTHESIS = 80
_EDGE = 50
_CANDIDATE_IN_WORK = 350
_OPTION = 500
_STRING = 400


def plan_batches(
    lengths: Sequence[int], config: SearchConfig, nbest: int, at_least: int = 1
) -> list[list[int]]:
    """Indices into `lengths`, in batches of similar cost whose number is a multiple of `at_least`."""
    costs = [_bytes_needed(length, config, nbest) for length in lengths]
    count = -(-sum(costs) // (config.memory * 2**20 * at_least)) * at_least
    batches: list[list[int]] = [[] for _ in range(count)]
    share, spent = sum(costs) / max(count, 1), 0
    for index in sorted(range(len(lengths)), key=lambda index: -lengths[index]):
        batches[int(spent / share)].append(index)
        spent += costs[index]
    return [batch for batch in batches if batch]


def _bytes_needed(length: int, config: SearchConfig, nbest: int) -> int:
    reach = length if config.max_inversion is None else min(length, max(config.max_inversion, 7))
    cells = length * reach - reach * (reach - 1) // 2 + length - reach
    final = 3 * config.final_factor  # Of one width, at most three cells are nearly whole.
    edges = (cells + 2 * final) * config.candidate_count * (nbest > 1)
    return (
        cells * config.beam * _HYPOTHESIS
        + edges * _EDGE
        + (length + final) * config.candidate_count * _CANDIDATE_IN_WORK
        + length * (config.options * _OPTION + nbest * _STRING)
    )


def run_batches(
    job: Callable[[list[int]], list[Any]], batches: list[list[int]], workers: int, title: str = "Decoding"
) -> list[Any]:
    """The results of `job` for all batches, in the order of their indices."""
    results: dict[int, Any] = {}
    if min(workers, len(batches)) > 1:
        job(batches[-1][:1])  # Whatever is loaded on first use is then loaded once, not in every worker.
    with (
        parallel_map(partial(_run_or_split, job), batches, workers) as outcomes,
        progress(None, title, "sentence", sum(map(len, batches))) as bar,
    ):
        for batch, outcome in zip(batches, outcomes, strict=True):
            results.update(zip(batch, outcome, strict=True))
            bar.update(len(batch))
    return [results[index] for index in range(len(results))]


def _run_or_split(job: Callable[[list[int]], list[Any]], batch: list[int]) -> list[Any]:
    try:
        return job(batch)
    except torch.OutOfMemoryError:
        if len(batch) == 1:
            raise LmsmtError(
                "One sentence does not fit into the device's memory. Lower search.beam or search.max_length."
            ) from None
    # Outside the handler, whose traceback would keep the failed batch's tensors alive.
    half = len(batch) // 2
    return _run_or_split(job, batch[:half]) + _run_or_split(job, batch[half:])
