"""The actions of the parser, one sentence at a time (its Figure 1).

An action is SCAN, COMPLETE, or the position of the child that is predicted. A sentence of n words takes 3n.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

SCAN, COMPLETE = 0, -1
NO_WORD = -1


class View(NamedTuple):
    """All that the scores can see of a state. The first three are the paper's i, h and j."""

    next: int
    head: int
    limit: int
    sibling: int  # The latest child on the present side, or else the head.
    left: int = NO_WORD  # The outermost left child.
    parent: int = NO_WORD
    parent_sibling: int = NO_WORD
    parent_left: int = NO_WORD
    grandparent: int = NO_WORD


def actions_of(heads: Sequence[int]) -> list[int]:
    """The one derivation of a projective tree. `heads` count from 1, with 0 for the root."""
    children: list[list[int]] = [[] for _ in range(len(heads) + 1)]
    for child, head in enumerate(heads, 1):
        children[head].append(child)
    actions, waiting = [], list(children[0])
    while waiting:
        actions.append(word := waiting.pop())
        if word > 0:
            left, right = (
                [each for each in children[word] if each < word],
                [each for each in children[word] if each > word],
            )
            waiting += reversed([*left, SCAN, *right, COMPLETE])
    return actions


def replay(actions: Sequence[int], length: int) -> Iterator[View]:
    """The state before each action."""
    view, predictors = View(1, 0, length + 1, 0), list[View]()
    for action in actions:
        yield view
        if action == SCAN:
            view = view._replace(next=view.next + 1, sibling=view.head)
        elif action == COMPLETE:
            above = predictors.pop()
            is_first = above.left == NO_WORD and view.head < above.head
            view = above._replace(
                next=view.next, sibling=view.head, left=view.head if is_first else above.left
            )
        else:
            predictors.append(view)
            limit = view.head if action < view.head else view.limit
            view = View(
                view.next, action, limit, action, NO_WORD, view.head, view.sibling, view.left, view.parent
            )


def heads_of(actions: Sequence[int]) -> list[int]:
    """Undo `actions_of`."""
    heads = [0] * (len(actions) // 3)
    for view, action in zip(replay(actions, len(heads)), actions, strict=True):
        if action > 0:
            heads[action - 1] = view.head
    return heads
