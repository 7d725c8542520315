"""The stage that fits one feature, or all that share an encoder."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import torch

from lmsmt.base.errors import require
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.base.progress import log
from lmsmt.base.settings import to_settings
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.stages.annotations import annotate_corpus
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.compiling import load_kernels_for
from lmsmt.experiment.stages.folds import Fold
from lmsmt.experiment.stages.phrases import Extraction
from lmsmt.features import Feature, LearntFeature, TextFeature, TrainingData
from lmsmt.features.held_out_decoding import HeldOutDecoding
from lmsmt.features.networks.sharing import SharedEncoder
from lmsmt.system.corpus import load_corpus
from lmsmt.system.features import FeaturePlan
from lmsmt.system.manifest import StoredFeature, is_system
from lmsmt.system.model import Model
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.training.checkpoint import EARLIER, LAST


@dataclass(frozen=True)
class SystemAtHand:
    """The system whose n-best lists a feature learns from."""

    identity: dict[str, Any]
    rehearse: Callable[[int], HeldOutDecoding]
    folds: Callable[[], Iterator[HeldOutDecoding]]


def fit_feature(
    plan: FeaturePlan,
    stages: Stages,
    corpus: Path,
    alignment: Path | None,
    runtime: RuntimeConfig,
    system: SystemAtHand | None = None,
    annotations: Path | None = None,
    phrases: Path | None = None,
    fold: Fold | None = None,
) -> StoredFeature:
    """The feature with its initial weights, fitted in a stage of its own if it learns.

    It does not see the pairs of a `fold`.
    """
    plans, vocabularies = plan.group or (plan,), Vocabularies.load(corpus)
    torch.manual_seed(plan.torch_seed)
    members = {each.name: each.create(vocabularies) for each in plans}
    weights = list(members[plan.name].initial_weights)
    stored = StoredFeature(plan.type, to_settings(plan.config), weights, None, plan.rescore_only)
    if not plan.traits.is_learnt:
        return stored

    # What may it see?
    feature = cast(LearntFeature, _as_one(members))
    links = alignment if any(each.kind.learns_from_links(each.config) for each in plans) else None
    annotations = annotations if any(each.annotations for each in plans) else None
    rules = None
    if feature.reads_rules and phrases and alignment:
        rules = Extraction.behind(phrases, corpus, alignment, annotations).rules()

    def make(directory: Path) -> None:
        load_kernels_for(corpus)
        data = training_data(corpus, links, annotations, directory, runtime)
        data = replace(data, rules=rules, initial=_initial(plans))
        if system:
            data = replace(data, rehearse=system.rehearse, folds=system.folds)
        if fold:
            _, rows = fold.split(len(data.corpus))
            data = replace(data, corpus=data.corpus[rows], rules=rules and rules.part(rows))
        if earlier:
            log.info("Training goes on from %s, which had fewer epochs.", earlier.name)
            shutil.copyfile(earlier / LAST, directory / EARLIER)
        if plan.traits.reads_text:
            cast(TextFeature, feature).mapping = TextMapping.load(corpus, vocabularies)
        feature.fit(data)
        feature.save(directory)
        if fold:
            (directory / LAST).unlink(missing_ok=True)

    inputs = {
        **({each.name: _identity(each) for each in plans} if plan.group else _identity(plan)),
        "corpus": corpus.name,
        "alignment": links and links.name,
        "encoding": runtime.encoding,
        "system": system and system.identity,
        **({"annotations": annotations.name} if annotations else {}),
        **({"rules": phrases.name} if rules and phrases else {}),
        **({"fold": fold} if fold else {}),
    }
    own_name = f"fold-{plan.name}" if fold else f"feature-{plan.name}"
    name, earlier = f"shared-{plans[0].name}" if plan.group else own_name, None
    if plan.descends:
        inputs["epochs"] = plan.config.training.epochs
        inputs["after"], earlier = _predecessor(stages, name, inputs)
    stage = stages.ensure(name, inputs, make)
    if plan.group:
        stage = stages.extract(own_name, stage, plan.name)
    return replace(stored, stage=stage.name)


def _as_one(members: dict[str, Feature]) -> Feature:
    return SharedEncoder(members) if len(members) > 1 else next(iter(members.values()))


def _identity(plan: FeaturePlan) -> dict[str, Any]:
    """What a feature's stage depends on, but for the epochs of its training."""
    if plan.descends:
        plan = replace(plan, config=replace(plan.config, training=replace(plan.config.training, epochs=1)))
    return plan.identity()


def _predecessor(stages: Stages, name: str, inputs: dict[str, Any]) -> tuple[str | None, Path | None]:
    """The name and the place of the stage that this training goes on from, if any.

    That is the run's own longest with fewer epochs. A stage that has been built keeps the one that it had.
    """
    fewer = []
    for stage, own in stages.relatives(name, inputs, "epochs", "after"):
        if own["epochs"] == inputs["epochs"]:
            return own["after"], None
        if own["epochs"] < inputs["epochs"] and (stage / LAST).exists():
            fewer.append((own["epochs"], stage))
    return (max(fewer)[1].name, max(fewer)[1]) if fewer else (None, None)


def _initial(plans: Sequence[FeaturePlan]) -> Feature | None:
    """The trained feature that `training.init_from` names, if it is set."""
    directory = plans[0].config.training.init_from if plans[0].descends else None
    if directory is None:
        return None
    members = {}
    with torch.random.fork_rng(devices=[]):
        for plan in plans:
            model = Model.load(directory, plan.name if is_system(directory) else None, device="cpu")
            found, members[plan.name] = model.stored.feature.type, model.module
            require(
                found == plan.type,
                f"training.init_from={directory} holds a {found}, and {plan.name} is a {plan.type}. "
                "Name another.",
            )
    return _as_one(members)


def training_data(
    corpus: Path, alignment: Path | None, annotations: Path | None, directory: Path, runtime: RuntimeConfig
) -> TrainingData:
    """What a feature that works in `directory` gets to see."""
    device, mapping = choose_device(runtime.device), TextMapping.load(corpus)
    pairs = load_corpus(corpus, alignment)
    if annotations:
        pairs = annotate_corpus(pairs, annotations)
    return TrainingData(
        pairs,
        directory,
        device,
        mapping.target,
        runtime.encoding,
        target_words=mapping.translation_words,
        languages=(mapping.source.language, mapping.target.language),
    )
