"""Local training (Liu et al. 2012): weights for each sentence, learnt from the sentences most like it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.features.held_out_decoding import HeldOutDecoding
from lmsmt.search.forest.translation import Translation, feature_matrix
from lmsmt.tuning.registry import register
from lmsmt.tuning.tuner import S, TuningSteps
from lmsmt.tuning.tuners.mira import BatchMira
from lmsmt.tuning.tuners.retrieval import nearest_sentences

_STRENGTHS = {"margin": 0.018, "error": 0.06}  # The paper's.
_FACTORS = (1, 0.25, 4, 16, 0)
_SHARPNESS = 10.0  # Of the softmax in the expected error, for weights with an absolute sum of 1.
_STEPS = 30


@register("local")
@dataclass(frozen=True)
class LocalTraining(BatchMira):
    """Batch MIRA, and then for each input a cautious update on the lists of similar training sentences."""

    update: str = "error"
    """margin lowers a hinge loss (MBUU), and error the expected error (EBUU)."""
    strength: float | None = None
    """The weight of that loss against the distance from the tuned weights. Unset, it is chosen on the
    development set."""
    neighbors: int = 100
    """How many similar sentences an update is made on."""
    edit_share: float = 0.1
    """The share of edit distance in the measure of likeness. The rest is TF-IDF."""
    sentences: int = 5000
    """How many training sentences there are to choose from, and at most a fifth of them."""
    nbest: int = 50
    """How many translations of each stored sentence are kept."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("update", self.update, _STRENGTHS)
        require_at_least(0, strength=self.strength)
        require_at_least(1, neighbors=self.neighbors, sentences=self.sentences, nbest=self.nbest)
        require(0 <= self.edit_share <= 1, "edit_share must lie between 0 and 1.")

    @property
    def strengths(self) -> list[float]:
        """The values of `strength` to try on the development set. The paper's comes first."""
        return (
            [_STRENGTHS[self.update] * factor for factor in _FACTORS]
            if self.strength is None
            else [self.strength]
        )

    def tune_system(self, steps: TuningSteps[S]) -> S:
        """Tune the global weights by batch MIRA, and then collect the lists that local updates learn from."""
        steps.require_training_text()
        return steps.add_precedents(steps.tune(BatchMira(self.epochs, self.step, self.decay)), self)


@dataclass(frozen=True)
class Precedents(Record):
    """Training sentences with their n-best lists. A short list is filled up with entries that are unreal."""

    source: Ragged
    values: Tensor  # (sentence, entry, weight): less those of the entry with the best score
    error: Tensor  # (sentence, entry): how much worse its score is than that one, divided by 100
    is_real: Tensor  # (sentence, entry)

    @classmethod
    def collect(
        cls,
        held_out: HeldOutDecoding,
        names: Sequence[str],
        size: int,
        gains_of: Callable[[int, Sequence[Translation]], NDArray],
    ) -> "Precedents":
        """The n-best lists of all `held_out` sentences, with the values of the features `names`.

        `gains_of` takes a sentence's number and its list, and tells how good each entry is.
        """
        values, errors = [], []
        for sentence, judged in enumerate(held_out.lists(size)):
            matrix, gains = (
                feature_matrix(judged.translations, names),
                gains_of(sentence, judged.translations),
            )
            values.append(torch.from_numpy(matrix - matrix[gains.argmax()]).float())
            errors.append(torch.from_numpy(gains.max() - gains).float())
        columns = values, errors, [torch.ones_like(each, dtype=torch.bool) for each in errors]
        padded = (torch.nn.utils.rnn.pad_sequence(each, batch_first=True) for each in columns)
        return cls(held_out.decoder.vocabularies.source.encode(held_out.sources), *padded)


def local_changes(
    sentences: Ragged, precedents: Precedents, weights: Tensor, config: LocalTraining
) -> Tensor:
    """`(sentence, weight)`: what to add to `weights: (weight,)` for each of `sentences`.

    Half the squared change plus the weighted mean loss is minimised by gradient steps of size 1/t.
    """
    rows = nearest_sentences(sentences, precedents.source, config.neighbors, config.edit_share)
    values, error = take(precedents.values, rows).flatten(1, 2), take(precedents.error, rows)
    unreal = ~take(precedents.is_real, rows)
    strength = config.strengths[0]
    changes = weights.new_zeros(len(sentences), len(weights))
    for step in range(1, _STEPS + 1):
        scores = (values @ (weights + changes)[:, :, None]).view_as(error).masked_fill(unreal, -torch.inf)
        # The derivative of each list's loss with respect to the scores of its entries.
        if config.update == "margin":
            slopes = torch.zeros_like(error).scatter_(2, (scores + error).argmax(2, keepdim=True), 1.0)
        else:
            shares = (_SHARPNESS * scores).softmax(2)
            slopes = _SHARPNESS * shares * (error - (shares * error).sum(2, keepdim=True))
        gradient = (slopes.flatten(1)[:, None] @ values)[:, 0] / rows.shape[1]
        changes -= (changes + strength * gradient) / step
    return changes
