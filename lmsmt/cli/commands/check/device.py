"""Holding a device's translations against those of the CPU, and timing both."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from statistics import fmean

import numpy as np

from lmsmt.base.errors import require
from lmsmt.base.settings import build
from lmsmt.cli.commands.run.experiment import build_system
from lmsmt.cli.commands.run.options import RunConfig
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.toy import write_toy
from lmsmt.experiment.decoding.tuning import read_dev_set
from lmsmt.search.decoder import Decoder
from lmsmt.search.forest.translation import Translation
from lmsmt.system.manifest import Manifest
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.system.system import System

_COMPARED, _LIST_SIZE = 200, 5
# Sums in another order may break a near tie the other way, and networks may multiply in bfloat16.
_LEAST_AGREEMENT, _VALUE_TOLERANCE, _SCORE_TOLERANCE = 0.9, 0.03, 0.002
_NETWORK = {"hidden": 32, "training": {"epochs": 2}}
_FEATURES = {
    **{name: {} for name in ("phrase_scores", "word_count", "lm", "flat", "boundary_words")},
    **dict.fromkeys(("neural_reordering", "recurrent_lm"), _NETWORK),
}


def build_toy_system(directory: Path, runtime: RuntimeConfig) -> Path:
    """A small system whose aligner, classifier and networks are trained on the device."""
    write_toy(directory)
    splits = {split: directory / split for split in ("train", "dev")}
    settings = {
        "out": directory / "system",
        "device": runtime.device,
        "data": {**splits, "source": "xx", "target": "en", "tokenizer": "none"},
        "aligner": {"name": "hmm"},
        "tuner": {"name": "newton"},
        "tuning": {"rounds": 1, "nbest": 10},
        "search": {"rescore": 10},
        "features": _FEATURES,
    }
    config = build(RunConfig, settings)
    build_system(config, config.data.read(None, []))
    return config.out


@dataclass(frozen=True)
class Comparison:
    """One system on a device and on the CPU, with its development sentences."""

    there: Decoder
    here: Decoder
    sentences: Sequence[Tokens]

    @classmethod
    def open(cls, directory: Path, runtime: RuntimeConfig) -> "Comparison":
        manifest = Manifest.read(directory)
        require(bool(manifest.dev), f"{directory} has no development set to translate. Leave out system=.")
        system = System.assemble(directory, manifest, runtime.device, runtime.threads)
        sentences, _ = read_dev_set(directory, manifest, system)
        return cls(
            system.decoder, System.load(directory, device="cpu", threads=runtime.threads).decoder, sentences
        )

    def trials(self) -> Iterator[tuple[str, str | None]]:
        """The title of each trial, with the fault that it found, if any."""
        found, expected = (
            each.decode(self.sentences[:_COMPARED], _LIST_SIZE, trees=True)
            for each in (self.there, self.here)
        )
        share = fmean(one[0].words == other[0].words for one, other in zip(found, expected, strict=True))
        yield "translations", None if share >= _LEAST_AGREEMENT else f"only {share:.0%} are those of the CPU."
        score, wanted = (fmean(each[0].score for each in lists) for lists in (found, expected))
        is_close = abs(score - wanted) <= _SCORE_TOLERANCE * (1 + abs(wanted))
        yield "model scores", None if is_close else f"their mean is {score:.4f}, and {wanted:.4f} on the CPU."
        yield "feature values", next(filter(None, map(_other_values, found, expected)), None)

    def speeds(self) -> Iterator[tuple[str, float]]:
        """Source words in a second of wall time, in the search and without the second pass."""
        words = sum(map(len, self.sentences))
        for decoder in (self.there, self.here) if self.there.device.type != "cpu" else (self.here,):
            decoder = replace(decoder, features=decoder.searched)
            decoder.lists(self.sentences, 2)  # Whatever is loaded or compiled on first use is not timed.
            for size in (1, 100):
                start = time.perf_counter()
                decoder.lists(self.sentences, size)
                yield f"{size}-best on {decoder.device}", words / (time.perf_counter() - start)


def _other_values(found: Sequence[Translation], expected: Sequence[Translation]) -> str | None:
    """The first feature whose values differ for a derivation that both lists have."""
    pairs = ((one, other) for one, other in product(found, expected) if one.words == other.words)
    for one, other in pairs:
        for name, values in one.features.items() if str(one.tree) == str(other.tree) else ():
            if not np.allclose(values, other.features[name], _VALUE_TOLERANCE, _VALUE_TOLERANCE):
                return f"{name} gives {values}, and {other.features[name]} on the CPU."
    return None
