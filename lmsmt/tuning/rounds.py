"""The outer loop of tuning: decode, add the n-best lists to the pool, optimise, and again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.corpus.bitext import Tokens
from lmsmt.io.curves import write_curve
from lmsmt.io.errors import require, require_at_least
from lmsmt.io.progress import log
from lmsmt.io.storage import load_record, save_record
from lmsmt.metrics.bleu import bleu
from lmsmt.search.config import require_list_size
from lmsmt.search.decoder import Decoder
from lmsmt.tensors import Ragged, Record, take
from lmsmt.tuning.layout import Layout
from lmsmt.tuning.pool import Pool, unit_sum
from lmsmt.tuning.scorer import BleuScorer, Words
from lmsmt.tuning.tuner import Tuner


@dataclass(frozen=True)
class TuningConfig:
    """The rounds that every tuner goes through."""

    rounds: int = 6
    """How often the weights are optimised. With 0 the initial weights stay."""
    nbest: int = 100
    """Translations of each sentence that a round adds."""
    max_step: float | None = 0.2
    """How far one round may move the weights, as a share of their absolute sum. The lists say little about
    weights that are far from those that gave them. Online tuners and second passes have no such limit."""

    def __post_init__(self) -> None:
        require_at_least(0, rounds=self.rounds)
        require(self.max_step is None or self.max_step > 0, "max_step must be above 0, or null.")
        require_list_size(2, nbest=self.nbest)


@dataclass(frozen=True)
class DevelopmentSet:
    """Tokenised sentences, each with its references."""

    source: Sequence[Tokens]
    references: Sequence[Sequence[Tokens]]
    words: Words | None = None


@dataclass(frozen=True)
class _Entries(Record):
    """Translations by sentence, and then best first."""

    sentence: Tensor
    values: Tensor
    statistics: Tensor
    slots: Ragged

    def pool(self) -> Pool:
        return Pool.build(self.sentence.numpy(), self.values.numpy(), self.statistics.numpy(), self.slots)

    def first_best_bleu(self) -> float:
        first = np.flatnonzero(np.diff(self.sentence.numpy(), prepend=-1))
        return 100 * float(bleu(self.statistics.numpy()[first].sum(0)))


@dataclass(frozen=True)
class _Round:
    """Weights, and the lists that they gave."""

    weights: Tensor
    entries: _Entries


def tune(
    decoder: Decoder, dev: DevelopmentSet, tuner: Tuner, config: TuningConfig, seed: int, directory: Path
) -> Decoder:
    """The decoder with the weights of the round whose translations have the best BLEU.

    `directory` gets `curve.json`, and holds finished rounds until the end, to resume from.
    """
    layout, scorer = Layout(decoder, with_slots=tuner.online), BleuScorer(dev.references, dev.words)

    def decode(numbers: NDArray, weights: NDArray, depth: int) -> _Entries:
        sentences = [dev.source[number] for number in numbers]
        lists = layout.decoder(weights).lists(sentences, depth)
        sentence = lists.sentence
        statistics = scorer.of_lists(
            take(torch.from_numpy(numbers), sentence), lists, decoder.vocabularies.target
        )
        return _Entries(sentence, lists.values_of(layout.dense), statistics, layout.slots(sentences, lists))

    weights = layout.vector()
    rounds: list[_Round] = []
    curve = []
    for number in range(config.rounds + 1):
        path = directory / f"round-{number}.safetensors"
        if not path.exists():
            if rounds:
                pool = replace(
                    _Entries.concatenate([each.entries for each in rounds]).pool(),
                    decode=lambda numbers, weights: decode(numbers, weights, config.nbest).pool(),
                )
                start = rounds[-1].weights.numpy().copy()
                weights = _optimize(tuner, pool, start.copy(), seed, number)
                if config.max_step and not tuner.online:
                    weights = _step_towards(unit_sum(start), weights, config.max_step)
            depth = config.nbest if number < config.rounds else 1  # The last lists are only scored.
            entries = decode(np.arange(len(dev.source)), weights, depth)
            save_record(path, _Round(torch.from_numpy(weights), entries))
        rounds.append(load_record(path, _Round))
        score = rounds[-1].entries.first_best_bleu()
        log.info("Round %d of %d: dev BLEU %.2f", number, config.rounds, score)
        curve.append({"bleu": score, "weights": layout.decoder(rounds[-1].weights.numpy()).weights})
        write_curve(directory, curve)
    tuned = layout.decoder(max(rounds, key=lambda each: each.entries.first_best_bleu()).weights.numpy())
    rounds.clear()  # They are mapped from the files.
    for path in directory.glob("round-*.safetensors"):
        path.unlink()
    return tuned


def tune_on_lists(pool: Pool, weights: NDArray, tuner: Tuner, rounds: int, seed: int) -> NDArray:
    """`tune` without a decoder: the best weights of all rounds on one pool, with an absolute sum of 1."""
    history = [weights]
    for number in range(1, rounds + 1):
        history.append(_optimize(tuner, pool, history[-1], seed, number))
    return unit_sum(max(history, key=pool.bleu))


def _optimize(tuner: Tuner, pool: Pool, weights: NDArray, seed: int, number: int) -> NDArray:
    weights = tuner.optimize(replace(pool, passes=number - 1), weights, np.random.default_rng([seed, number]))
    return weights if tuner.online else unit_sum(weights)


def _step_towards(start: NDArray, goal: NDArray, longest: float) -> NDArray:
    distance = np.abs(goal - start).sum()
    return goal if distance <= longest else unit_sum(start + (goal - start) * longest / distance)
