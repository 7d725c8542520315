"""What a run leaves for its report: `results.json`, and `sentences.jsonl` with a line for each sentence."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import mul
from pathlib import Path
from typing import Any

from lmsmt.base.io.atomic import damaged, read_json
from lmsmt.base.io.curves import CURVE
from lmsmt.base.provenance.record import read_history
from lmsmt.contract.weights import Weights
from lmsmt.corpus.bitext import Tokens
from lmsmt.metrics import ReferenceSet
from lmsmt.metrics.corpus import reported_tokenization
from lmsmt.search.forest.translation import Translation
from lmsmt.system.manifest import Manifest, is_system, stage_path

RESULTS, SENTENCES = "results.json", "sentences.jsonl"


@dataclass(frozen=True)
class Sentence:
    """A translated line. For another decoder's output, only the first three fields are known."""

    source: str
    references: list[str]
    text: str
    tokens: list[str] = field(default_factory=list)
    words: list[str] = field(default_factory=list)
    links: list[Any] = field(default_factory=list)
    tree: list[Any] = field(default_factory=list)  # From `Tree.flat`.
    contributions: dict[str, float] = field(default_factory=dict)
    doubts: list[float] = field(default_factory=list)  # The error probability of each word.
    suspected: list[bool] = field(default_factory=list)

    def explained(self, tokens: Tokens, best: Translation, weights: Weights) -> "Sentence":
        """This line, with the links, tree, feature contributions and error probabilities of `best`."""
        return Sentence(
            self.source,
            self.references,
            self.text,
            list(tokens),
            list(best.words),
            best.links,
            best.tree.flat() if best.tree and best.words else [],
            {name: round(sum(map(mul, values, weights[name])), 4) for name, values in best.features.items()},
            [round(each, 3) for each in best.doubts or ()],
            list(best.suspected or ()),
        )

    def as_line(self) -> str:
        return json.dumps(vars(self), ensure_ascii=False)


@dataclass(frozen=True)
class Run:
    """A system's results on the test set, or on the development set if it had no other."""

    name: str
    scores: dict[str, Any]  # Empty if it had neither.
    sentences: Sequence[Sentence]
    split: str = ""
    languages: Sequence[str] = ("", "")
    weights: Weights = field(default_factory=dict)
    curves: dict[str, Any] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    config: dict[str, Any] = field(default_factory=dict)  # Empty for another decoder's translations.
    dev_scores: dict[str, Any] = field(default_factory=dict)  # Empty unless `scores` are of a test set.
    code: dict[str, str] = field(default_factory=dict)  # A digest for each class of the user's.
    trusted: Sequence[str] = ()  # The stages that other code made.
    history: Sequence[dict[str, Any]] = ()  # The commands that wrote its directory.
    later: Sequence[str] = ()  # The features that were added or trained again after the scores were taken.

    @classmethod
    def read(cls, name: str, directory: Path) -> "Run":
        results = read_json(directory / RESULTS)
        try:
            split = next((split for split in ("test", "dev") if split in results), "")
            lines = (directory / SENTENCES).read_bytes().splitlines() if split else ()
            run = cls(
                name,
                results[split] if split else {},
                [Sentence(**json.loads(line)) for line in lines],
                split,
                [results["config"]["data"][side] for side in ("source", "target")],
                results["rescoring_weights"],
                results["curves"],
                results["seconds"],
                results["config"],
                results.get("dev", {}) if split == "test" else {},
                results.get("code", {}),
                results.get("trusted", ()),
                read_history(directory),
            )
        except (FileNotFoundError, KeyError, TypeError, ValueError) as error:
            raise damaged(directory / f"{RESULTS} or {SENTENCES}", repr(error)) from None
        return run._with_later_features(directory) if is_system(directory) else run

    def _with_later_features(self, directory: Path) -> "Run":
        features = Manifest.read(directory).features
        stages = {name: stage_path(directory, each.stage) for name, each in features.items() if each.stage}
        curves, earlier = training_curves(stages), self.curves.get("training", {})
        later = [
            name for name in features if name not in self.weights or curves.get(name) != earlier.get(name)
        ]
        return replace(self, curves=self.curves | {"training": earlier | curves}, later=later)

    @property
    def metric(self) -> str:
        """The name of the metric that the system was tuned for."""
        return self.config.get("metric", "bleu")

    @property
    def reference_set(self) -> ReferenceSet:
        """The references that the run's translations are scored against."""
        tokenization = reported_tokenization(self.scores["signature"])
        return ReferenceSet.of_files(self.references, tokenization, [each.source for each in self.sentences])

    @property
    def outputs(self) -> list[str]:
        return [each.text for each in self.sentences]

    @property
    def references(self) -> list[list[str]]:
        """The lines of each reference."""
        return list(map(list, zip(*(each.references for each in self.sentences), strict=True)))


def training_curves(stages: Mapping[str, Path]) -> dict[str, Any]:
    """The curve of each of the named stages that has one. Features that share an encoder have their own."""
    paths = {name.removeprefix("feature-"): stage / CURVE for name, stage in stages.items()}
    return {
        name: read_json(path)
        for name, path in paths.items()
        if path.exists() and not name.startswith("shared-")
    }
