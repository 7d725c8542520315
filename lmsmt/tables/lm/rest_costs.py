"""What the first words of a fragment can expect to gain from the words that will precede them.

A model's short n-grams are estimated for the case that longer ones are absent, so they misjudge a
fragment whose context is merely unknown. The better guess is how often the model itself would
generate those words, which needs nothing beyond an ARPA file.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.io.spilling.columns import (
    BUSY_SHARE,
    blank,
    computed,
    inverse,
    row_numbers,
    sorted_rows,
    stretches,
)
from lmsmt.base.tensors import Record, take
from lmsmt.corpus.vocabulary import BEGIN, END
from lmsmt.tables.lm.nodes import Nodes

_MAX_SENTENCE_WORDS = 60
_TINY = 1e-30


@dataclass(frozen=True)
class _Chain(Record):
    """The model as a Markov chain, with the nodes of each order sorted by suffix. Each field is `(node,)`."""

    prefix: Tensor
    suffix: Tensor
    backoff: Tensor  # As a factor.
    surplus: Tensor  # What the n-gram adds to the probability of its last word, beyond backing off.
    by_backing_off: Tensor  # The rest of that probability.
    continues: Tensor  # 0 if the n-gram ends in </s>, and else 1.


def left_rest_costs(nodes: Nodes) -> Tensor:
    """The log of each n-gram's expected frequency, less the score it has on its own.

    The result is `(state,)`: it has the root, and the nodes below the top order.
    """
    # Adding to suffixes at random would wait for memory all the time, so the nodes are put in their order.
    order, place = _by_suffix(nodes)
    frequency = _frequencies(nodes.levels, _chain(nodes, order, place))
    # (state,): the sum of the scores of all the n-gram's prefixes.
    alone = blank(nodes.levels[-1].start, dtype=torch.float32)
    for level in nodes.levels[:-1]:
        for part in stretches(level):
            alone[part] = nodes.log_probability[part] + take(alone, nodes.prefix[part])

    def rest_costs(part: slice) -> Tensor:
        # The root's frequency is that of all words. `place` brings the nodes back into the model's order.
        return (take(frequency, place[part]) / frequency[0]).clamp(min=_TINY).log() - alone[part]

    rest = computed(len(alone), rest_costs)
    rest[0] = 0.0
    return rest


def _by_suffix(nodes: Nodes) -> tuple[Tensor, Tensor]:
    """Two `(node,)` tensors: the old node at each new place, and the reverse. Unigrams keep theirs."""
    order, place = (blank(len(nodes), dtype=torch.int32) for _ in range(2))
    unigrams = nodes.levels[0]
    order[unigrams] = place[unigrams] = row_numbers(unigrams)

    def by_suffix(suffix: Tensor) -> Tensor:
        return sorted_rows(len(suffix), lambda rows: take(place, suffix[rows]))

    for level in nodes.levels[1:]:
        rows = by_suffix(nodes.suffix[level])
        torch.add(rows, level.start, out=order[level])
        torch.add(inverse(rows), level.start, out=place[level])
    return order, place


def _chain(nodes: Nodes, order: Tensor, place: Tensor) -> _Chain:
    """The chain of `nodes` in a new `order: (node,)`, whose inverse is `place: (node,)`."""
    size = len(nodes)
    prefix = computed(size, lambda part: take(place, take(nodes.prefix, order[part])))
    suffix = computed(size, lambda part: take(place, take(nodes.suffix, order[part])))
    probability = computed(size, lambda part: take(nodes.log_probability, order[part]).exp())
    backoff = computed(size, lambda part: take(nodes.log_backoff, order[part]).exp())
    continues = computed(size, lambda part: (take(nodes.last_word, order[part]) != END).float())

    def surplus_of(part: slice) -> Tensor:
        backed_off = take(backoff, prefix[part]) * take(probability, suffix[part])
        return probability[part] - backed_off * (prefix[part] > 0)

    surplus = computed(size, surplus_of)
    surplus[[0, BEGIN + 1]] = 0.0
    return _Chain(prefix, suffix, backoff, surplus, probability.sub_(surplus), continues)


def _frequencies(levels: list[slice], chain: _Chain) -> Tensor:
    """`(node,)`: how often each n-gram is expected in a sentence that the model generates."""
    # Each is (node,). `now` is the chance that the n-gram is the longest match at this position of the
    # sentence, and `reached` the chance that it is consulted as a context.
    now, reached, frequency = (blank(len(chain), dtype=torch.float32, share=BUSY_SHARE) for _ in range(3))
    parts = [(part, chain[part]) for level in levels for part in stretches(level)]
    downwards = [(part, chain[part]) for level in reversed(levels) for part in stretches(level)]
    reached[BEGIN + 1] = 1.0
    for _ in range(_MAX_SENTENCE_WORDS):
        # A context that is consulted passes its back-off weight on to its suffix.
        for part, own in downwards:
            reached.index_add_(0, own.suffix, reached[part] * own.backoff)
        # Each n-gram is generated from its context. What it would get by backing off is taken from its
        # suffix, which is then not the longest match.
        for part, own in parts:
            context = take(reached, own.prefix)
            passed_on = context * own.by_backing_off
            torch.add(context.mul_(own.surplus), passed_on, out=now[part])
            now.index_add_(0, own.suffix, passed_on.neg_())
        # Count the longest matches. Each is the first context of the next word, unless the sentence ends.
        reached[0] = 0.0
        for part, own in parts:
            longest = now[part].clamp(min=0.0)
            frequency[part].add_(longest)
            torch.mul(longest, own.continues, out=reached[part])
    # So far only longest matches are counted. An n-gram also occurs wherever a longer one ends in it.
    for part, own in downwards:
        frequency.index_add_(0, own.suffix, frequency[part].clone())
    return frequency
