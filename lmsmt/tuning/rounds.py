"""The outer loop of tuning: decode, add the n-best lists to the pool, optimise, and again."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.errors import LmsmtError, require, require_at_least
from lmsmt.base.io.curves import write_curve
from lmsmt.base.io.storage import load_record, save_record
from lmsmt.base.progress import log
from lmsmt.base.seeds import DEFAULT_SEED
from lmsmt.base.tensors import Ragged, Record
from lmsmt.search.config import require_list_size
from lmsmt.search.decoder import Decoder
from lmsmt.tuning.development import DevelopmentSet
from lmsmt.tuning.layout import Layout
from lmsmt.tuning.length import with_held_length
from lmsmt.tuning.objective import Objective
from lmsmt.tuning.pool import Pool, jittered, unit_sum
from lmsmt.tuning.tuner import Tuner

_NOTABLE_EXCESS = 0.04
_FAILURE = 0.05  # Tuning that ends this share below its start has failed, as on a handful of sentences.


@dataclass(frozen=True)
class TuningConfig:
    """The rounds that every tuner goes through."""

    rounds: int = 6
    """How often the weights are optimised. With 0 the initial weights stay."""
    nbest: int | None = None
    """Translations of each sentence that a round adds. Unset, 50 for tuner=newton and 100 for the others."""
    max_step: float | None = 0.2
    """How far one round may move the weights, as a share of their absolute sum. The lists say little about
    weights that are far from those that gave them. tuner=newton has a limit of its own, and online tuners and
    second passes have none."""
    length_ratio: float | None = 1.0
    """The length of the translations that tuning holds, divided by that of the references. With null, the
    metric alone decides, and may be bought with length."""
    second_metric: str | None = None
    """Another metric whose score is added to what tuning maximises, so that the first cannot ruin it."""
    second_weight: float = 0.5
    """What a point of it counts, in points of the first."""

    def __post_init__(self) -> None:
        require(self.length_ratio is None or self.length_ratio > 0, "length_ratio must be above 0, or null.")
        require_at_least(0, rounds=self.rounds)
        require(self.max_step is None or self.max_step > 0, "max_step must be above 0, or null.")
        require(self.second_weight > 0, "second_weight must be above 0.")
        require_list_size(2, nbest=self.nbest)


@dataclass(frozen=True)
class _Entries(Record):
    """Translations by sentence, and then best first."""

    sentence: Tensor
    values: Tensor
    statistics: Tensor
    slots: Ragged

    def pool(self, objective: Objective) -> Pool:
        return Pool.build(
            self.sentence.numpy(), self.values.numpy(), self.statistics.numpy(), objective, self.slots
        )

    @property
    def totals(self) -> NDArray:
        """`(statistic,)`: the sum over the best translation of each sentence."""
        return self.statistics.numpy()[np.flatnonzero(np.diff(self.sentence.numpy(), prepend=-1))].sum(0)


@dataclass(frozen=True)
class _Round:
    """Weights, and the lists that they gave."""

    weights: Tensor
    entries: _Entries


def tune(
    decoder: Decoder, dev: DevelopmentSet, tuner: Tuner, config: TuningConfig, seed: int, directory: Path
) -> Decoder:
    """The decoder with tuned weights: those of the last round if the tuner converges, or else of the best.

    `directory` gets `curve.json`, and holds finished rounds until the end, to resume from.
    """
    layout, objective = Layout(decoder, with_slots=tuner.online), dev.objective
    size = config.nbest or tuner.list_size

    def decode(numbers: NDArray, weights: NDArray, depth: int) -> _Entries:
        sentences = [dev.source[number] for number in numbers]
        lists = layout.decoder(weights).lists(sentences, depth)
        sentence = lists.sentence
        statistics = torch.from_numpy(
            dev.statistics(numbers[sentence.numpy()], lists, decoder.vocabularies.target)
        )
        return _Entries(sentence, lists.values_of(layout.dense), statistics, layout.slots(sentences, lists))

    def next_weights(earlier: list[_Round]) -> NDArray:
        if not earlier:
            return _start(layout.vector(), seed) if config.rounds else layout.vector()
        # Pool the lists of all rounds. An online tuner may also ask the decoder for fresh ones.
        pool = replace(
            _Entries.concatenate([each.entries for each in earlier]).pool(objective),
            decode=lambda numbers, weights: decode(numbers, weights, size).pool(objective),
        )
        # Correct the pool's totals, so that at the last weights they are what the decoder really gave.
        start = earlier[-1].weights.numpy().copy()
        pool = replace(pool, search_error=earlier[-1].entries.totals - pool.totals(start))
        weights = _optimize(tuner, pool, start, seed, len(earlier))
        if config.max_step and tuner.follows_max_step:
            weights = _step_towards(unit_sum(start), weights, config.max_step)
        return weights

    rounds: list[_Round] = []
    curve = []
    for number in range(config.rounds + 1):
        path = directory / f"round-{number}.safetensors"
        if not path.exists():  # Otherwise, an interrupted command has finished this round.
            weights = next_weights(rounds)
            depth = size if number < config.rounds else 1  # The last lists are only scored.
            entries = decode(np.arange(len(dev.source)), weights, depth)
            save_record(path, _Round(torch.from_numpy(weights), entries))
        rounds.append(load_record(path, _Round))
        totals = rounds[-1].entries.totals
        log.info("Round %d of %d: dev %s", number, config.rounds, objective.describe(totals))
        curve.append(
            {
                objective.metric.name: float(objective.score(totals)),
                "length_ratio": float(objective.ratio(totals)),
                "weights": layout.decoder(rounds[-1].weights.numpy()).weights,
            }
        )
        write_curve(directory, curve)

    kept = _kept_round([float(objective(each.entries.totals)) for each in rounds], tuner)
    _tell(kept, objective, rounds[kept].entries.totals, is_tuned=config.rounds > 0)
    tuned = layout.decoder(rounds[kept].weights.numpy())
    rounds.clear()  # They are mapped from the files.
    for path in directory.glob("round-*.safetensors"):
        path.unlink()
    return tuned


def tune_on_lists(pool: Pool, weights: NDArray, tuner: Tuner, rounds: int, seed: int) -> NDArray:
    """Tune on fixed n-best lists, without a decoder. The resulting weights have an absolute sum of 1."""
    history = [_start(weights, seed) if rounds else weights]
    for number in range(1, rounds + 1):
        history.append(_optimize(tuner, pool, history[-1], seed, number))
    history[0] = weights  # What there is to fall back on.
    return unit_sum(history[_kept_round(list(map(pool.quality, history)), tuner)])


def _kept_round(qualities: list[float], tuner: Tuner) -> int:
    """The last round of a tuner that converges, unless it has plainly failed. Otherwise, the best one."""
    has_failed = qualities[-1] < qualities[0] - _FAILURE * abs(qualities[0])
    return len(qualities) - 1 if tuner.converges and not has_failed else int(np.argmax(qualities))


def _start(weights: NDArray, seed: int) -> NDArray:
    """The default seed starts from `weights` themselves, and each other from its own point nearby."""
    return weights if seed == DEFAULT_SEED else jittered(weights, np.random.default_rng([seed, 0]))


def _optimize(tuner: Tuner, pool: Pool, weights: NDArray, seed: int, number: int) -> NDArray:
    """One round of `tuner`, which gets a copy of `weights` that it may change."""
    random = np.random.default_rng([seed, number])
    found = _checked(tuner, tuner.optimize(replace(pool, passes=number - 1), weights.copy(), random), weights)
    found = found if tuner.controls_steps else with_held_length(pool, found)
    return found if tuner.online else unit_sum(found)


def _checked(tuner: Tuner, result: object, start: NDArray) -> NDArray:
    """The `result` of a tuner as an array like `start`, or a refusal that names the tuner."""
    method = f"{type(tuner).__name__}.optimize"
    advice = f"Return a NumPy array of the shape {start.shape}, like the weights that it is given."
    try:
        weights = np.array(result, dtype=np.float64)
    except (TypeError, ValueError, RuntimeError):
        raise LmsmtError(f"{method} returned no array of numbers. {advice}") from None
    require(result is not None, f"{method} returned nothing. {advice}")
    require(weights.shape == start.shape, f"{method} returned the shape {weights.shape}. {advice}")
    require(
        bool(np.isfinite(weights).all()),
        f"{method} returned NaN or infinite weights. Check for a division by 0, or take smaller steps.",
    )
    return weights


def _tell(kept: int, objective: Objective, totals: NDArray, is_tuned: bool) -> None:
    log.info("Keeping round %d: dev %s", kept, objective.describe(totals))
    if is_tuned and objective.excess(totals) > _NOTABLE_EXCESS:
        log.warning(
            "Tuning left the length ratio at %.2f, not %g. Raise tuning.rounds, and check that the recipe "
            "has word_count.",
            objective.ratio(totals),
            objective.length_ratio,
        )


def _step_towards(start: NDArray, goal: NDArray, longest: float) -> NDArray:
    distance = np.abs(goal - start).sum()
    return goal if distance <= longest else unit_sum(start + (goal - start) * longest / distance)
