"""The additive neural network (Liu, Watanabe, Sumita and Zhao 2013).

A linear model over the other features is added to a network that scores each phrase pair alone, so the
search stays as it is. Both parts are trained to rank n-best lists.
"""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, take
from lmsmt.contract.feature import RuleFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.corpus.vocabulary import BEGIN, END, known_only
from lmsmt.features.networks.ranking import RankingNetwork
from lmsmt.features.registry import register
from lmsmt.search.forest.translation import Translation

_Rule = tuple[int, int, tuple[str, ...]]  # Source start and end, and target words.


@register("additive")
class AdditiveNetwork(RuleFeature, RankingNetwork):
    """A network's score for each phrase pair in its source context, learnt from a system's n-best lists."""

    def layout(self) -> list[int]:
        """Where each input's vectors start, and then how many there are in all.

        The word before and the word after have a table each. The three source words share a third, and the
        three target words a fourth.
        """
        source, target = len(self.vocabularies.source), len(self.vocabularies.target)
        return [0, source, *[2 * source] * 3, *[3 * source] * 3, 3 * source + target]

    def parts_of(self, translation: Translation) -> Iterator[_Rule]:
        assert translation.tree
        nodes = translation.tree.placed_nodes()
        return ((start, start + len(node.source), node.target) for start, node in nodes if not node.children)

    def inputs_of(self, source: Ragged, parts: Sequence[_Rule]) -> Tensor:
        starts, ends, targets = zip(*parts, strict=True)
        start, end = source.values.new_tensor(starts), source.values.new_tensor(ends)
        return _inputs(source, 0 * start, start, end, self.vocabularies.target.encode(targets))

    def score_rules(self, context: Source, options: Options) -> Tensor:
        target = known_only(options.target.words, self.vocabularies.target)
        return self(_inputs(context.words, options.sentence, options.start, options.end, target))


def _inputs(sentences: Ragged, sentence: Tensor, start: Tensor, end: Tensor, target: Ragged) -> Tensor:
    """`(rule, input)`: the source words around each rule, and the first, middle and last of each side."""
    words, base = sentences.values, take(sentences.offsets, sentence)
    before = take(words, (base + start - 1).clamp(min=0)).masked_fill(start == 0, BEGIN)
    after = take(words, (base + end) % len(words)).masked_fill(end == take(sentences.lengths, sentence), END)
    sides = (
        (words, base + start, base + end - 1),
        (target.values, target.offsets[:-1], target.offsets[1:] - 1),
    )
    inner = [take(text, at) for text, first, last in sides for at in (first, (first + last) // 2, last)]
    return torch.stack([before, after, *inner], dim=1)
