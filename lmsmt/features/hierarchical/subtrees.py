"""The lexicon model over whole subtrees (Imamura, Okuma, Watanabe and Sumita 2004, section 3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.io.storage import load_tensors
from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.base.tensors.groups import distinct
from lmsmt.base.tensors.hashing import mix
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.gaps import Applications, GapFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.learnt import LearntFeature
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.tables.align.word_translations import WordTranslations

_FLOOR = 1e-3  # It stands in for the null word, so that a word without a translation has a finite value.


@dataclass(frozen=True)
class Subtrees(Record):
    """What the lexicon model remembers of hypotheses, which translate source spans."""

    sums: Tensor  # (hypothesis, source position): its probabilities given the target words, added up
    is_covered: Tensor  # (hypothesis, source position)
    bag: Tensor  # (hypothesis,): a hash of the target words in any order

    @property
    def value(self) -> Tensor:
        """`(hypothesis, 1)`: the sum, over the covered source words, of the log of their `sums`."""
        return ((self.sums + _FLOOR).log() * self.is_covered).sum(1, keepdim=True)

    def times(self, is_kept: Tensor) -> "Subtrees":
        """These states, with nothing in the rows where `is_kept: (hypothesis,)` is false."""
        return Subtrees(self.sums * is_kept[:, None], self.is_covered & is_kept[:, None], self.bag * is_kept)


@register("subtree_lexicon")
class SubtreeLexicon(GapFeature, LearntFeature):
    """The log of the product, over the source words, of their summed probabilities given all target words.

    Each hypothesis has that value for its own span and words, so a larger one replaces the values of its
    parts.
    """

    initial_weights = (0.05,)
    scores_text = True
    table: WordTranslations

    def fit(self, data: TrainingData) -> None:
        self.table = WordTranslations.estimate(data.corpus, self.vocabularies)

    def load(self, directory: Path) -> None:
        self.table = WordTranslations.from_state(load_tensors(directory / "parameters.safetensors"), "table.")

    def start_states(self, context: Source, options: Options) -> tuple[Tensor, Subtrees]:
        state = self._subtrees(context, options.sentence, options.target.words, options.start, options.end)
        positions, gaps = torch.arange(state.sums.shape[1], device=options.start.device), options.gaps
        state.is_covered.logical_and_(((positions < gaps[:, :, :1]) | (gaps[:, :, 1:] <= positions)).all(1))
        return state.value, state

    def join_states(
        self, context: Source, first: Subtrees, second: Subtrees, inverted: Tensor
    ) -> tuple[Tensor, Subtrees]:
        return _joined([first, second])

    def fill_gaps(
        self, context: Source, rules: Subtrees, first: Subtrees, last: Subtrees, applied: Applications
    ) -> tuple[Tensor, Subtrees]:
        return _joined([rules, first, last.times(applied.has_two)])

    def signature(self, state: Subtrees) -> list[Tensor]:
        return [state.bag]

    def score_derivations(self, context: Source, derivations: Derivations) -> Tensor:
        ends = take(context.words.lengths, derivations.sentence)
        return self._subtrees(context, derivations.sentence, derivations.words, 0 * ends, ends).value

    def _subtrees(
        self, source: Source, sentence: Tensor, words: Ragged, start: Tensor, end: Tensor
    ) -> Subtrees:
        """The states of the rows of `words`, which translate `start` up to `end` of their `sentence`."""
        owner, known = take(sentence, words.rows), source.known(words).values
        # Each distinct pair of a sentence and a target word is looked up once.
        first, rows = distinct((owner << 32) + known)
        # (pair, source position): the probability of each source word given the pair's target word.
        given = take(source.words.padded(), take(owner, first))
        targets = take(known, first)[:, None].expand_as(given)
        probabilities = self.table.source_given_target(given.flatten(), targets.flatten()).view_as(given)
        positions = torch.arange(given.shape[1], device=given.device)
        is_covered = (start[:, None] <= positions) & (positions < end[:, None])
        return Subtrees(words.sum(take(probabilities, rows)), is_covered, words.sum(mix(words.values)))


def _joined(parts: Sequence[Subtrees]) -> tuple[Tensor, Subtrees]:
    """What joining `parts` adds to their values, and the state of the whole."""
    sums, is_covered, bags = (
        torch.stack(column) for column in zip(*(each.columns() for each in parts), strict=True)
    )
    whole = Subtrees(sums.sum(0), is_covered.any(0), bags.sum(0))
    return whole.value - sum(each.value for each in parts), whole
