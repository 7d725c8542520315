"""Compiling lists of n-grams into the tensors of `NgramModel`.

A sentence's log probability is a plain sum over all the model's n-grams that occur in it: each adds
its `gain`, which is what it improves on backing off, plus its own back-off, paid in advance
(Heafield, Koehn and Lavie 2012). So joining two fragments adds the gains of the n-grams that cross
the seam, and nothing has to be taken back.
"""

from itertools import pairwise

import torch
from torch import Tensor

from lmsmt.base.io.spool import spool
from lmsmt.base.tensors import prefix_sums, take
from lmsmt.base.tensors.groups import first_with_same_key
from lmsmt.base.tensors.hash_table import HashTable
from lmsmt.base.tensors.hashing import hash_table_rows
from lmsmt.base.tensors.lookup import find_sorted
from lmsmt.corpus.vocabulary import END
from lmsmt.tables.lm.ngrams import BackoffModel, Ngrams
from lmsmt.tables.lm.rest_costs import left_rest_costs

NO_WORD = 2**31 - 1


def build_trie(model: BackoffModel) -> dict[str, Tensor]:
    """The buffers of an `NgramModel`."""
    model = linked(model)
    orders, links = model.orders, model.links or []
    # Number the nodes: the root, and then each order in turn. `levels` has a slice of nodes for each order.
    prefix, suffix = _as_nodes(orders, links)
    sizes = prefix.new_tensor([1, *map(len, orders)])
    bounds = prefix_sums(sizes).tolist()
    levels = [slice(start, end) for start, end in pairwise(bounds[1:])]

    def with_root(columns: list[Tensor]) -> Tensor:
        return torch.cat([columns[0].new_zeros(1), *columns])

    # Join the lists of all orders into (node,) columns.
    last_word = with_root([ngrams.words[:, -1] for ngrams in orders])
    probability = with_root([ngrams.log_probability for ngrams in orders])
    backoff = with_root([ngrams.log_backoff for ngrams in orders])
    backoff[levels[-1]] = 0.0
    backoff[last_word == END] = 0.0  # Nothing follows </s>, so it would never be paid.

    # The edges of the trie: a hash table from a node and a word to the longer node. Unigrams need none.
    nodes = torch.arange(len(prefix), dtype=torch.int32, device=prefix.device)
    longer = slice(levels[0].stop, None)
    children = HashTable.build((prefix[longer].long() << 32).add_(last_word[longer]), nodes[longer])
    children = HashTable(*spool([(children.keys, children.values)]), children.multipliers)  # To spare memory.
    # (node,): whether a longer n-gram ends in this one, and whether one starts with it.
    follows_something, precedes_something = (_named(links, len(nodes)) for links in (suffix, prefix))
    gain, prepaid = torch.zeros_like(probability), torch.zeros_like(probability)
    left_state, right_state = torch.zeros_like(nodes), torch.zeros_like(nodes)
    # From the unigrams up, so that each n-gram's prefix and suffix are done before it.
    for level in levels:
        # What the last word would score without this n-gram. One that pruning removed gets just that.
        backed_off = probability[suffix[level]] + backoff[prefix[level]]
        probability[level] = torch.where(probability[level].isnan(), backed_off, probability[level])
        gain[level] = probability[level] - backed_off + backoff[level]
        # The back-offs that a string which ends in this n-gram has paid in advance.
        prepaid[level] = backoff[level] + prepaid[suffix[level]]
        # The longest prefix that a word before it can extend, and the longest such suffix.
        left_state[level] = torch.where(follows_something[level], nodes[level], left_state[prefix[level]])
        right_state[level] = torch.where(precedes_something[level], nodes[level], right_state[suffix[level]])

    # Only n-grams below the top order can be states, so only they need rest costs and their words.
    states = levels[-1].start
    left_rest = left_rest_costs(levels, prefix, suffix, probability, backoff)[:states]
    words = torch.full((len(orders) - 1, states), NO_WORD, dtype=torch.int32, device=prefix.device)
    for ngrams, level in zip(orders[:-1], levels, strict=False):
        words[: ngrams.words.shape[1], level] = ngrams.words.T.int()
    return {
        "length": torch.repeat_interleave(sizes),
        "prefix": prefix,
        "suffix": suffix,
        "last_word": last_word.int(),
        "log_probability": probability,
        "log_backoff": backoff,
        "gain": gain,
        "left_state": left_state,
        "right_state": right_state,
        "left_rest": left_rest,
        "right_rest": -prepaid[:states],  # The next word may well need no back-off.
        "words": words,
        **children.state_dict(prefix="children_table."),
    }


def linked(model: BackoffModel) -> BackoffModel:
    """The model with its `links`, and with all the n-grams that those need."""
    return BackoffModel(model.vocabulary, *_link(model.orders)) if model.links is None else model


def _named(links: Tensor, nodes: int) -> Tensor:
    """`(node,)`: for each node, whether any of `links: (node,)` leads to it."""
    return links.new_zeros(nodes, dtype=torch.bool).index_fill_(0, links.long(), True)


def _link(orders: list[Ngrams]) -> tuple[list[Ngrams], list[Tensor]]:
    """Find the row of each n-gram without its last word, and without its first.

    Pruning may have removed those. They are put back, with a probability of NaN to be filled in.
    """
    orders = list(orders)
    links: list[Tensor] = []
    for index in range(len(orders) - 1, 0, -1):
        lower, words = orders[index - 1], orders[index].words
        rows, missing = _find(lower.words, [words[:, :-1], words[:, 1:]])
        if len(missing):
            zeros = lower.log_backoff.new_zeros(len(missing))
            orders[index - 1] = Ngrams.concatenate([lower, Ngrams(missing, zeros + torch.nan, zeros)])
        links.insert(0, rows)
    return orders, links


def _as_nodes(orders: list[Ngrams], links: list[Tensor]) -> Tensor:
    """`(2, node)`: the prefix and the suffix of each node."""
    nodes = [orders[0].words.new_zeros(2, 1 + len(orders[0]), dtype=torch.int32)]
    first_node = 1
    for lower, rows in zip(orders, links, strict=False):
        nodes.append(first_node + rows.int())
        first_node += len(lower)
    return torch.cat(nodes, dim=1)


def _find(known: Tensor, wanted: list[Tensor]) -> tuple[Tensor, Tensor]:
    """`(table, ngram)`: the row of `known` for each n-gram of the `wanted` tables, all `(ngram, order)`.

    The second result holds the n-grams that must be appended to `known` for that.
    """
    # Look the n-grams up by their hashes. `hashes`, `rows` and `is_missing` are (table, ngram).
    keys, places = hash_table_rows(known).sort(stable=True)
    hashes = torch.stack([hash_table_rows(table) for table in wanted])
    rows, is_missing = torch.zeros_like(hashes), torch.ones_like(hashes, dtype=torch.bool)
    if len(known):
        found, is_there = find_sorted(keys, hashes)
        rows, is_missing = take(places, found), ~is_there
    # Number the distinct missing n-grams from the end of `known`, in the order in which they first come.
    first = first_with_same_key(hashes[is_missing])
    is_new = first == torch.arange(len(first), device=first.device)
    rows[is_missing] = len(known) + take(is_new.cumsum(0) - 1, first)
    return rows, torch.cat([table[flags] for table, flags in zip(wanted, is_missing, strict=True)])[is_new]
