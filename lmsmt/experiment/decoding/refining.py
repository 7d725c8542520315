"""What a run does between training its models on the corpus and tuning their weights."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from lmsmt.base.progress import log
from lmsmt.experiment.decoding.discriminative import features_to_train, train_through_decoder
from lmsmt.experiment.decoding.held_out_decoding import fit_in_system
from lmsmt.experiment.decoding.tuning import tune_first
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.tuning_options import TuningOptions
from lmsmt.system.corpus import corpus_counts
from lmsmt.system.features import FeaturePlan
from lmsmt.system.manifest import Manifest, stage_path
from lmsmt.system.parts import chart_part, search_part
from lmsmt.tuning.discriminative.config import DiscriminativeConfig

_LEAST_PAIRS = 50


def learn_from_decoding(
    stages: Stages,
    directory: Path,
    manifest: Manifest,
    plans: Sequence[FeaturePlan],
    config: DiscriminativeConfig | None,
    options: TuningOptions,
) -> Manifest:
    """`manifest` after any training through the decoder, and with those of `plans` that need rehearsal.

    Both learn from the mistakes of a tuned system, so its weights are tuned before.
    """
    trained = features_to_train(directory, manifest, config) if config else {}
    if trained and corpus_counts(stage_path(directory, manifest.corpus))["pairs"] < _LEAST_PAIRS:
        log.warning("Training through the decoder needs %d training pairs, and is left out.", _LEAST_PAIRS)
        trained = {}
    elif config and not trained:
        log.warning("No rule or merge feature is learnt, so nothing is trained through the decoder.")
    if config and trained:
        if manifest.dev:
            known = manifest.without(name for name, is_blank in trained.items() if is_blank)
            manifest = tune_first(stages, directory, manifest, chart_part(directory, known), options)
        manifest = train_through_decoder(stages, directory, manifest, trained, config, options)

    later = [plan for plan in plans if plan.needs_rehearsal]
    if later and manifest.dev:
        manifest = tune_first(stages, directory, manifest, search_part(directory, manifest), options)
    for plan in later:
        stored = fit_in_system(plan, stages, directory, manifest, options)
        manifest = replace(manifest, features=manifest.features | {plan.name: stored})
    return manifest
