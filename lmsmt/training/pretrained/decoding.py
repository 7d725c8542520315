"""The log probabilities of token sequences under a decoder, with each distinct prefix read once.

Sequences are sorted, so that those with a common prefix go into one batch. The batch is then read position by
position, as a beam search would, and the model's cache follows the prefixes that go on.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import distinct

_TOKENS_AT_ONCE = {"cpu": 8_000, "cuda": 60_000}
_ROWS_AT_ONCE = {"cpu": 512, "cuda": 4096}  # Each has a logit for every subword.

Step = Callable[[Tensor, Tensor, Any], Any]
"""Takes the `(row,)` contexts, the `(row, 1)` tokens to read and a cache, and gives the model's output."""


@dataclass(frozen=True, order=True)
class Query:
    """A sequence to score. Its first `given` tokens are only read."""

    context: int  # Sequences share prefixes only within one context, such as a source sentence.
    tokens: tuple[int, ...]
    given: int = 1


def windows(tokens: Sequence[int], limit: int) -> Iterator[Query]:
    """Queries that score each token after the first once, with at least half of `limit` tokens before it."""
    yield Query(0, tuple(tokens[:limit]))
    for scored in range(limit, len(tokens), limit - limit // 2):
        start = scored - limit // 2
        yield Query(0, tuple(tokens[start : start + limit]), limit // 2)


def log_probabilities(
    queries: Sequence[Query], begin: Callable[[list[int]], Step], device: torch.device
) -> Tensor:
    """`(query,)`: the log probability of each query's tokens after its given ones.

    `begin` takes a batch's distinct contexts and returns a `Step`, which then gets them as row numbers.
    """
    order = sorted(range(len(queries)), key=queries.__getitem__)
    totals = torch.zeros(len(queries), device=device)
    for rows in _batches(order, queries, device):
        batch = [queries[row] for row in rows]
        contexts = {each: row for row, each in enumerate(dict.fromkeys(query.context for query in batch))}
        text = Ragged.from_lists(query.tokens for query in batch).to(device)
        context, given = torch.tensor(
            [(contexts[each.context], each.given) for each in batch], device=device
        ).T
        found = _read(begin(list(contexts)), context, text, given)
        totals.index_copy_(0, torch.tensor(rows, device=device), found)
    return totals


def _batches(order: Sequence[int], queries: Sequence[Query], device: torch.device) -> Iterator[list[int]]:
    rows, tokens = list[int](), 0
    for row in order:
        rows.append(row)
        tokens += len(queries[row].tokens)
        if (
            tokens >= _TOKENS_AT_ONCE[device.type]
            or len(rows) == _ROWS_AT_ONCE[device.type]
            or row == order[-1]
        ):
            yield rows
            rows, tokens = [], 0


def _read(step: Step, context: Tensor, text: Ragged, given: Tensor) -> Tensor:
    """`(query,)`: the log probabilities of one batch. `context` and `given` are `(query,)`."""
    totals, tokens = torch.zeros(len(text), device=context.device), text.padded()
    going, prefix, cache = torch.arange(len(text), device=context.device), context, None
    for position in range(1, tokens.shape[1]):
        # `going` lists the queries that reach this position, and `parent` the prefix that each had before.
        kept = pick(take(text.lengths, going) > position)
        going, parent = take(going, kept), take(prefix, kept)
        last, upcoming = take(tokens[:, position - 1 : position + 1], going).T
        # Run the model once for each distinct prefix, with the cache of that prefix's parent.
        first, prefix = distinct((parent << 32) + last)
        if cache is not None:
            cache.reorder_cache(take(parent, first))
        output = step(take(context, take(going, first)), take(last, first)[:, None], cache)
        cache, logits = output.cache, output.logits[:, -1]
        # `logits` is (prefix, subword). Each query takes the log probability of its own next token.
        scores = logits[prefix, upcoming] - take(logits.logsumexp(1), prefix)
        totals.index_add_(0, going, scores * (take(given, going) <= position))
    return totals
