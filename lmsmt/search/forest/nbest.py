"""The best distinct translations in a forest.

A BTG derives one string in many ways, so the best derivations are mostly repeats. Instead, each
hypothesis collects its best distinct strings, bottom-up. That is cheap because a string is collected
only if the best translation through it lies within a margin of the very best. Sentences that end up
with too few translations are done again with a wider margin, so the margin never changes the result.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.search.forest.hypergraph import NO_CHILD, Edges, Forest, Steps
from lmsmt.tensors import Ragged, Record, expand, pick, prefix_sums, take
from lmsmt.tensors.groups import count, first_with_same_key, order_best_first, sortable
from lmsmt.tensors.hashing import hash_rows, mix, powers
from lmsmt.tensors.lookup import rows_of

_EDGES_PER_TRANSLATION = 6  # The first margin admits this many edges for each translation wanted.
_WIDENINGS = (1.0, 1.3, 1.7, 2.3, 3.2, 5.0, 10.0, torch.inf)


@dataclass(frozen=True)
class _Strings(Record):
    """Strings of hypotheses, sorted by hypothesis and then by regret. Children are rows of this table."""

    step: Steps
    head: Tensor  # (string,): the hypothesis
    regret: Tensor  # (string,): how much worse it is than that hypothesis' best
    hash: Tensor  # (string,)
    power: Tensor  # (string,): `powers` of its length


def distinct_best(forest: Forest, size: int) -> tuple[Steps, Tensor, Tensor]:
    """Up to `size` translations for each sentence, each by its best derivation.

    Returns back-pointers, the `(translation,)` rows of them that are roots, and those roots' scores.
    Translations of one sentence come best first.
    """
    detour = forest.detours()
    sentence_of = forest.spans.sentence
    edges = [each[pick(take(detour, each.head).isfinite())] for each in forest.edges]
    first_margin = _first_margins(edges, detour, sentence_of, len(forest.roots), size)
    option_words = forest.options.target.words
    # One more row stands for the missing option of a merge: the empty string.
    option_words = Ragged.concatenate(
        [Ragged.from_lengths(option_words.values[:0], 0 * forest.roots[:1]), option_words]
    )
    hashes, lengths = hash_rows(option_words), powers(option_words.lengths)

    steps: list[Steps] = []
    roots, scores = [], []
    waiting = torch.ones_like(forest.roots, dtype=torch.bool)
    for factor in _WIDENINGS:
        margin = first_margin * factor
        strings = _only_empty_string(edges[0])
        for each in edges:
            slack = take(margin, take(sentence_of, each.step.cell)) - take(detour, each.head) - each.regret
            usable = pick(slack >= 0)
            found = _combine(strings, each[usable], take(slack, usable), hashes, lengths, size)
            strings = _Strings.concatenate([strings, _keep_distinct(found, size)])
        start, end = rows_of(strings.head, forest.roots)
        done = waiting & ((end - start >= size) | (factor == torch.inf))
        sentence, rank = expand((end - start) * done)
        rows, base = take(start, sentence) + rank, sum(map(len, steps))
        step = strings.step
        steps.append(Steps(step.cell, step.option, step.first + base, step.second + base, step.inverted))
        roots.append(rows + base)
        scores.append(take(forest.scores, take(forest.roots, sentence)) - take(strings.regret, rows))
        waiting &= ~done
        if not waiting.any():
            break
        edges = [each[pick(take(waiting, take(sentence_of, each.step.cell)))] for each in edges]
    return Steps.concatenate(steps), torch.cat(roots), torch.cat(scores)


def _first_margins(
    edges: list[Edges], detour: Tensor, sentence_of: Tensor, sentences: int, size: int
) -> Tensor:
    sentence = take(sentence_of, torch.cat([each.step.cell for each in edges]))
    through = torch.cat([take(detour, each.head) + each.regret for each in edges])
    sizes = count(sentence, sentences)
    place = prefix_sums(sizes)[:-1] + (sizes - 1).clamp(max=_EDGES_PER_TRANSLATION * size)
    return take(through, take(order_best_first(sentence, -through), place)).clamp(min=1e-3)


def _only_empty_string(like: Edges) -> _Strings:
    """Options have NO_CHILD as both children. Giving it the empty string lets them pass as merges."""
    blank = like.blank(1)
    return _Strings(blank.step, blank.head + NO_CHILD, blank.regret, blank.head, blank.head + 1)


def _combine(
    strings: _Strings, edges: Edges, slack: Tensor, hashes: Tensor, lengths: Tensor, size: int
) -> _Strings:
    """Pair the strings of each edge's children, as long as their regrets fit into `slack: (edge,)`."""
    keys = (strings.head << 32) + sortable(-strings.regret)

    def affordable(hypothesis: Tensor, slack: Tensor) -> tuple[Tensor, Tensor]:
        start = torch.searchsorted(strings.head, hypothesis)
        return start, torch.searchsorted(keys, (hypothesis << 32) + sortable(-slack), right=True) - start

    start, available = affordable(edges.step.first, slack)
    edge, rank = expand(available)
    first = take(start, edge) + rank
    start, available = affordable(
        take(edges.step.second, edge), take(slack, edge) - take(strings.regret, first)
    )
    # As in cube pruning, a pair with a large product of ranks has too many better ones. The factor
    # allows for pairs that spell the same string.
    pair, rank = expand(available.minimum(2 * size // (rank + 1)))
    edges, first, second = edges[take(edge, pair)], take(first, pair), take(start, pair) + rank

    step = edges.step
    first_power, second_power = take(strings.power, first), take(strings.power, second)
    return _Strings(
        Steps(step.cell, step.option, first, second, step.inverted),
        edges.head,
        edges.regret + take(strings.regret, first) + take(strings.regret, second),
        take(hashes, step.option + 1) + take(strings.hash, first) * second_power + take(strings.hash, second),
        take(lengths, step.option + 1) * first_power * second_power,
    )


def _keep_distinct(strings: _Strings, size: int) -> _Strings:
    """The best `size` different strings of each hypothesis."""
    order = order_best_first(strings.head, -strings.regret)
    first = first_with_same_key(take(mix(strings.hash) + strings.head, order))
    order = take(order, pick(first == torch.arange(len(order), device=order.device)))
    heads = take(strings.head, order)
    rank = torch.arange(len(heads), device=heads.device) - torch.searchsorted(heads, heads)
    return strings[take(order, pick(rank < size))]
