"""Gradient descent on n-best lists, for some features and for the weights of all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path

import torch
from torch import Tensor, nn

from lmsmt.base.progress import log
from lmsmt.base.tensors import Record, take
from lmsmt.base.tensors.groups import best_rows
from lmsmt.contract.inputs import Source
from lmsmt.contract.weights import flatten, with_vector
from lmsmt.corpus.bitext import Tokens
from lmsmt.search.decoder import Decoder
from lmsmt.search.differentiable.parts import ListParts, scorer_of
from lmsmt.training.batches import hold_out
from lmsmt.training.loop import train
from lmsmt.training.measures import Measure
from lmsmt.tuning.discriminative.config import DiscriminativeConfig
from lmsmt.tuning.discriminative.lists import TrainingLists
from lmsmt.tuning.discriminative.losses import expectation, linear_gains, log_likelihood, log_softmax
from lmsmt.tuning.discriminative.weights import ScaledWeights
from lmsmt.tuning.objective import Objective

_REMEMBERED_SENTENCES = 3000  # About so many make up the running mean of the statistics.


@dataclass(frozen=True)
class _Examples(Record):
    number: Tensor  # (example,): of its list


class ListModel(nn.Module):
    """Scores the entries of `lists` by their stored values and by what the `trained` features give them now.

    A feature that has learnt from the corpus has seen these sentences, and would look better than it is. Its
    values therefore stay those of the fold's own model, plus the change that this training has made to it.
    """

    mean: Tensor  # (statistic,): what a sentence of the latest batches was expected to have

    def __init__(
        self,
        decoder: Decoder,
        trained: Sequence[str],
        listed: Sequence[str],
        lists: TrainingLists,
        sources: Sequence[Tokens],
        objective: Objective,
        config: DiscriminativeConfig,
    ) -> None:
        """`lists` have the values of the features `listed`, and `sources` are all of the training text."""
        super().__init__()
        self._decoder, self._lists, self._sources = decoder, lists, sources
        self._objective, self._config = objective, config
        self._features = {name: decoder.features[name] for name in trained}
        self.features = nn.ModuleList(self._features.values())
        self._names = [*listed, *(name for name in trained if name not in listed)]
        sizes = [decoder.features[name].size for name in self._names]
        self._columns = {
            name: slice(end - size, end)
            for name, size, end in zip(self._names, sizes, accumulate(sizes), strict=True)
        }

        is_tunable = [
            decoder.features[name].tunable
            for name, size in zip(self._names, sizes, strict=True)
            for _ in range(size)
        ]
        self.weights = ScaledWeights(
            lists, flatten(decoder.weights, self._names), is_tunable, objective, config.entropy
        )
        self.register_buffer("mean", take(lists.statistics, lists.parts.offsets[:-1]).mean(0))
        self._constants = self._without_own_values([name for name in trained if name in listed])
        self.to(decoder.device)

    def fit(self, directory: Path) -> dict[str, list[float]]:
        """Train the features in place, and return the new weights."""
        lists, config = self._lists, self._config.training
        held_out, examples = map(_Examples, hold_out(len(lists.row), config.held_out))
        totals = take(lists.statistics, take(lists.parts.offsets, held_out.number)).sum(0).double().numpy()
        log.info(
            "%d lists, and %d held out with %s",
            len(examples),
            len(held_out),
            self._objective.describe(totals),
        )
        train(self, self.loss, examples, held_out, config, directory, self.measures)
        return with_vector(self._decoder.weights, self._names, self.weights.for_search())

    def loss(self, examples: _Examples) -> Tensor:
        """`(list,)`: the loss of each list. The risk is counted from that of its first entry."""
        scores, statistics, parts = self._scored(examples)
        sentence, size = parts.sentence, len(examples)
        if self.training:
            # A corpus' score is no sum over sentences, so it is made linear around the recent statistics.
            expected = (log_softmax(scores.detach(), sentence, size).exp()[:, None] * statistics).sum(
                0
            ) / size
            self.mean.lerp_(expected, min(size / _REMEMBERED_SENTENCES, 1.0))
        gains = linear_gains(self._objective, statistics, self.mean, len(self._lists.row))
        gains = gains - take(gains, take(parts.offsets, sentence))
        if self._config.loss == "likelihood":
            return -log_likelihood(scores, gains, sentence, size)
        # A sharper softmax would always lower the risk, and change no ranking. So entropy is paid for.
        return -expectation(
            scores, gains - self.weights.price * log_softmax(scores, sentence, size), sentence, size
        )

    def measures(self, examples: _Examples, losses: Tensor) -> dict[str, Measure]:
        """The score and the length of the entries that come first now."""
        scores, statistics, parts = self._scored(examples)
        total = take(statistics, best_rows(parts.sentence, scores, len(examples))).sum(0)
        objective, size = self._objective, len(self._lists.row)
        return {
            objective.metric.name: Measure(
                total, len(examples), lambda mean: float(objective.score(size * mean))
            ),
            "length_ratio": Measure(total, len(examples), lambda mean: float(objective.ratio(mean))),
        }

    def _scored(self, examples: _Examples) -> tuple[Tensor, Tensor, ListParts]:
        """The `(entry,)` totals of some lists, their `(entry, statistic)` statistics, and their parts."""
        entries, parts, values = self._values(examples.number.cpu(), list(self._features))
        weights, device = self.weights(), self._decoder.device
        constants = take(self._constants, entries).to(device)
        scores = (constants * weights[: constants.shape[1]]).sum(1)
        for name, own in values.items():
            scores = scores + (own * weights[self._columns[name]]).sum(1)
        return scores, take(self._lists.statistics, entries).to(device), parts

    def _values(self, numbers: Tensor, names: Sequence[str]) -> tuple[Tensor, ListParts, dict[str, Tensor]]:
        """The rows of the entries of some lists, their parts, and what the named features give to those."""
        decoder = self._decoder
        entries, parts = self._lists.parts.select(numbers)
        sentences = [self._sources[row] for row in take(self._lists.row, numbers).tolist()]
        source, parts = (
            Source.encode(sentences, decoder.vocabularies, decoder.device),
            parts.to(decoder.device),
        )
        parts = replace(parts, options=parts.options.for_batch(source))
        features = {name: self._features[name] for name in names}
        return entries, parts, parts.values(scorer_of(features, source, decoder.formalism.search))

    @torch.no_grad()
    def _without_own_values(self, names: Sequence[str]) -> Tensor:
        """`(entry, value)`: the stored values, less what the named features give before they are trained."""
        if not names:
            return self._lists.values
        constants = self._lists.values.clone()
        for numbers in torch.arange(len(self._lists.row), device="cpu").split(
            self._config.training.batch_size
        ):
            entries, _, values = self._values(numbers, names)
            for name, own in values.items():
                constants[:, self._columns[name]].index_add_(0, entries, own.cpu(), alpha=-1)
        return constants
