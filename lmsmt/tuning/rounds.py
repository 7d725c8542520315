"""The outer loop of tuning: decode, add the n-best lists to the pool, optimise, and again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np
import torch
from numpy.typing import NDArray

from lmsmt.corpus.bitext import Tokens
from lmsmt.io.atomic import write_json
from lmsmt.io.errors import require, require_at_least
from lmsmt.io.progress import log
from lmsmt.io.storage import load_tensors, save_tensors
from lmsmt.metrics.bleu import bleu
from lmsmt.search.decoder import Decoder
from lmsmt.tuning.expected_bleu import ExpectedBleu
from lmsmt.tuning.mert import Mert
from lmsmt.tuning.mira import BatchMira
from lmsmt.tuning.pool import BleuScorer, Pool, unit_sum
from lmsmt.tuning.pro import PairwiseRanking
from lmsmt.tuning.simplex import DownhillSimplex


class Tuner(Protocol):
    """A frozen dataclass of options, with one method."""

    def optimize(self, pool: Pool, weights: NDArray, random: np.random.Generator) -> NDArray:
        """Better weights than `weights: (weight,)`, judged on `pool`."""


TUNERS: dict[str, type] = {
    "mira": BatchMira,
    "mert": Mert,
    "pro": PairwiseRanking,
    "expected_bleu": ExpectedBleu,
    "simplex": DownhillSimplex,
}


@dataclass(frozen=True)
class TuningConfig:
    """The rounds that every tuner goes through."""

    rounds: int = 8
    """How often the weights are optimised. With 0 the initial weights stay."""
    nbest: int = 100
    """Translations of each sentence that a round adds."""

    def __post_init__(self) -> None:
        require_at_least(0, rounds=self.rounds)
        require_at_least(2, nbest=self.nbest)


@dataclass(frozen=True)
class DevelopmentSet:
    """Tokenised sentences, each with its references."""

    source: Sequence[Tokens]
    references: Sequence[Sequence[Tokens]]


def tune(
    decoder: Decoder, dev: DevelopmentSet, tuner: Tuner, config: TuningConfig, seed: int, directory: Path
) -> dict[str, list[float]]:
    """The weights of the round whose translations have the best BLEU.

    Tuned weights are scaled to an absolute sum of 1, which keeps pruning thresholds meaningful.
    `directory` gets `curve.json`, and holds finished rounds until the end, to resume from.
    """
    tunable = [name for name, feature in decoder.features.items() if feature.tunable]
    require(bool(tunable), "No feature has a weight that can be tuned. Add one.")
    ends = np.cumsum([decoder.features[name].size for name in tunable])

    def named(vector: NDArray) -> dict[str, list[float]]:
        parts = dict(zip(tunable, np.split(vector, ends[:-1]), strict=True))
        return {
            name: [float(each) for each in parts.get(name, fixed)] for name, fixed in decoder.weights.items()
        }

    scorer = BleuScorer(dev.references)
    weights = np.concatenate([decoder.weights[name] for name in tunable])
    rounds: list[dict[str, NDArray]] = []
    curve = []
    for number in range(config.rounds + 1):
        path = directory / f"round-{number}.safetensors"
        if not path.exists():
            if rounds:
                pool = Pool.build(
                    *(
                        np.concatenate([each[key] for each in rounds])
                        for key in ("sentence", "values", "statistics")
                    )
                )
                weights = tuner.optimize(pool, rounds[-1]["weights"], np.random.default_rng([seed, number]))
                weights = unit_sum(weights)
            depth = config.nbest if number < config.rounds else 1  # The last lists are only scored.
            found = _decode(replace(decoder, weights=named(weights)), dev, depth, tunable, scorer)
            save_tensors(
                path, {key: torch.from_numpy(array) for key, array in {**found, "weights": weights}.items()}
            )
        rounds.append({key: tensor.numpy().copy() for key, tensor in load_tensors(path).items()})
        best = np.flatnonzero(np.diff(rounds[-1]["sentence"], prepend=-1))
        score = 100 * float(bleu(rounds[-1]["statistics"][best].sum(0)))
        log.info("Round %d of %d: dev BLEU %.2f", number, config.rounds, score)
        curve.append((score, named(rounds[-1]["weights"])))
    write_json(directory / "curve.json", [{"bleu": score, "weights": each} for score, each in curve])
    for path in directory.glob("round-*.safetensors"):
        path.unlink()
    return max(curve, key=lambda point: point[0])[1]


def _decode(
    decoder: Decoder, dev: DevelopmentSet, depth: int, tunable: list[str], scorer: BleuScorer
) -> dict[str, NDArray]:
    entries = [
        (number, each) for number, found in enumerate(decoder.decode(dev.source, depth)) for each in found
    ]
    return {
        "sentence": np.array([number for number, _ in entries]),
        "values": np.array(
            [[value for name in tunable for value in each.features[name]] for _, each in entries]
        ),
        "statistics": scorer([(number, each.words) for number, each in entries]),
    }
