"""The beam search, for all sentences at once, with equal states merged (sections 5.1 to 5.4).

Merged predictions keep all their predictors, so completing a subtree may continue any of those.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, expand, pick, prefix_sums, take
from lmsmt.base.tensors.groups import best_distinct, count
from lmsmt.base.tensors.growing import Growing
from lmsmt.base.tensors.hashing import append, hash_table_rows, mix
from lmsmt.base.tensors.lookup import equal_pairs
from lmsmt.models.parsing.config import TopDownConfig
from lmsmt.models.parsing.scores import Scores
from lmsmt.models.parsing.top_down.transitions import COMPLETE, NO_WORD, SCAN, View

NEXT, HEAD, LIMIT, SIBLING, LEFT, PARENT = range(6)

StackScores = Callable[[Tensor, Tensor], Tensor]
"""From `(state,)` sentences and their `(state, field)` views to `(state, kind)`. See `kinds_of`."""


def kinds_of(views: Tensor, actions: Tensor) -> Tensor:
    """`(state,)`: 0 completes, 1 scans, 2 predicts to the left and 3 to the right."""
    return 1 + actions.sign() + (actions > views[:, HEAD])


def prediction_gains(scores: Scores, sentence: Tensor, views: Tensor, actions: Tensor) -> Tensor:
    """What the arcs and siblings give to each action. `actions: (state, choice)` may hold several for a
    state.

    Left children come outermost first, so each gets its sibling's score when the next one comes, or the head.
    """
    sentence, head, sibling = sentence[:, None], views[:, HEAD, None], views[:, SIBLING, None]
    word = head.where(actions <= SCAN, actions)
    gains = scores.arcs[sentence, head, word] * (actions > SCAN)
    if scores.siblings is None:
        return gains
    is_right = word > head
    counts = (actions != COMPLETE) & (head > 0) & (is_right | (sibling != head))
    return (
        gains
        + scores.siblings[sentence, head, sibling.where(is_right, word), word.where(is_right, sibling)]
        * counts
    )


@dataclass(frozen=True)
class _States(Record):
    sentence: Tensor  # (state,)
    view: Tensor  # (state, field)
    forward: Tensor  # (state,): the score of all actions so far
    inside: Tensor  # (state,): that of the actions since the top tree was predicted
    history: Tensor  # (state, step): the actions of its best derivation
    origin: Tensor  # (state, 3): where its predictors start and end among all, and the step of its prediction


class Search:
    """The beam search for one batch.

    `allowed: (sentence, next word, child)` is the look-ahead, which limits the children that are predicted.
    """

    def __init__(
        self, scores: Scores, stack: StackScores, allowed: Tensor | None, config: TopDownConfig
    ) -> None:
        self._scores, self._stack, self._allowed, self._config = scores, stack, allowed, config
        lengths = scores.lengths
        view = lengths.new_tensor(View(1, 0, 0, 0)).repeat(len(lengths), 1)
        view[:, LIMIT] = lengths + 1
        zeros = scores.arcs.new_zeros(len(lengths))
        history = lengths.new_zeros(len(lengths), 3 * int(lengths.max()))
        sentence = torch.arange(len(lengths), device=lengths.device)
        self._first = _States(
            sentence, view, forward=zeros, inside=zeros, history=history.short(), origin=0 * view[:, :3]
        )
        self._predictors = Growing(self._first[:1])  # Each with the gain of its prediction added.

    @torch.no_grad()
    def run(self, gold: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The best `(sentence, step)` actions, and their `(sentence,)` number.

        Given `gold` actions, a sentence stops as soon as its beam has lost them, for an early update.
        """
        states, steps = self._first, 3 * self._scores.lengths
        found = states.history.clone()
        for step in range(found.shape[1]):
            states = self._advance(states, step)
            # (sentence,): one whose beam has lost the gold prefix ends with this step.
            if gold is not None:
                is_gold = (states.history[:, : step + 1] == take(gold[:, : step + 1], states.sentence)).all(1)
                is_lost = count(take(states.sentence, pick(is_gold)), len(steps)) == 0
                steps = steps.where(~is_lost, steps.clamp(max=step + 1))
            # Sentences that end here leave the search, each with its best state.
            ends = take(steps, states.sentence) == step + 1
            done, states = states[pick(ends)], states[pick(~ends)]
            best = done[best_distinct(done.sentence, mix(done.sentence), done.forward, 1)]
            found.index_copy_(0, best.sentence, best.history)
            if not len(states):
                break
        return found.long(), steps

    def _advance(self, states: _States, step: int) -> _States:
        """The beams after one more action."""
        # (move,): a copy of its state for each permitted action, with the gain added.
        rows, actions, gains = self._actions(states)
        moved = states[rows]
        moved = replace(moved, forward=moved.forward + gains, inside=moved.inside + gains)
        moved.history[:, step] = actions.short()
        # Carry out the actions. The predictions come first among the new states.
        predicting = pick(actions > SCAN)
        predictors = moved[predicting]
        parts = [
            _predicted(predictors, take(actions, predicting)),
            _scanned(moved[pick(actions == SCAN)]),
            self._completed(moved[pick(actions == COMPLETE)]),
        ]
        new = _States.concatenate(parts)
        # Recombine equal states, and keep the best of each sentence.
        keys = append(append(hash_table_rows(new.view), new.origin[:, 0]), new.sentence)
        kept = best_distinct(new.sentence, keys, new.forward, self._config.beam)
        new, fresh = new[kept], pick(kept < len(predictors))
        # A kept prediction records the predictors of all that were merged into it, as one range.
        group, members = equal_pairs(take(keys, take(kept, fresh)), keys[: len(predictors)])
        cuts = len(self._predictors.rows) + prefix_sums(count(group, len(fresh)))
        self._predictors.add(predictors[members])
        new.origin[fresh] = torch.stack([cuts[:-1], cuts[1:], torch.full_like(fresh, step)], dim=1)
        return new

    def _actions(self, states: _States) -> tuple[Tensor, Tensor, Tensor]:
        """The permitted moves: three `(move,)` tensors, with the state, the action and the gain of each."""
        view = states.view
        words = torch.arange(self._scores.arcs.shape[1], device=view.device)
        first, head, limit = (view[:, field, None] for field in (NEXT, HEAD, LIMIT))
        # (state, word): the children that may be predicted. The look-ahead yields if it would leave none.
        is_open = (words >= first) & (words < limit.where(head < first, head))
        if self._allowed is not None:
            likely = is_open & self._allowed[states.sentence, first[:, 0].clamp(max=len(words) - 1)]
            is_open = likely.where(likely.any(1, keepdim=True), is_open)
        # (state, prediction): the best of those.
        gains = prediction_gains(self._scores, states.sentence, view, words.expand(len(view), -1))
        best, children = gains.masked_fill(~is_open, -torch.inf).topk(
            min(self._config.predictions, len(words))
        )
        # The root takes one child, so that one is completed last.
        may_complete = (head < first) & (head > 0) & ((view[:, PARENT, None] > 0) | (first == limit))
        others = torch.cat([gains[:, :1].where(first == head, -torch.inf), may_complete.log()], dim=1)
        # (state, prediction + 2), and then (move,) for those that are not ruled out.
        actions = torch.cat([children, words.new_tensor([SCAN, COMPLETE]).expand(len(view), -1)], dim=1)
        gains = torch.cat([best, others], dim=1)
        rows, columns = gains.isfinite().nonzero().T
        actions = actions[rows, columns]
        stack_gains = self._stack(states.sentence, view)[rows, kinds_of(take(view, rows), actions)]
        return rows, actions, gains[rows, columns] + stack_gains

    def _completed(self, states: _States) -> _States:
        """Pop the top tree of each state, and attach it to each of the states that predicted it."""
        # (pair,): each finished tree, below each of its predictors.
        rows, ranks = expand(states.origin[:, 1] - states.origin[:, 0])
        below = states[rows]
        above = self._predictors.rows[below.origin[:, 0] + ranks]
        # The predictor gains a child, and goes on reading where that child ended.
        view, child = above.view, below.view[:, HEAD]
        view[:, LEFT] = child.where((view[:, LEFT] == NO_WORD) & (child < view[:, HEAD]), view[:, LEFT])
        view[:, NEXT], view[:, SIBLING] = below.view[:, NEXT], child
        # (pair, step): the predictor's actions up to the prediction, and the child's from there on.
        is_later = torch.arange(above.history.shape[1], device=rows.device) > below.origin[:, 2:]
        history = below.history.where(is_later, above.history)
        return replace(
            above, forward=above.forward + below.inside, inside=above.inside + below.inside, history=history
        )


def _predicted(states: _States, child: Tensor) -> _States:
    """Push a new tree, whose head is `child: (state,)`."""
    first, head, limit, sibling, left, parent = states.view[:, : PARENT + 1].T
    fields = (
        first,
        child,
        head.where(child < head, limit),
        child,
        0 * child + NO_WORD,
        head,
        sibling,
        left,
        parent,
    )
    return replace(
        states, view=torch.stack(fields, dim=1), inside=0 * states.inside, origin=0 * states.origin
    )


def _scanned(states: _States) -> _States:
    """Read the head of each top tree, in place. Its right children come next."""
    states.view[:, NEXT] += 1
    states.view[:, SIBLING] = states.view[:, HEAD]
    return states
