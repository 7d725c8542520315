"""The stage that fits one feature."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import torch

from lmsmt.base.parallel.gpus import choose_device
from lmsmt.base.settings import to_settings
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.stages.annotations import annotate_corpus
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.compiling import load_kernels_for
from lmsmt.experiment.stages.phrases import Extraction
from lmsmt.features import LearntFeature, TrainingData
from lmsmt.features.held_out_decoding import HeldOutDecoding
from lmsmt.system.corpus import load_corpus
from lmsmt.system.features import FeaturePlan
from lmsmt.system.manifest import StoredFeature
from lmsmt.system.runtime import RuntimeConfig


@dataclass(frozen=True)
class SystemAtHand:
    """The system whose n-best lists a feature learns from."""

    identity: dict[str, Any]
    rehearse: Callable[[int], HeldOutDecoding]


def fit_feature(
    plan: FeaturePlan,
    stages: Stages,
    corpus: Path,
    alignment: Path | None,
    runtime: RuntimeConfig,
    system: SystemAtHand | None = None,
    annotations: Path | None = None,
    phrases: Path | None = None,
) -> StoredFeature:
    """The feature with its initial weights, fitted in a stage of its own if it learns."""
    torch.manual_seed(plan.torch_seed)
    feature = cast(LearntFeature, plan.create(Vocabularies.load(corpus)))
    stage = None
    if plan.traits.is_learnt:
        links = alignment if feature.needs_links else None
        annotations = annotations if plan.annotations else None
        rules = None
        if feature.reads_rules and phrases and alignment:
            rules = Extraction.behind(phrases, corpus, alignment, annotations).rules()

        def make(directory: Path) -> None:
            load_kernels_for(corpus)
            data = replace(training_data(corpus, links, annotations, directory, runtime), rules=rules)
            feature.fit(replace(data, rehearse=system.rehearse) if system else data)
            feature.save(directory)

        inputs = {
            **plan.identity(),
            "corpus": corpus.name,
            "alignment": links and links.name,
            "encoding": runtime.encoding,
            "system": system and system.identity,
            **({"annotations": annotations.name} if annotations else {}),
            **({"rules": phrases.name} if rules and phrases else {}),
        }
        stage = stages.ensure(f"feature-{plan.name}", inputs, make).name
    return StoredFeature(
        plan.type, to_settings(plan.config), list(feature.initial_weights), stage, plan.rescore_only
    )


def training_data(
    corpus: Path, alignment: Path | None, annotations: Path | None, directory: Path, runtime: RuntimeConfig
) -> TrainingData:
    """What a feature that works in `directory` gets to see."""
    device, mapping = choose_device(runtime.device), TextMapping.load(corpus)
    pairs = load_corpus(corpus, alignment)
    if annotations:
        pairs = annotate_corpus(pairs, annotations)
    return TrainingData(
        pairs, directory, device, mapping.target, runtime.encoding, target_words=mapping.translation_words
    )
