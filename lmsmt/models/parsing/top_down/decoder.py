"""The stack model with the templates of Huang and Sagae (2010), the look-ahead, and early updates."""

import re
from dataclasses import replace
from functools import partial
from itertools import chain

import torch
from torch import Tensor, nn

from lmsmt.base.tensors import Ragged, take
from lmsmt.models.parsing.config import ParserConfig
from lmsmt.models.parsing.scores import Scores
from lmsmt.models.parsing.templates import STEP_SHARE, Columns
from lmsmt.models.parsing.top_down.search import Search, kinds_of, prediction_gains
from lmsmt.models.parsing.top_down.transitions import NO_WORD, actions_of, heads_of, replay
from lmsmt.models.parsing.treebank import Labels, Sentences

# What each template reads of: the next word, the one after it, the top tree's head, its left child and its
# right
# child, the same three of the tree below, and the head below that.
_TEMPLATES = re.findall(
    r"\S+",
    """
    //w//////    //t//////    //wt//////   /////w///    /////t///    /////wt///   w////////    t////////
    wt////////   //w///w///   //t///t///   t//t//////   //wt///t///  //wt///w///  //t///wt///  //w///wt///
    //wt///wt/// t/t/t//////  t//t///t///  t/t/w//////  t//w///t///  //t///t/t//  //t///t//t/  //t//t/t///
    //t/t//t///  //w///t//t/  //w/t//t///  //t///t///t
    """,
)
_PLACES, _KINDS = 9, 4


class TopDownDecoder(nn.Module):
    """Parses by top-down beam search.

    An arc counts by its log probability among the heads of its child, so that prefixes can be compared.
    """

    step_share = STEP_SHARE

    coarse: Tensor  # (tag,)
    first: Tensor  # (tag, tag): whether a subtree of the second has been seen to start with the first

    def __init__(self, config: ParserConfig, labels: Labels) -> None:
        super().__init__()
        self.config = config.top_down
        self.weights = nn.Parameter(torch.zeros(config.slots // _KINDS, _KINDS))
        self.register_buffer("coarse", torch.tensor(labels.coarse), persistent=False)
        self.register_buffer("first", torch.eye(len(labels.tags), dtype=torch.bool))

    def survey(self, sentences: Sentences) -> None:
        """Record which tags can start a subtree of each tag, for the look-ahead (equation 10)."""
        seen = set()
        for tags, heads in zip(sentences.tags.tolist(), sentences.heads.tolist(), strict=True):
            actions = actions_of(heads)
            for view, action in zip(replay(actions, len(heads)), actions, strict=True):
                if action > 0:
                    seen.add((tags[view.next - 1], tags[action - 1]))
        self.first[tuple(torch.tensor(list(seen), device=self.first.device).T)] = True

    def forward(self, sentences: Sentences, scores: Scores) -> Ragged:
        """The head of each word, in the best tree that the search finds."""
        actions, steps = self._search(sentences, _normalized(scores), self._hashes(sentences)).run()
        found = (heads_of(row[:size]) for row, size in zip(actions.tolist(), steps.tolist(), strict=True))
        return Ragged.from_lists(found).to(steps.device)

    def loss(self, sentences: Sentences, scores: Scores) -> Tensor:
        """`(sentence,)`: how far the best prefix leads when the beam loses the true one, and the loss
        of choosing each head."""
        scores, hashes, heads = _normalized(scores), self._hashes(sentences), sentences.heads
        gold = Ragged.from_lists(map(actions_of, heads.tolist())).to(heads.values.device).padded()
        found, steps = self._search(sentences, scores, hashes).run(gold)
        lead = self._totals(scores, hashes, found, steps) - self._totals(scores, hashes, gold, steps)
        return lead.relu() - replace(scores, siblings=None).of_trees(heads)

    def _search(self, sentences: Sentences, scores: Scores, hashes: Tensor) -> Search:
        tags = nn.functional.pad(sentences.tags.padded(), (1, 0)).clamp(min=0)
        allowed = self.first[tags[:, :, None], tags[:, None]] if self.config.lookahead else None
        return Search(scores, partial(self._stack_scores, hashes), allowed, self.config)

    def _totals(self, scores: Scores, hashes: Tensor, actions: Tensor, steps: Tensor) -> Tensor:
        """`(sentence,)`: the scores of the first `steps` of `actions: (sentence, step)`."""
        rows = [row[:size] for row, size in zip(actions.tolist(), steps.tolist(), strict=True)]
        views = steps.new_tensor(list(chain.from_iterable(map(replay, rows, scores.lengths.tolist()))))
        taken = Ragged.from_lists(rows).to(steps.device)
        stack = self._stack_scores(hashes, taken.rows, views).gather(
            1, kinds_of(views, taken.values)[:, None]
        )
        return taken.sum(stack + prediction_gains(scores, taken.rows, views, taken.values[:, None]))[:, 0]

    def _hashes(self, sentences: Sentences) -> Tensor:
        """`(sentence, position, place, template)`: what a word adds to each hash, at each place of a view."""
        columns = Columns(sentences, self.coarse)
        return torch.stack(
            [columns.hashes(_TEMPLATES, place, 70, len(self.weights)) for place in range(_PLACES)], dim=2
        )

    def _stack_scores(self, hashes: Tensor, sentence: Tensor, views: Tensor) -> Tensor:
        first, head, _, sibling, left, parent, parent_sibling, parent_left, grandparent = views.T
        right, parent_right = (
            sibling.where(sibling > head, NO_WORD),
            parent_sibling.where(parent_sibling > parent, NO_WORD),
        )
        second = (first + 1).clamp(max=hashes.shape[1] - 1)
        words = torch.stack(
            [first, second, head, left, right, parent, parent_left, parent_right, grandparent], dim=1
        )
        slots = hashes[sentence[:, None], words, torch.arange(_PLACES, device=words.device)].sum(1)
        return take(self.weights, slots % len(self.weights)).sum(1)


def _normalized(scores: Scores) -> Scores:
    positions = torch.arange(scores.arcs.shape[1], device=scores.arcs.device)
    is_no_head = (positions > scores.lengths[:, None])[..., None] | (positions == positions[:, None])
    return replace(scores, arcs=scores.arcs.masked_fill(is_no_head, -1e4).log_softmax(1))
