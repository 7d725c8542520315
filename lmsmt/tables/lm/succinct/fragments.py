"""`lmsmt.tables.lm.fragments` for a succinct model. A state holds its node plus 1, so 0 is none.

The trie has no links to suffixes, so a seam is scored by spelling both states and scanning their words.
"""

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import distinct, maximum
from lmsmt.corpus.vocabulary import BEGIN, END
from lmsmt.tables.lm import fragments
from lmsmt.tables.lm.fragments import Fragments
from lmsmt.tables.lm.succinct.model import SuccinctModel
from lmsmt.tables.lm.succinct.trie import ABSENT, children_of, has_children, words_of
from lmsmt.tables.lm.succinct.values import BINS


@fragments.score_fragments.register
def _score_fragments(model: SuccinctModel, text: Ragged) -> tuple[Tensor, Fragments]:
    device, text = text.values.device, text.to("cpu")
    ngrams = model.scan(text)
    return text.sum(model.gains(ngrams).sum(0)).to(device), _states(model, text, ngrams).to(device)


@fragments.join_fragments.register
def _join_fragments(model: SuccinctModel, first: Fragments, second: Fragments) -> tuple[Tensor, Fragments]:
    device, first, second = first.left.device, first.to("cpu"), second.to("cpu")
    # Score each distinct seam once. `seam` is (fragment,), and leads back from those to all.
    rows, seam = distinct((first.right.long() << 32) + second.left)
    gains, joined = _seams(model, take(first.right, rows), take(second.left, rows))
    joined = joined[seam]
    # An outer state can change only if the string on its side is whole.
    left, right = (
        first.left.maximum(joined.left * first.whole),
        second.right.maximum(joined.right * second.whole),
    )
    return take(gains, seam).to(device), Fragments(left, right, joined.whole & first.whole & second.whole).to(
        device
    )


@fragments.markers.register
def _markers(model: SuccinctModel) -> tuple[int, int, float]:
    return (BEGIN + 1) * (model.order > 1), (END + 1) * (model.order > 1), model.marker_gains


@fragments.rest_costs.register
def _rest_costs(model: SuccinctModel, states: Fragments) -> Tensor:
    """`(fragment,)`: the rest costs. A left state counts by its longest prefix that has one."""
    device, states = states.left.device, states.to("cpu")
    words, place = _spelt(model, states.left)
    # Walk down from the first word of each distinct left state, as far as rest costs are stored.
    orders, prefixes = len(model.tables.left_rest.bins) // BINS, words.first
    for length in range(1, orders):
        rows = pick(words.lengths > length)
        longer = children_of(model.trie, take(prefixes, rows), words.at(rows, torch.full_like(rows, length)))
        prefixes.index_copy_(0, rows, longer)
    left = take(model.values(model.tables.left_rest, prefixes, orders), place) * (states.left > 0)
    # On the right, give back the back-offs that all suffixes of the state have paid in advance.
    words, place = _spelt(model, states.right)
    right = take(model.backoffs(model.scan(words)[:, words.offsets[1:] - 1]).sum(0), place) * (
        states.right > 0
    )
    return (left - right).to(device)


def _seams(model: SuccinctModel, before: Tensor, after: Tensor) -> tuple[Tensor, Fragments]:
    """The gains of the n-grams that cross from each state to the next, and the states of both together."""
    gains, zeros = torch.zeros(len(before), device="cpu"), torch.zeros_like(before)
    joined = Fragments(zeros, zeros.clone(), zeros.bool())
    (ending, one), (starting, other) = _spelt(model, before), _spelt(model, after)
    last = take(ending.last, one).masked_fill_((before == 0) | (after == 0), ABSENT)
    # Most seams are crossed by no bigram, and so by nothing.
    crossed = pick(children_of(model.trie, last, take(starting.first, other)) != ABSENT)
    # Scan the words of both states together. `ngrams` is (order, word), and `beyond` is (word,): how far each
    # word lies past the seam. An n-gram crosses if it ends past the seam and starts before it.
    ending = ending[take(one, crossed)]
    text = ending.followed_by(starting[take(other, crossed)])
    ngrams, beyond = model.scan(text), text.positions - take(ending.lengths, text.rows)
    crosses = (beyond >= 0) & (beyond < torch.arange(model.order, device="cpu")[:, None])
    joined.put(crossed, _states(model, text, ngrams))
    return gains.index_copy_(0, crossed, text.sum((model.gains(ngrams) * crosses).sum(0))), joined


def _spelt(model: SuccinctModel, states: Tensor) -> tuple[Ragged, Tensor]:
    """The words of the distinct `states`, and the `(state,)` row of each among those.

    The state 0, which is none, is spelt as word 0.
    """
    first, place = distinct(states.long())
    table = words_of(model.trie, (take(states, first).long() - 1).clamp(min=0))
    return Ragged.from_lengths(table[table != ABSENT], (table != ABSENT).sum(1)), place


def _states(model: SuccinctModel, text: Ragged, ngrams: Tensor) -> Fragments:
    """The state of each row of `text`, given the `(order, word)` n-grams that `scan` found in it."""
    orders = torch.arange(model.order, device="cpu")[:, None]
    # The left state is the longest prefix below the top order that is an n-gram.
    is_prefix = (text.positions == orders) & (orders < model.order - 1)
    left = maximum(text.rows, ((ngrams + 1) * is_prefix).amax(0), len(text), 0)
    # The right state is the longest of the (order, fragment) suffixes that has children.
    suffixes = ngrams[:, text.offsets[1:] - 1]
    right = ((suffixes + 1) * has_children(model.trie, suffixes.flatten()).view_as(suffixes)).amax(0)
    return Fragments(left.int(), right.int(), (left == right) & (model.lengths(left - 1) == text.lengths))
