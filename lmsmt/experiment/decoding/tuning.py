"""The stages that keep the development set and tune on it."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import interpreting, read_json, write_json
from lmsmt.base.io.digests import digest
from lmsmt.base.progress import log
from lmsmt.base.provenance.digests import code_digest
from lmsmt.contract.traits import Traits
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import ParallelText, Tokens
from lmsmt.experiment.decoding.local import with_precedents
from lmsmt.experiment.stages.annotations import annotation_digests
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.tuning_options import TuningOptions
from lmsmt.features.registry import feature_type
from lmsmt.rescoring.fitting import Judge
from lmsmt.rescoring.ranking import rerank
from lmsmt.search.totals import require_right_totals
from lmsmt.system.manifest import Manifest, stage_path
from lmsmt.system.parts import search_part, system_identity
from lmsmt.system.system import System
from lmsmt.system.written import as_written
from lmsmt.tuning.development import DevelopmentSet
from lmsmt.tuning.registry import TUNERS
from lmsmt.tuning.rounds import tune
from lmsmt.tuning.tuner import Tuner


def text_digest(text: ParallelText) -> list[str]:
    """Stands for `text` among a stage's inputs."""
    return [
        *(digest(lines) for lines in (text.source, *text.references)),
        *annotation_digests(text.annotations),
    ]


def keep_dev_set(stages: Stages, text: ParallelText) -> Path:
    """Store the development set, so that the system can be tuned again anywhere."""

    def make(directory: Path) -> None:
        write_json(directory / "text.json", {"source": text.source, "references": text.references})
        text.annotations.save(directory)

    return stages.ensure("dev", text_digest(text), make)


def tune_weights(stages: Stages, directory: Path, manifest: Manifest, options: TuningOptions) -> Manifest:
    """`manifest` with weights that are tuned on its development set, starting from its own."""
    return options.chosen_tuner.tune_system(_Steps(stages, directory, manifest, options))


def tune_first(
    stages: Stages, directory: Path, manifest: Manifest, part: Manifest, options: TuningOptions
) -> Manifest:
    """`manifest` with tuned weights for the features of its `part`, which has no second pass.

    That is the system which held-out decoding uses, and later tuning starts from its weights.
    """
    tuned = options.chosen_tuner.tune_system(_FirstSteps(stages, directory, part, options))
    return replace(manifest, features=manifest.features | tuned.features)


@dataclass(frozen=True)
class _Steps:
    """The `TuningSteps` of one system, among which its tuner chooses."""

    stages: Stages
    directory: Path
    manifest: Manifest
    options: TuningOptions

    def tune(self, tuner: Tuner) -> Manifest:
        return _tune_both_passes(self.stages, self.directory, self.manifest, tuner, self.options)

    def require_training_text(self) -> None:
        require(
            self.manifest.alignment is not None,
            f"tuner={self.options.tuner['name']} learns from the training text, and the imported system "
            f"{self.directory} has none.",
        )

    def add_precedents(self, tuned: Manifest, tuner: Any) -> Manifest:
        open_dev = partial(open_with_dev_set, self.directory, tuned, self.options)
        return with_precedents(self.stages, self.directory, tuned, tuner, self.options, open_dev)


class _FirstSteps(_Steps):
    """The steps of a tuning that is not the system's last, and so only finds weights."""

    def tune(self, tuner: Tuner) -> Manifest:
        return _tune_search(self.stages, self.directory, self.manifest, tuner, self.options, "first-tuning")

    def add_precedents(self, tuned: Manifest, tuner: Any) -> Manifest:
        return tuned


def _tune_both_passes(
    stages: Stages, directory: Path, manifest: Manifest, tuner: Tuner, options: TuningOptions
) -> Manifest:
    """The search is tuned alone, and then the second pass on its lists. With one set of weights, a rescorer
    would take weight from the features that the search depends on, and be run in every round.
    """
    search = _tune_search(stages, directory, search_part(directory, manifest), tuner, options)
    untuned = manifest.with_changes({name: {"rescoring_weights": None} for name in manifest.features})
    manifest = replace(untuned, features=untuned.features | search.features, local=None)
    for name, stored in manifest.features.items():
        if Traits.of(feature_type(stored.type)).is_sparse and not stored.stage:
            log.warning(
                "%s stays 0. Only an online tuner learns it, as tuner=large_margin, in the search.", name
            )
    if len(search.features) < len(manifest.features):
        manifest = _tune_second_pass(stages, directory, manifest, tuner, options)
    return manifest


def _tune_search(
    stages: Stages,
    directory: Path,
    manifest: Manifest,
    tuner: Tuner,
    options: TuningOptions,
    title: str = "tuning",
) -> Manifest:
    sparse = [
        name
        for name, stored in manifest.features.items()
        if tuner.online and Traits.of(feature_type(stored.type)).is_sparse
    ]

    def make(stage: Path) -> None:
        system, dev = open_with_dev_set(directory, manifest, options)
        require_right_totals(system.decoder, dev.source)
        tuned = tune(system.decoder, dev, tuner, options.tuning, options.seed, stage)
        write_json(stage / "weights.json", tuned.weights)
        for name in sparse:
            tuned.features[name].save(stage / name)

    stage = stages.ensure(title, _inputs(manifest, tuner, options), make)
    changes = {name: {"weights": each} for name, each in read_json(stage / "weights.json").items()}
    for name in sparse:
        changes[name]["stage"] = stages.extract(f"feature-{name}", stage, name).name
    return manifest.with_changes(changes)


def _tune_second_pass(
    stages: Stages, directory: Path, manifest: Manifest, tuner: Tuner, options: TuningOptions
) -> Manifest:
    def make(stage: Path) -> None:
        system, dev = open_with_dev_set(directory, manifest, options)
        decoder, judge = system.decoder, Judge(dev.objective, dev.text)
        lists = decoder.decode(dev.source, decoder.config.rescore)
        names = [name for name, feature in decoder.features.items() if feature.tunable]
        weights = judge.tune(lists, decoder.weights, names, tuner, options.tuning.rounds, options.seed)
        ranked = [rerank(found, weights) for found in lists]
        written = map(partial(as_written, system.mapping), dev.source, (best for best, *_ in ranked))
        write_json(stage / "best.json", [[best.words, best.copied] for best in written])
        totals = dict(zip(("before", "after", "oracle"), judge.stages(lists, ranked).sum(1), strict=True))
        scores = {name: float(dev.objective.score(each)) for name, each in totals.items()}
        log.info(
            "Second pass: dev %s; its oracle has %.2f",
            dev.objective.describe(totals["after"]),
            scores["oracle"],
        )
        write_json(stage / "scores.json", scores)
        write_json(stage / "weights.json", weights)

    weights = read_json(stages.ensure("rescoring", _inputs(manifest, tuner, options), make) / "weights.json")
    return manifest.with_changes({name: {"rescoring_weights": each} for name, each in weights.items()})


def open_with_dev_set(
    directory: Path, manifest: Manifest, options: TuningOptions
) -> tuple[System, DevelopmentSet]:
    """A system that has a development set, and that set in the words of its models."""
    system = System.assemble(directory, manifest, options.device, options.threads)
    source, text = read_dev_set(directory, manifest, system)
    # The references get the accents of the output, so that a file that is saved otherwise tunes alike.
    references = [list(map(system.target_tokenizer.form, lines)) for lines in text.references]
    objective = options.objective(system.reference_set(references, text.source))
    return system, DevelopmentSet(source, system.mapping, objective)


def read_dev_set(directory: Path, manifest: Manifest, system: System) -> tuple[list[Tokens], ParallelText]:
    """The source of a system's development set in the words of its models, and the set as text."""
    stage = stage_path(directory, str(manifest.dev))
    with interpreting(stage):
        text = ParallelText(**read_json(stage / "text.json"))
    return system.tokenize_all(text.source, Annotations.load(stage)), text


def _inputs(manifest: Manifest, tuner: Tuner, options: TuningOptions) -> dict[str, Any]:
    identity = system_identity(manifest)
    chosen = {
        "code": [identity.get("code"), code_digest(type(tuner))],
        "tuner": [TUNERS.name_of(tuner), tuner],
        "tuning": options.tuning,
        "metric": options.metric_identity,
        "seed": options.seed,
    }
    return {**identity, **chosen}
