"""Compiling lists of n-grams into the tensors of `NgramModel`.

A sentence's log probability is a plain sum over all the model's n-grams that occur in it: each adds
its `gain`, which is what it improves on backing off, plus its own back-off, paid in advance
(Heafield, Koehn and Lavie 2012). So joining two fragments adds the gains of the n-grams that cross
the seam, and nothing has to be taken back.
"""

import torch
from torch import Tensor

from lmsmt.base.io.spilling.columns import blank, computed, counted, row_numbers, stretches
from lmsmt.base.io.spilling.large_hash_table import LargeHashTable
from lmsmt.base.tensors import take
from lmsmt.base.tensors.hash_table import HashTable
from lmsmt.tables.lm.ngrams import BackoffModel
from lmsmt.tables.lm.nodes import Nodes, linked
from lmsmt.tables.lm.rest_costs import left_rest_costs

NO_WORD = 2**31 - 1


def build_trie(model: BackoffModel) -> dict[str, Tensor]:
    """The buffers of an `NgramModel`. Those of a large model are mapped from disk."""
    model = linked(model)
    nodes = Nodes.of(model)
    # Only n-grams below the top order can be states, so only they need rest costs and their words.
    states = nodes.levels[-1].start
    left_rest = left_rest_costs(nodes)
    children = _children(nodes)
    words = blank(len(model.orders) - 1, states, dtype=torch.int32).fill_(NO_WORD)
    for ngrams, level in zip(model.orders[:-1], nodes.levels, strict=False):
        words[: ngrams.words.shape[1], level] = ngrams.words.T
    length = blank(len(nodes), dtype=torch.int32)
    for order, level in enumerate(nodes.levels, 1):
        length[level] = order
    backoff = nodes.log_backoff
    gain = computed(
        len(nodes), lambda part: nodes.log_probability[part] - nodes.backed_off(part) + backoff[part]
    )
    return {
        "length": length,
        "prefix": nodes.prefix,
        "suffix": nodes.suffix,
        "last_word": nodes.last_word,
        "log_probability": nodes.log_probability,
        "log_backoff": backoff,
        "gain": gain,
        # The longest prefix that a word before it can extend, and the longest suffix that one after it can.
        "left_state": _states(nodes.levels, shortened=nodes.prefix, extended=nodes.suffix),
        "right_state": _states(nodes.levels, shortened=nodes.suffix, extended=nodes.prefix),
        "left_rest": left_rest,
        "right_rest": _prepaid(nodes).neg_(),  # The next word may well need no back-off.
        "words": words,
        **children.state_dict(prefix="children_table."),
    }


def _children(nodes: Nodes) -> HashTable:
    """The edges of the trie: a hash table from a node and a word to the longer node. Unigrams need none."""
    first = nodes.levels[0].stop
    prefix, last_word = nodes.prefix[first:], nodes.last_word[first:]
    keys = computed(len(prefix), lambda rows: (prefix[rows].long() << 32) + last_word[rows])
    return LargeHashTable.build(keys, computed(len(prefix), lambda rows: first + row_numbers(rows)))


def _states(levels: list[slice], shortened: Tensor, extended: Tensor) -> Tensor:
    """`(node,)`: the first node that a link of `extended` leads to, on the way from each along `shortened`.

    Both kinds of link are `(node,)`.
    """
    state = blank(len(shortened), dtype=torch.int32)
    extensions = counted(len(extended), extended)
    # From the unigrams up, so that the shorter n-gram is done first.
    for level in levels:
        for part in stretches(level):
            state[part] = torch.where(extensions[part] > 0, row_numbers(part), take(state, shortened[part]))
    return state


def _prepaid(nodes: Nodes) -> Tensor:
    """`(state,)`: the back-offs that a string which ends in each n-gram has paid in advance."""
    prepaid = blank(nodes.levels[-1].start, dtype=torch.float32)
    for level in nodes.levels[:-1]:
        for part in stretches(level):
            prepaid[part] = nodes.log_backoff[part] + take(prepaid, nodes.suffix[part])
    return prepaid
