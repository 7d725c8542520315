"""The features of McDonald, Crammer and Pereira (2005) and McDonald and Pereira (2006), with hashed weights.

A template names what it reads of each word: w the word, s its first five letters, t its tag and c its
universal tag, and with < or > that of its neighbour. A feature's slot is the sum of one hash for each of the
words.
"""

import re
from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor, nn
from torch.nn.functional import one_hot, pad

from lmsmt.base.tensors import take
from lmsmt.base.tensors.hashing import append, mix
from lmsmt.models.parsing.config import ParserConfig
from lmsmt.models.parsing.scores import Scores
from lmsmt.models.parsing.treebank import STEM, WORD, Labels, Sentences

_AROUND = "t>t/<tt <tt/<tt t>t/t>t <tt/t>t t>t/t <tt/t t/<tt t/t>t"
_ARCS = f"""wt/ w/ t/ /wt /w /t wt/wt t/wt w/wt wt/t wt/w w/w t/t w/t t/w c/c
sc/sc c/sc sc/c s/s {_AROUND} {_AROUND.replace("t", "c")}""".split()
_SIBLINGS = ["t/t", "w/w", "w/t", "t/w", "c/c"]
_DISTANCES = (1, 2, 3, 4, 5, 6, 11)
_ROOT, _OUTSIDE = -2, -3

STEP_SHARE = 3.0
"""Weights that are looked up want larger steps than the network beside them."""


class Columns:
    """What templates read: tables `(sentence, position)`, with the root first and nothing last."""

    def __init__(self, sentences: Sentences, coarse: Tensor) -> None:
        keys, tags = sentences.keys, sentences.tags.values.clamp(min=0)
        values = {"w": keys.values[:, WORD], "s": keys.values[:, STEM], "t": tags, "c": take(coarse, tags)}
        self.tables = {
            name: pad(
                pad(keys.with_values(each).padded(_OUTSIDE), (1, 0), value=_ROOT), (0, 1), value=_OUTSIDE
            )
            for name, each in values.items()
        }

    def hashes(self, templates: Sequence[str], part: int, salt: int, slots: int) -> Tensor:
        """`(sentence, position, template)`: for one of the parts that slashes divide each template into."""
        found = []
        for number, template in enumerate(templates):
            names = re.findall(r"([<>]?)(\w)", template.split("/")[part])
            start = torch.full_like(self.tables["w"], salt + 100 * number + part + 1)
            columns = (self.tables[name].roll({"": 0, "<": 1, ">": -1}[side], 1) for side, name in names)
            found.append(mix(reduce(append, columns, start)) & (slots - 1))
        return torch.stack(found, dim=2).int()


class TemplateScorer(nn.Module):
    """A linear model of arcs and siblings, over hashed feature templates.

    Each feature counts once with the direction and distance of its two words, and once with their direction.
    """

    step_share = STEP_SHARE

    coarse: Tensor  # (tag,)

    def __init__(self, config: ParserConfig, labels: Labels) -> None:
        super().__init__()
        self.register_buffer("coarse", torch.tensor(labels.coarse), persistent=False)
        self.weights = nn.Parameter(torch.zeros(config.slots))
        tags = max(labels.coarse) + 2  # With one for the root.
        self.between = nn.Parameter(torch.zeros(tags, tags, 2, tags))
        self.triples = nn.Parameter(torch.zeros(tags, tags + 1, tags, 2)) if config.has_siblings else None

    def forward(self, sentences: Sentences, states: Tensor) -> Scores:
        columns = Columns(sentences, self.coarse)
        tags = columns.tables["c"][:, :-1].clamp(min=-1) + 1
        positions = torch.arange(tags.shape[1], device=tags.device)
        is_right = (positions > positions[:, None]).long()
        arcs = self._pairs(columns, _ARCS, 0) + self._between(tags, is_right)
        if self.triples is None:
            return Scores(sentences.lengths, arcs)
        # The innermost child has no sibling, and only the triple of tags says so.
        is_first, kinds = positions == positions[:, None], self.triples.shape[0]
        middle = tags[:, None, :].masked_fill(is_first, kinds)
        places = ((tags[:, :, None] * (kinds + 1) + middle)[..., None] * kinds + tags[:, None, None]) * 2
        siblings = take(self.triples.view(-1), places + is_right[:, None])
        return Scores(
            sentences.lengths,
            arcs,
            siblings + self._pairs(columns, _SIBLINGS, 50)[:, None] * ~is_first[..., None],
        )

    def _pairs(self, columns: Columns, templates: Sequence[str], salt: int) -> Tensor:
        """`(sentence, position, position)`: the summed weights of `templates` for each pair of words."""
        slots = len(self.weights)
        first, second = (columns.hashes(templates, part, salt, slots)[:, :-1] for part in range(2))
        positions = torch.arange(first.shape[1], device=first.device)
        offset = positions - positions[:, None]
        distance = offset.sign() * (
            1 + torch.bucketize(offset.abs(), positions.new_tensor(_DISTANCES), right=True)
        )
        ways = (mix(torch.stack([offset.sign(), distance], dim=2)) & (slots - 1)).int()
        keys = (first[:, :, None] + second[:, None])[..., None] + ways[:, :, None]
        return take(self.weights, keys.bitwise_and_(slots - 1).flatten(3)).sum(3)

    def _between(self, tags: Tensor, is_right: Tensor) -> Tensor:
        """A weight for the tags of head and child with each tag that occurs between them."""
        kinds = len(self.between)
        own = one_hot(tags, kinds)
        inside = (own.cumsum(1) - own)[:, None] - own.cumsum(1)[:, :, None] > 0
        rows = (tags[:, :, None] * kinds + tags[:, None]) * 2 + is_right
        return (take(self.between.view(-1, kinds), rows) * (inside | inside.transpose(1, 2))).sum(3)
