"""The values that state features give to the edges of a forest. The search has kept only their totals."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.tensors import pick, take
from lmsmt.base.tensors.groups import best_rows, distinct
from lmsmt.contract.inputs import Options
from lmsmt.contract.scorer import Scorer, States
from lmsmt.search.forest.hypergraph import NO_CHILD, NO_OPTION, Edges, Forest
from lmsmt.search.formalism import Formalism


@torch.no_grad()
def state_values(
    forest: Forest, levels: Sequence[Edges], options: Options, scorer: Scorer, formalism: Formalism
) -> dict[str, Tensor]:
    """Each state feature's `(edge, size)` values, for all `levels` in a row. Their steps name `options`."""
    values = {}
    for term in scorer.state_terms:
        scorers = (scorer.with_only(term, column) for column in range(len(term.weights)))
        columns = [_replay(forest, levels, each, formalism.option_scorer(each, options)) for each in scorers]
        values[term.name] = torch.stack(columns, dim=1)
    return values


def _replay(forest: Forest, levels: Sequence[Edges], scorer: Scorer, rules: Any) -> Tensor:
    """`(edge,)`: the totals of `scorer`, which joins the states up the forest as the search has done."""
    table: States = tuple(each.blank(len(forest.scores)) for each in rules.states_of(forest.roots[:0]))
    totals = []
    for edges in levels:
        # Score the phrase pairs, the merges and the rules with gaps. `rows` names each result's edge.
        step, spans = edges.step, forest.spans[edges.step.cell]
        is_merge, is_leaf = step.option == NO_OPTION, step.first == NO_CHILD
        results: list[tuple[Any, ...]] = []
        if len(rows := pick(is_leaf)):
            own = take(step.option, rows)
            results.append((rows, take(rules.scores, own), rules.states_of(own)))
        if len(rows := pick(is_merge)):
            merges = step[rows]
            results.append((rows, *scorer.join(table, merges.first, merges.second, merges.inverted)))
        if len(rows := pick(~is_merge & ~is_leaf)):
            results.append((rows, *rules.apply(step[rows], spans[rows], table)))
        rows, scores = (torch.cat([each[part] for each in results]) for part in (0, 1))
        states = [parts[0].concatenate(parts) for parts in zip(*(each[2] for each in results), strict=True)]

        # The scorer wants whole sentences first, and then the other spans that begin the translation.
        begins, ends = take(spans.begins_translation, rows), take(spans.is_goal, rows)
        order = (begins.long() + ends).argsort(descending=True, stable=True)
        rows, scores, ordered = take(rows, order), take(scores, order), tuple(each[order] for each in states)
        if beginning := int(begins.sum()):
            scores[:beginning] += scorer.begin_sentence(ordered, beginning)
        if ending := int(ends.sum()):
            scores[:ending] += scorer.end_sentence(ordered, ending)
        totals.append(torch.empty_like(scores).index_copy_(0, rows, scores))

        # A hypothesis has the state of its best edge.
        heads = take(edges.head, rows)
        first, group = distinct(heads)
        best = best_rows(group, -take(edges.viterbi_gap, rows), len(first))
        for known, new in zip(table, ordered, strict=True):
            known.put(take(heads, best), new[best])
    return torch.cat(totals)
