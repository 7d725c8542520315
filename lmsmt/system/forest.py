"""A system's forest of some lines, and translations from it whose scores have gradients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.io.text import normalize
from lmsmt.base.tensors import take
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.mapping import TextMapping
from lmsmt.metrics import ReferenceSet
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.search.config import require_list_size
from lmsmt.search.decoder import Decoder
from lmsmt.search.differentiable.forest import ScoredForest
from lmsmt.search.forest.lists import Lists
from lmsmt.search.forest.reading import read_out
from lmsmt.search.forest.translation import Translation
from lmsmt.search.permutations import relinked_lists
from lmsmt.system.written import as_written, reference_set
from lmsmt.tuning.discriminative.losses import expectation, log_likelihood

References = Sequence[str] | Sequence[Sequence[str]]
"""For each sentence its reference, or a list of its references."""


@dataclass(frozen=True)
class Candidates:
    """Translations from a forest, by sentence. Tensors have a row for each, in that order."""

    translations: list[list[Translation]]
    """The entries of each sentence."""
    texts: list[list[str]]
    """The translations as a person would write them."""
    sentence: Tensor
    """`(entry,)`: the sentence that each translates."""
    scores: Tensor
    """`(entry,)`: their totals times the sharpness, with gradients."""
    log_probabilities: Tensor
    """`(entry,)`: those of their derivations in the whole forest, with gradients."""
    _are_samples: bool
    _mapping: TextMapping
    _sources: Sequence[str]

    def gains(self, references: References, metric: str = "bleu") -> Tensor:
        """`(entry,)`: each one's own score under a registered metric, negated if lower is better there."""
        require(
            not isinstance(references, str) and len(references) == len(self.texts),
            f"Give a list with the reference of each of the {len(self.texts)} sentences.",
        )
        own = [list(map(normalize, [each] if isinstance(each, str) else each)) or [""] for each in references]
        tokenize = reference_set(self._mapping.target, [[each[0] for each in own]], None).tokenize
        judge = METRIC_TYPES.find(metric)(ReferenceSet(own, tokenize, self._sources))
        statistics = judge.statistics(
            self.sentence.cpu().numpy(), [text for each in self.texts for text in each]
        )
        scores = torch.from_numpy(judge.sentence_scores(statistics)).to(self.scores)
        return judge.sign() * scores

    def risk(self, references: References, metric: str = "bleu") -> Tensor:
        """`(sentence,)`: minus the expectation of `gains`. It is the loss of minimum risk training.

        The best translations count by the softmax of their scores. Samples count equally, and the gradient is
        then an unbiased estimate of that of the whole forest's risk.
        """
        gains, size = self.gains(references, metric), len(self.texts)
        if not self._are_samples:
            return -expectation(self.scores, gains, self.sentence, size)
        # (sentence, sample): each sample is compared with the mean of the others of its sentence.
        gains, chances = gains.view(size, -1), self.log_probabilities.view(size, -1)
        others = (gains.sum(1, keepdim=True) - gains) / max(gains.shape[1] - 1, 1)
        return -(gains + (gains - others) * (chances - chances.detach())).mean(1)

    def log_likelihood(self, references: References, metric: str = "bleu") -> Tensor:
        """`(sentence,)`: the log probability, among these translations, of those with the highest `gains`."""
        return log_likelihood(self.scores, self.gains(references, metric), self.sentence, len(self.texts))


class TranslationForest(ScoredForest):
    """All derivations that the chart has kept for some lines. Get one from `System.forest`.

    A derivation's probability is the softmax of `sharpness` times the totals. Every tensor that a method
    returns has gradients for `System.parameters()`.
    """

    sources: list[tuple[str, ...]]
    """The words that the positions of spans, `options` and `merges` count, after any preordering."""

    def __init__(
        self,
        decoder: Decoder,
        mapping: TextMapping,
        sentences: Sequence[Tokens],
        weights: Mapping[str, Tensor],
        sharpness: float,
    ) -> None:
        require(bool(sentences), "A forest needs at least one sentence.")
        require(sharpness > 0, "sharpness must be above 0.")
        require(
            not decoder.config.stack.expands_spans,
            "A forest comes from the chart, and order=spans does without.",
        )
        for number, words in enumerate(sentences, 1):
            require(
                0 < len(words) <= decoder.config.max_length,
                f"Sentence {number} has {len(words)} tokens, and a forest needs from 1 to search.max_length, "
                f"which is {decoder.config.max_length}. Leave it out, or cut it.",
            )
        self._mapping, self._sentences = mapping, sentences
        ordered, self._orders = decoder.preordered(sentences)
        self.sources = list(map(tuple, ordered))
        super().__init__(decoder.chart_alone, ordered, weights, sharpness)

    def best(self, size: int, *, trees: bool = False) -> Candidates:
        """Up to `size` distinct translations of each sentence, best first, each by its best derivation."""
        require_list_size(1, size=size)
        return self._candidates(*self.best_lists(size, trees), trees, are_samples=False)

    def sample(
        self, size: int, *, generator: torch.Generator | None = None, trees: bool = False
    ) -> Candidates:
        """`size` independent derivations of each sentence, drawn by their probabilities."""
        require_list_size(1, size=size)
        return self._candidates(*self.sampled_lists(size, generator, trees), trees, are_samples=True)

    def _candidates(self, lists: Lists, scores: Tensor, trees: bool, are_samples: bool) -> Candidates:
        mapping, sentence = self._mapping, lists.sentence.to(scores.device)
        assert mapping.vocabularies
        found = read_out(
            relinked_lists(lists, self._orders) if self._orders else lists, mapping.vocabularies.target, trees
        )
        found = [
            [as_written(mapping, source, each) for each in own]
            for source, own in zip(self._sentences, found, strict=True)
        ]
        return Candidates(
            translations=found,
            texts=[[mapping.target.detokenize(each.words) for each in own] for own in found],
            sentence=sentence,
            scores=scores,
            log_probabilities=scores - take(self.log_partition(), sentence),
            _are_samples=are_samples,
            _mapping=mapping,
            _sources=list(map(mapping.source_text, self._sentences)),
        )
