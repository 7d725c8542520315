"""Grouping sentences into batches that fit a memory budget."""

from collections.abc import Sequence

from lmsmt.search.config import SearchConfig

# Rough costs in bytes, with the baseline's features.
_HYPOTHESIS = 80
_EDGE = 50
_CANDIDATE_IN_WORK = 500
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
    kept = config.beam * _HYPOTHESIS + (config.candidate_count * _EDGE if nbest > 1 else 0)
    return cells * kept + length * (
        config.candidate_count * _CANDIDATE_IN_WORK + config.options * _OPTION + nbest * _STRING
    )
