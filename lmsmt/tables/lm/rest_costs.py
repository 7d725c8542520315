"""What the first words of a fragment can expect to gain from the words that will precede them.

A model's short n-grams are estimated for the case that longer ones are absent, so they misjudge a
fragment whose context is merely unknown. The better guess is how often the model itself would
generate those words, which needs nothing beyond an ARPA file.
"""

import torch
from torch import Tensor

from lmsmt.base.tensors import take
from lmsmt.corpus.vocabulary import BEGIN, END

_MAX_SENTENCE_WORDS = 60
_TINY = 1e-30


def left_rest_costs(
    levels: list[slice], prefix: Tensor, suffix: Tensor, log_probability: Tensor, log_backoff: Tensor
) -> Tensor:
    """`(node,)`: the log of each n-gram's expected frequency, less the score it has on its own.

    `levels` are the nodes of each order; the other arguments are `(node,)`, as in `NgramModel`.
    """
    # Adding to suffixes at random would wait for memory all the time, so the nodes are put in their order.
    order, place = _by_suffix(levels, suffix)
    prefix, suffix = (take(place, take(links, order)) for links in (prefix, suffix))
    scores = (take(each, order) for each in (log_probability.exp(), log_backoff.exp(), log_probability))
    frequency, alone = _frequencies(levels, prefix, suffix, *scores)
    # The root's frequency is that of all words. `place` brings the nodes back into the model's order.
    rest = take(frequency / frequency[0], place).clamp(min=_TINY).log() - take(alone, place)
    rest[0] = 0.0
    return rest


def _by_suffix(levels: list[slice], suffix: Tensor) -> tuple[Tensor, Tensor]:
    """Two `(node,)` tensors: the old node at each new place, and the reverse. Unigrams keep theirs."""
    order = torch.arange(len(suffix), dtype=suffix.dtype, device=suffix.device)
    place = order.clone()
    for level in levels[1:]:
        order[level] = level.start + take(place, suffix[level]).argsort(stable=True)
        place[order[level]] = torch.arange(level.start, level.stop, dtype=suffix.dtype, device=suffix.device)
    return order, place


def _frequencies(
    levels: list[slice], prefix: Tensor, suffix: Tensor, probability: Tensor, backoff: Tensor, alone: Tensor
) -> tuple[Tensor, Tensor]:
    """How often each n-gram is generated, and its score on its own, which `alone` is turned into."""
    # What an n-gram adds to the probability of its last word, beyond backing off.
    surplus = probability - backoff[prefix] * probability[suffix] * (prefix > 0)
    surplus[[0, BEGIN + 1]] = 0.0
    # (node,): whether it ends in </s>. `alone` becomes the sum of the scores of all its prefixes.
    ends_sentence = torch.zeros_like(prefix, dtype=torch.bool)
    ends_sentence[END + 1] = True
    for level in levels[1:]:
        ends_sentence[level] = ends_sentence[suffix[level]]
        alone[level] += alone[prefix[level]]

    # Generate text in expectation. `now[g]` is the chance that g is the longest match at this position.
    now, frequency = torch.zeros_like(probability), torch.zeros_like(probability)
    now[BEGIN + 1] = 1.0
    by_backing_off, continues = probability - surplus, (~ends_sentence).float()
    reached, passed_on = torch.empty_like(now), torch.empty_like(now)  # Reused, since a model can be large.
    for _ in range(_MAX_SENTENCE_WORDS):
        torch.mul(now, continues, out=reached)  # The chance of consulting each context.
        # A context that is consulted passes its back-off weight on to its suffix.
        for level in reversed(levels):
            reached.index_add_(
                0, suffix[level], torch.mul(reached[level], backoff[level], out=passed_on[level])
            )
        # Each n-gram is generated from its context. What it would get by backing off is taken from its
        # suffix, which is then not the longest match.
        torch.index_select(reached, 0, prefix, out=now)
        torch.mul(now, by_backing_off, out=passed_on)
        now.mul_(surplus).add_(passed_on).index_add_(0, suffix, passed_on.neg_()).clamp_(min=0.0)
        now[0] = 0.0
        frequency += now
    # So far only longest matches are counted. An n-gram also occurs wherever a longer one ends in it.
    for level in reversed(levels):
        frequency.index_add_(0, suffix[level], frequency[level].clone())
    return frequency, alone
