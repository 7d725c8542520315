"""The whole parser as one module."""

from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from lmsmt.base.tensors import take
from lmsmt.base.tensors.groups import split_by_cost
from lmsmt.base.tensors.semirings import SUM
from lmsmt.models.parsing.config import ParserConfig
from lmsmt.models.parsing.eisner import best_trees, inside
from lmsmt.models.parsing.network import Labeller, NetworkScorer, Reader
from lmsmt.models.parsing.reranking.reranker import Reranker
from lmsmt.models.parsing.scores import Scores
from lmsmt.models.parsing.templates import TemplateScorer
from lmsmt.models.parsing.top_down.decoder import TopDownDecoder
from lmsmt.models.parsing.treebank import UNSEEN, Labels, Sentences
from lmsmt.training.pretrained.encoding import WordEncoder

_CELLS_AT_ONCE = {"cpu": 4_000_000, "cuda": 200_000_000}
_WORD_CELLS = 1000  # What a word costs in the network, in cells of the chart.


class ParserModel(nn.Module):
    """The tagger, the scorer of trees with its decoder, and the labeller of relations.

    Tags come first, since templates read them. Relations come last, since they depend on the heads.
    """

    def __init__(self, config: ParserConfig, labels: Labels, encoder: WordEncoder | None) -> None:
        super().__init__()
        self.config, self.reader = config, Reader(config, encoder)
        self.tagger = nn.Linear(config.hidden, len(labels.tags))
        self.labeller = Labeller(config.hidden, len(labels.relations))
        self.scorer = (
            TemplateScorer(config, labels) if config.scores == "templates" else NetworkScorer(config)
        )
        self.top_down = TopDownDecoder(config, labels) if config.decoder == "top_down" else None
        self.reranker = Reranker(config.reranking, labels) if config.decoder == "reranking" else None

    def survey(self, sentences: Sentences) -> None:
        self.reader.survey(sentences)
        if self.top_down:
            self.top_down.survey(sentences)

    def loss(self, sentences: Sentences) -> Tensor:
        """`(sentence,)`: the summed losses of the tags, the relations and the tree.

        Unless the top-down parser is trained, a tree's loss is minus its log probability.
        """
        states, heads = self.reader(sentences), sentences.heads
        losses = [
            cross_entropy(logits, truth.values, ignore_index=UNSEEN, reduction="none")
            for logits, truth in (
                (self._tag_logits(sentences, states), sentences.tags),
                (self.labeller(states, heads), sentences.relations),
            )
        ]
        scores = self.scorer(sentences, states)
        of_trees = (
            self.top_down.loss(sentences, scores)
            if self.top_down
            else inside(scores, SUM)[0] - scores.of_trees(heads)
        )
        return of_trees + heads.sum(losses[0] + losses[1])

    @torch.no_grad()
    def forward(self, sentences: Sentences) -> Sentences:
        """The sentences with their trees. Tags that they have already stay."""
        sentences, states, scores = self.scored(sentences)
        if decoder := self.top_down or self.reranker:
            heads = decoder(sentences, scores)
        else:
            heads = sentences.heads.with_values(sentences.heads.unpadded(best_trees(scores)[1][0]))
        return replace(
            sentences, heads=heads, relations=heads.with_values(self.labeller(states, heads).argmax(1))
        )

    @torch.no_grad()
    def scored(self, sentences: Sentences) -> tuple[Sentences, Tensor, Scores]:
        """The sentences with their tags, their states, and what the decoder gets."""
        states, given = self.reader(sentences), sentences.tags
        tags = given.values.where(given.values != UNSEEN, self._tag_logits(sentences, states).argmax(1))
        sentences = replace(sentences, tags=given.with_values(tags))
        return sentences, states, self.scorer(sentences, states)

    def batches(self, sentences: Sentences) -> Iterator[tuple[Tensor, Sentences]]:
        """Sentences of similar length on the model's device, with their `(sentence,)` rows."""
        device, order = self.tagger.weight.device, sentences.lengths.argsort(stable=True)
        lengths = take(sentences.lengths, order)
        cells = lengths**3 * (self.config.reranking.trees if self.reranker else 1) + lengths * _WORD_CELLS
        if self.config.scores == "templates":
            cells += 200 * lengths**2
        return (
            (rows, sentences[rows].to(device))
            for rows in split_by_cost(order, cells, _CELLS_AT_ONCE[device.type])
        )

    def _tag_logits(self, sentences: Sentences, states: Tensor) -> Tensor:
        return self.tagger(sentences.keys.unpadded(states[:, 1:])).float()
