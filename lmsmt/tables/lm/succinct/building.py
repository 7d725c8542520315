"""From lists of n-grams to the tables of a succinct model, one order at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, pairwise

import torch
from torch import Tensor

from lmsmt.base.io.spilling.columns import blank, computed, counted, inverse, sorted_rows, stretches, taken
from lmsmt.base.tensors import Record, prefix_sums, take
from lmsmt.corpus.vocabulary import END, MARKERS, Vocabulary
from lmsmt.tables.lm.ngrams import BackoffModel, Ngrams
from lmsmt.tables.lm.nodes import Nodes, linked
from lmsmt.tables.lm.rest_costs import left_rest_costs
from lmsmt.tables.lm.succinct.bits import Bits, Integers, runs_of
from lmsmt.tables.lm.succinct.trie import Trie
from lmsmt.tables.lm.succinct.values import Values

_REST_ORDERS = 3  # Rest costs are kept for n-grams up to this length.
_REST_STEP = 0.25  # They only steer pruning, and round numbers compress better.
_NGRAMS_FOR_RESTS = 8_000_000  # Computing them takes tables of the usual size.


@dataclass(frozen=True)
class Tables:
    """All that a succinct model stores beside its words."""

    trie: Trie
    log_probability: Values
    log_backoff: Values  # Without the highest order.
    left_rest: Values


@dataclass(frozen=True)
class _Level(Record):
    """The n-grams of one order, in the order of the trie. Each field is `(ngram,)`."""

    row: Tensor  # In the model's own list.
    parent: Tensor
    word: Tensor
    log_probability: Tensor
    log_backoff: Tensor


def build_tables(model: BackoffModel, quantize: bool, compress: bool) -> tuple[Vocabulary, Tables]:
    """The renumbered vocabulary and the tables of the succinct form of `model`.

    The words that end the most bigrams get the smallest ids, which take one byte.
    """
    model = linked(model)
    uses = counted(len(model.vocabulary), model.orders[:2][-1].words[:, -1], torch.int64)
    uses[: len(MARKERS)] = uses.max() + 1
    ranked = uses.argsort(descending=True, stable=True)
    levels = list(_levels(model, ranked))

    # LOUDS: for each node below the top order, a zero for each child and then a one.
    children = (counted(len(below), level.parent) for below, level in pairwise(levels))
    shape = (runs_of(each[rows]) for each in children for rows in stretches(len(each)))
    words = (level.word[rows].long() for level in levels[1:] for rows in stretches(len(level)))
    trie = Trie(
        Bits.of(shape),
        Integers.of(chain(words, [uses[:0]])),
        prefix_sums(uses.new_tensor(list(map(len, levels)))),
    )
    rests = _rest_costs(model)
    tables = Tables(
        trie,
        Values.of([level.log_probability for level in levels], quantize, compress),
        Values.of([level.log_backoff for level in levels[:-1]], quantize, compress),
        Values.of(
            [taken(each, level.row) for each, level in zip(rests, levels, strict=False)], True, compress
        ),
    )
    return Vocabulary(model.vocabulary.spellings[ranked[len(MARKERS) :].numpy()]), tables


def _rest_costs(model: BackoffModel) -> Sequence[Tensor]:
    """The left rest costs, as an `(ngram,)` tensor for each of the first orders.

    A large model's come from its lower orders alone.
    """
    sizes = list(map(len, model.orders))
    orders = max(2, sum(total <= _NGRAMS_FOR_RESTS for total in accumulate(sizes)))
    shorter = BackoffModel(model.vocabulary, model.orders[:orders], (model.links or [])[: orders - 1])
    rests = left_rest_costs(Nodes.of(shorter)).div_(_REST_STEP).round_().mul_(_REST_STEP)
    return rests.split([1, *sizes[:orders][:-1]])[1 : _REST_ORDERS + 1]


def _levels(model: BackoffModel, ranked: Tensor) -> Iterator[_Level]:
    """The n-grams of each order, in the order of the trie. A large level waits on disk.

    `ranked: (word,)` are the old ids in their new order.
    """
    ids = ranked.argsort().int()
    # Below the unigrams lies the root alone, which is the prefix and the suffix of them all.
    root = blank(len(ids), dtype=torch.int32)
    below = _Level(root[:1], root[:1], root[:1], root[:1].float(), root[:1].float())
    for ngrams, links in zip(model.orders, [(root, root), *(model.links or [])], strict=True):
        below = _level(ngrams, links, below, ids)
        yield below


def _level(ngrams: Ngrams, links: tuple[Tensor, Tensor], below: _Level, ids: Tensor) -> _Level:
    """`ngrams` in the order of the trie. `ids: (word,)` are the new ids of the words.

    `links` are the `(ngram,)` rows of their prefixes and suffixes in the model's list of the order `below`.
    """
    size, places = len(ngrams), inverse(below.row)
    # (ngram,): the new id of the last word, and the place of the prefix within the level below.
    words, parents = taken(ids, ngrams.words[:, -1]), taken(places, links[0])
    order = sorted_rows(size, lambda rows: (parents[rows].long() << 32) + words[rows])
    words, parents = taken(words, order), taken(parents, order)

    def probability(rows: slice) -> Tensor:
        own = take(ngrams.log_probability, order[rows])
        if not own.isnan().any():
            return own
        # N-grams that pruning has removed are filled in.
        suffixes = take(places, take(links[1], order[rows]))
        backed_off = take(below.log_probability, suffixes) + take(below.log_backoff, parents[rows])
        return own.where(~own.isnan(), backed_off)

    def backoff(rows: slice) -> Tensor:
        return take(ngrams.log_backoff, order[rows]).masked_fill_(words[rows] == END, 0.0)

    return _Level(order, parents, words, computed(size, probability), computed(size, backoff))
