"""Grouping sentences into batches that fit a memory budget, and running those."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import torch

from lmsmt.base.errors import LmsmtError
from lmsmt.base.parallel.gpus import CPU_BATCH_BYTES, batch_scale
from lmsmt.base.parallel.workers import parallel_map
from lmsmt.base.progress import progress
from lmsmt.search.config import SearchConfig

T = TypeVar("T")

_CPU = torch.device("cpu")

# Rough costs in bytes, with the baseline's features.
_HYPOTHESIS = 80
_EDGE = 45
_CANDIDATE_IN_WORK = 350
_SPLIT = 150
_OPTION = 500
_DISTINCT_OPTION = 200
_STRING = 400
_MOVE_IN_WORK = 1500
_MOVE = 150
_STATES_PER_PREFIX = 4  # With those inside phrases, and the spare room of their table.


def plan_batches(
    lengths: Sequence[int],
    config: SearchConfig,
    nbest: int,
    at_least: int = 1,
    state_bytes: int = 0,
    word_bytes: int = 0,
    keeps_charts: bool = True,
    device: torch.device = _CPU,
) -> list[list[int]]:
    """Indices of `lengths` above 0, in batches of similar cost whose number is a multiple of `at_least`.

    `state_bytes` is what the prefix features keep for one prefix, and `word_bytes` what else a word takes.
    Without `keeps_charts`, a batch holds only its distinct options and its forests.
    """
    cost_of = {
        length: (_bytes_needed if keeps_charts else _bytes_of_results)(length, config, nbest)
        + _bytes_in_bins(length, config, state_bytes)
        + length * word_bytes
        for length in set(lengths)
    }
    costs = {index: cost_of[length] for index, length in enumerate(lengths) if length}
    budget = config.memory * 2**20 if config.memory else CPU_BATCH_BYTES * batch_scale(device)
    count = -(-sum(costs.values()) // (budget * at_least)) * at_least
    batches: list[list[int]] = [[] for _ in range(count)]
    share, spent = sum(costs.values()) / max(count, 1), 0
    for index in sorted(costs, key=lengths.__getitem__, reverse=True):
        batches[int(spent / share)].append(index)
        spent += costs[index]
    return [batch for batch in batches if batch]


def _bytes_needed(length: int, config: SearchConfig, nbest: int) -> int:
    """About how much the chart takes for a sentence of `length` words."""
    reach = length if config.max_inversion is None else min(length, max(config.max_inversion, 7))
    cells = length * reach - reach * (reach - 1) // 2 + length - reach
    final = 3 * config.final_factor  # Of one width, at most three cells are nearly whole.
    shares = min(length, 3 + length / 6) if config.focus else length  # Of the candidates, in one width.
    keeps_edges = nbest > 1 or config.direction is not None
    edges = (shares * reach + length - reach + 2 * final) * config.candidate_count * keeps_edges
    return int(
        cells * config.beam * _HYPOTHESIS
        + edges * _EDGE
        + (shares + final) * config.candidate_count * _CANDIDATE_IN_WORK
        + length * (reach * _SPLIT + config.options * _OPTION + nbest * _STRING)
    )


def _bytes_of_results(length: int, config: SearchConfig, nbest: int) -> int:
    """About how much a sentence takes in a batch that the kernel searches with nothing listed for it."""
    edges = 2 * config.candidate_count * _EDGE * (nbest > 1)
    return length * (config.options * _DISTINCT_OPTION + edges + nbest * _STRING)


def _bytes_in_bins(length: int, config: SearchConfig, state_bytes: int) -> int:
    if config.direction is None:
        return 0
    moves = config.bin_candidates * (_MOVE_IN_WORK + length * _MOVE)
    return moves + length * config.bin_prefixes * _STATES_PER_PREFIX * state_bytes


def run_batches(
    job: Callable[[list[int]], T], batches: list[list[int]], workers: int, title: str = "Decoding"
) -> list[T]:
    """What `job` gives for the batches in turn. One that runs out of memory is halved, and gives several."""
    results: list[T] = []
    if min(workers, len(batches)) > 1:
        job(batches[-1][-1:])  # Whatever is loaded on first use is then loaded once, not in every worker.
    with (
        parallel_map(partial(_run_or_split, job), batches, workers) as outcomes,
        progress(None, title, "sentence", sum(map(len, batches))) as bar,
    ):
        for batch, outcome in zip(batches, outcomes, strict=True):
            results += outcome
            bar.update(len(batch))
    return results


def _run_or_split(job: Callable[[list[int]], T], batch: list[int]) -> list[T]:
    try:
        return [job(batch)]
    except torch.OutOfMemoryError:
        if len(batch) == 1:
            raise LmsmtError(
                "One sentence does not fit into the device's memory. Lower search.beam or search.max_length."
            ) from None
    # Outside the handler, whose traceback would keep the failed batch's tensors alive.
    half = len(batch) // 2
    return _run_or_split(job, batch[:half]) + _run_or_split(job, batch[half:])
