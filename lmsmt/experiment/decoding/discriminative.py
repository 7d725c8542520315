"""The stages of training through the decoder: the folds' lists, and the features that learn from them."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import torch

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import read_json, write_json
from lmsmt.base.io.spilling.spool import spool
from lmsmt.base.io.storage import load_record, save_record
from lmsmt.base.parallel import team
from lmsmt.base.progress import log
from lmsmt.contract.gaps import Rules
from lmsmt.contract.inputs import Options
from lmsmt.contract.learnt import LearntFeature
from lmsmt.contract.placement import part_features
from lmsmt.contract.traits import Traits
from lmsmt.corpus.bitext import Tokens
from lmsmt.experiment.decoding.held_out_decoding import Folds
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.shards import Shards
from lmsmt.experiment.tuning_options import TuningOptions
from lmsmt.system.manifest import Manifest, stage_path
from lmsmt.system.parts import chart_part, system_identity, untrained_features
from lmsmt.system.system import System
from lmsmt.tables.phrases.rules.grammar import is_grammar
from lmsmt.tuning.discriminative.config import DiscriminativeConfig
from lmsmt.tuning.discriminative.lists import TrainingLists, decode_fold, written
from lmsmt.tuning.discriminative.training import ListModel
from lmsmt.tuning.objective import Objective


def features_to_train(directory: Path, manifest: Manifest, config: DiscriminativeConfig) -> dict[str, bool]:
    """The names of the features that `config` trains, each with whether it knows nothing before that."""
    chart = chart_part(directory, manifest)
    features = untrained_features(directory, chart)
    search = chart.search.for_placing(is_grammar(stage_path(directory, manifest.phrases)))
    able = {
        name: cast(LearntFeature, features[name]).starts_blank
        for name in part_features(features, search)
        if Traits.of(features[name]).is_learnt and next(features[name].parameters(), None) is not None
    }
    for name in config.features or ():
        require(
            name in able,
            f"{name} is no LearntFeature whose parameters score the chart's rules or merges. "
            "Take it out of discriminative.features.",
        )
    names = config.features or [name for name in able if able[name]] or able
    return {name: able[name] for name in names}


def train_through_decoder(
    stages: Stages,
    directory: Path,
    manifest: Manifest,
    trained: Mapping[str, bool],
    config: DiscriminativeConfig,
    options: TuningOptions,
) -> Manifest:
    """`manifest` after training the features of `features_to_train` and all of the chart's weights."""
    chart = chart_part(directory, replace(manifest, dev=None))
    decoding = chart.without(name for name in trained if trained[name])
    folds = Folds(stages, directory, decoding, options, config.folds)
    lists = _decode_folds(folds, config.nbest, options)

    def make(stage: Path) -> None:
        torch.manual_seed(config.training.seed)
        system = System.assemble(directory, chart, options.device, options.threads)
        features, gaps = system.decoder.features, system.decoder.formalism.search.has_gaps
        # What a feature shares with one that is not trained, as an encoder, stays as it is.
        for name in sorted(features, key=trained.__contains__, reverse=True):
            features[name].requires_grad_(name in trained)
        parts = (
            load_record(path, TrainingLists, {Options: Rules} if gaps else None)
            for path in _parts(lists, config.folds)
        )
        objective = _objective(system, *folds.pairs(0), options)
        model = ListModel(
            system.decoder,
            list(trained),
            list(decoding.features),
            spool(parts),
            folds.sources,
            objective,
            config,
        )
        write_json(stage / "weights.json", model.fit(stage))
        for name in trained:
            (stage / name).mkdir(exist_ok=True)
            features[name].save(stage / name)

    inputs = {
        **system_identity(chart),
        "lists": lists.name,
        "trained": list(trained),
        "config": config,
        "length_ratio": options.tuning.length_ratio,
    }
    stage = stages.ensure("discriminative", inputs, make)
    changes = {name: {"weights": each} for name, each in read_json(stage / "weights.json").items()}
    for name in trained:
        changes[name]["stage"] = stages.extract(f"discriminative-{name}", stage, name).name
    return manifest.with_changes(changes)


def _decode_folds(folds: Folds, size: int, options: TuningOptions) -> Path:
    """The stage with the lists of each fold. Workers, the team and other jobs share the folds."""

    def decode(number: int, path: Path) -> None:
        with team.alone():
            own = replace(folds, runtime=replace(options, threads=torch.get_num_threads()))
            fold = own.decoding(number)
            system = System.assemble(folds.directory, replace(folds.manifest, features={}), "cpu", 1)
            objective = _objective(system, fold.sources, fold.targets, options)
            lists = decode_fold(fold, own.rows(number), size, objective, system.target_tokenizer)
        totals = lists.statistics[lists.parts.offsets[:-1]].double().sum(0).numpy()
        log.info("Fold %d of %d: %s", number + 1, folds.count, objective.describe(totals))
        save_record(path, lists)

    def gather(stage: Path) -> None:
        for shard, part in zip(shards.paths(stage), _parts(stage, folds.count), strict=True):
            shutil.copyfile(shard, part)

    shards = Shards(folds.count, decode, forks=not torch.cuda.is_available())
    inputs = {
        **system_identity(folds.manifest),
        "folds": folds.count,
        "nbest": size,
        "metric": options.metric_identity,
    }
    aside = folds.stages.aside()
    folds.stages.used["lists"] = aside.ensure("lists", inputs, gather, shards)
    folds.stages.trusted += aside.trusted
    return folds.stages.used["lists"]


def _objective(
    system: System, sources: Sequence[Tokens], targets: Sequence[Tokens], options: TuningOptions
) -> Objective:
    references, lines = written(system.target_tokenizer, targets), written(system.source_tokenizer, sources)
    return options.objective(system.reference_set([references], lines))


def _parts(stage: Path, count: int) -> list[Path]:
    return [stage / f"fold-{number}.safetensors" for number in range(count)]
