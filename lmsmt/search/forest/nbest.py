"""The best distinct translations in a forest.

A BTG derives one string in many ways, so the best derivations are mostly repeats. Instead, each
hypothesis collects its best distinct strings, bottom-up. That is cheap because a string is collected
only if the best translation through it lies within a margin of the very best. Sentences that end up
with too few translations are done again with a wider margin, so the margin never changes the result.
"""

from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmsmt.base.tensors import Record, expand, pick, take
from lmsmt.base.tensors.groups import best_distinct, quantiles, sortable
from lmsmt.base.tensors.hashing import hash_rows, mix, powers
from lmsmt.base.tensors.kernels import has_kernel
from lmsmt.base.tensors.lookup import rows_of
from lmsmt.base.tensors.packing import pack
from lmsmt.contract.inputs import Options
from lmsmt.search.forest.hypergraph import NO_CHILD, Attempts, Edges, Forest, Steps, edges_of

_EDGES_PER_TRANSLATION = 8  # The first margin admits this many edges for each translation wanted.
_ROUNDING = 1e-5
_WIDENINGS = (1.0, 1.3, 1.8, 3.0, 6.0, torch.inf)
_WIDENINGS_ON_GPU = (1.5, 4.0, torch.inf)  # There a further pass costs more than further strings do.


@dataclass(frozen=True)
class _Strings(Record):
    """Strings of hypotheses, by hypothesis and then best first. Children are rows of this table."""

    step: Steps
    head: Tensor  # (string,): the hypothesis
    viterbi_gap: Tensor  # (string,): how much worse it is than that hypothesis' best
    hash: Tensor  # (string,)
    power: Tensor  # (string,): `powers` of its length


_Spelling = tuple[Tensor, Tensor]
"""The hashes of some strings, and the `powers` of their lengths."""


def distinct_best(forest: Forest, size: int) -> tuple[Steps, Tensor, Tensor]:
    """Up to `size` translations for each sentence, each by its best derivation.

    Returns back-pointers, the `(translation,)` rows of them that are roots, and those roots' scores.
    Translations come by sentence, best first.
    """
    return best_strings(
        forest.scores, forest.roots, forest.attempts, forest.spans.sentence, forest.options, size
    )


@has_kernel("lmsmt.search.forest.compiled_nbest")
def best_strings(
    best: Tensor, goals: Tensor, attempts: list[Attempts], sentence_of: Tensor, options: Options, size: int
) -> tuple[Steps, Tensor, Tensor]:
    """`distinct_best`, from the parts of a forest. Its kernel gives the same trees in other back-pointers."""
    edges = edges_of(attempts, best, goals)
    first_margin = _first_margins(edges, sentence_of, len(goals), size)
    runs = _runs(options)

    steps: list[Steps] = []
    sentences, roots, scores = [], [], []
    waiting = torch.ones_like(goals, dtype=torch.bool)
    for factor in _WIDENINGS if goals.is_cpu else _WIDENINGS_ON_GPU:
        # Collect strings bottom-up, on the edges whose best translation lies within the margin.
        margin = (first_margin * factor).masked_fill_(~waiting, -1.0)  # (sentence,)
        strings = _only_empty_string(edges[0])
        for each in edges:
            slack = take(margin, take(sentence_of, each.step.cell)) - each.marginal_gap
            usable = pick(slack >= 0)
            if not len(usable):
                continue
            found = _combine(strings, each[usable], take(slack, usable), runs, size)
            strings = _Strings.concatenate([strings, _keep_distinct(found, size)])

        # A sentence is done once its root has enough strings, and none so near the margin that rounding
        # could have kept out a better one. The strings are back-pointers themselves, and are numbered
        # after those of earlier margins.
        start, end = rows_of(strings.head, goals)
        is_safe = take(strings.viterbi_gap, (end - 1).clamp_(min=0)) < margin * (1 - _ROUNDING) - _ROUNDING
        done = waiting & (((end - start >= size) & is_safe) | (factor == torch.inf))
        sentence, rank = expand((end - start) * done)
        rows, base = take(start, sentence) + rank, sum(map(len, steps))
        step = strings.step
        steps.append(Steps(step.cell, step.option, step.first + base, step.second + base, step.inverted))
        sentences.append(sentence)
        roots.append(rows + base)
        scores.append(take(best, take(goals, sentence)) - take(strings.viterbi_gap, rows))
        waiting &= ~done
        if not waiting.any():
            break
    order = torch.cat(sentences).argsort(stable=True)
    return Steps.concatenate(steps), take(torch.cat(roots), order), take(torch.cat(scores), order)


def _runs(options: Options) -> list[_Spelling]:
    """The words of each option that follow its children, or those before, between and after them.

    One more row comes first, and stands for the missing option of a merge: the empty string.
    """
    words = options.target.words
    cuts = [words.offsets[:-1], *(words.offsets[:-1] + options.seams.T), words.offsets[1:]]
    runs = (words.ranges(*(pad(each, (1, 0)) for each in ends)) for ends in pairwise(cuts))
    return [(hash_rows(run), powers(run.lengths)) for run in runs]


def _first_margins(edges: list[Edges], sentence_of: Tensor, sentences: int, size: int) -> Tensor:
    """`(sentence,)`: the gaps to the best translation that admit a few edges for each one wanted."""
    sentence = take(sentence_of, torch.cat([each.step.cell for each in edges]))
    through = torch.cat([each.marginal_gap for each in edges])
    return quantiles(sentence, through, sentences, _EDGES_PER_TRANSLATION * size).clamp(min=1e-3)


def _only_empty_string(like: Edges) -> _Strings:
    """The first table of strings: NO_CHILD has the empty one, which lets options pass as merges."""
    blank = like.blank(1)
    return _Strings(blank.step, blank.head + NO_CHILD, blank.viterbi_gap, blank.head, blank.head + 1)


def _combine(strings: _Strings, edges: Edges, slack: Tensor, runs: list[_Spelling], size: int) -> _Strings:
    """Pair the strings of each edge's children, as long as their Viterbi gaps fit into `slack: (edge,)`."""
    edge, first, second = _affordable_pairs(
        strings.head, strings.viterbi_gap, edges.step.first, edges.step.second, slack, size
    )
    edges = edges[edge]
    step = edges.step

    # Hash each new string from its parts in target order. Words follow the children, or surround them.
    parts = [(take(strings.hash, child), take(strings.power, child)) for child in (first, second)]
    own = [(take(hashes, step.option + 1), take(shifts, step.option + 1)) for hashes, shifts in runs]
    (hashes, power), *rest = [*parts, *own] if len(own) == 1 else [own[0], parts[0], own[1], parts[1], own[2]]
    for more, shift in rest:
        hashes, power = hashes * shift + more, power * shift
    viterbi_gap = edges.viterbi_gap + take(strings.viterbi_gap, first) + take(strings.viterbi_gap, second)
    return _Strings(
        Steps(step.cell, step.option, first, second, step.inverted), edges.head, viterbi_gap, hashes, power
    )


def _affordable_pairs(
    heads: Tensor, viterbi_gaps: Tensor, first: Tensor, second: Tensor, slack: Tensor, size: int
) -> tuple[Tensor, Tensor, Tensor]:
    """The pairs of strings that fit an edge's slack: `(pair,)` edges, and a string of each child.

    `heads` and `viterbi_gaps` are those of the strings, and the children `first` and `second` are `(edge,)`.
    """
    keys = pack(heads, sortable(-viterbi_gaps))  # Ascending, as the strings are sorted.

    def affordable(hypothesis: Tensor, slack: Tensor) -> tuple[Tensor, Tensor]:
        start = torch.searchsorted(heads, hypothesis)
        return start, torch.searchsorted(keys, pack(hypothesis, sortable(-slack)), right=True) - start

    start, available = affordable(first, slack)
    edge, rank = expand(available)
    first = take(start, edge) + rank
    start, available = affordable(take(second, edge), take(slack, edge) - take(viterbi_gaps, first))
    # As in cube pruning, a pair with a large product of ranks has too many better ones. The factor
    # allows for pairs that spell the same string.
    pair, rank = expand(available.minimum(2 * size // (rank + 1)))
    return take(edge, pair), take(first, pair), take(start, pair) + rank


def _keep_distinct(strings: _Strings, size: int) -> _Strings:
    """The best `size` different strings of each hypothesis."""
    return strings[best_distinct(strings.head, mix(strings.hash), -strings.viterbi_gap, size)]
