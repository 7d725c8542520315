"""From lists of n-grams to the tables of a succinct model, one order at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain

import torch
from torch import Tensor

from lmsmt.base.io.spool import spool
from lmsmt.base.tensors import Record, prefix_sums, take
from lmsmt.base.tensors.groups import count
from lmsmt.corpus.vocabulary import END, MARKERS, Vocabulary
from lmsmt.tables.lm.ngrams import BackoffModel
from lmsmt.tables.lm.succinct.bits import Bits, Integers, runs_of
from lmsmt.tables.lm.succinct.trie import Trie
from lmsmt.tables.lm.succinct.values import Values
from lmsmt.tables.lm.trie import build_trie, linked

_NODES_AT_ONCE = 1_000_000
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
    uses = count(model.orders[:2][-1].words[:, -1].long(), len(model.vocabulary))
    uses[: len(MARKERS)] = uses.max() + 1
    ranked = uses.argsort(descending=True, stable=True)
    levels = list(_levels(model, ranked))

    sizes = list(map(len, levels))
    # LOUDS: for each node below the top order, a zero for each child and then a one.
    shape = [
        runs_of(count(level.parent.long(), size)) for level, size in zip(levels[1:], sizes, strict=False)
    ]
    words = (part.long() for level in levels[1:] for part in level.word.split(_NODES_AT_ONCE))
    trie = Trie(
        Bits.of([*shape, runs_of(uses[:0])]),
        Integers.of(chain(words, [uses[:0]])),
        prefix_sums(uses.new_tensor(sizes)),
    )
    rests = _rest_costs(model)
    tables = Tables(
        trie,
        Values.of([level.log_probability for level in levels], quantize, compress),
        Values.of([level.log_backoff for level in levels[:-1]], quantize, compress),
        Values.of(
            [take(each, level.row) for each, level in zip(rests, levels, strict=False)], True, compress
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
    rests = (build_trie(shorter)["left_rest"] / _REST_STEP).round() * _REST_STEP
    return rests.split([1, *sizes[:orders][:-1]])[1 : _REST_ORDERS + 1]


def _levels(model: BackoffModel, ranked: Tensor) -> Iterator[_Level]:
    """The n-grams of each order, in the order of the trie. A large level waits on disk.

    `ranked: (word,)` are the old ids in their new order.
    """
    ids, places, probability = ranked.argsort().int(), torch.zeros(1, dtype=torch.int32, device="cpu"), None
    backoff = torch.zeros(1, device="cpu")
    for ngrams, links in zip(model.orders, [None, *(model.links or [])], strict=True):
        # (ngram,): the new id of the last word, and the place of the prefix within the level below.
        words, own = take(ids, ngrams.words[:, -1]), ngrams.log_probability
        parents = torch.zeros_like(words) if links is None else take(places, links[0])
        if links is not None and probability is not None:  # N-grams that pruning has removed are filled in.
            own = own.where(~own.isnan(), take(probability, links[1]) + take(backoff, links[0]))
        probability, backoff = own, ngrams.log_backoff.masked_fill(words == END, 0.0)
        # Sort by parent and then by word. `places` is the inverse of that order, for the next level.
        rows = ((parents.long() << 32) + words).argsort().int()
        places = torch.empty_like(rows).index_put_(
            (rows,), torch.arange(len(rows), dtype=torch.int32, device="cpu")
        )
        yield spool([_Level(rows, *(take(each, rows) for each in (parents, words, probability, backoff)))])
