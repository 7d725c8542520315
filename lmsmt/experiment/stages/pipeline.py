"""The stages that train a system's models on one text."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lmsmt.base.parallel.gpus import choose_device
from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.syntax.parser import Parser
from lmsmt.experiment.data import DataConfig
from lmsmt.experiment.stages.alignment import link_corpus
from lmsmt.experiment.stages.annotations import keep_annotations, with_parses
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.factors import factor_corpus
from lmsmt.experiment.stages.features import fit_feature
from lmsmt.experiment.stages.labels import label_corpus
from lmsmt.experiment.stages.parsers import source_parser
from lmsmt.experiment.stages.phrases import Extraction, PhraseOptions
from lmsmt.experiment.stages.preordering import preorder_corpus
from lmsmt.experiment.stages.side_by_side import SideBySide
from lmsmt.system.features import FeaturePlan
from lmsmt.system.manifest import StoredFeature
from lmsmt.system.runtime import RuntimeConfig


@dataclass(frozen=True)
class Recipe:
    """How models are trained, whatever the text."""

    data: DataConfig
    aligner: dict[str, Any]
    phrases: PhraseOptions
    preorder: FeaturePlan | None
    runtime: RuntimeConfig
    parallel_stages: int | None = 1


@dataclass(frozen=True)
class Models:
    """Finished stages."""

    corpus: Path
    alignment: Path
    phrases: Path
    features: dict[str, StoredFeature]
    annotations: Path | None = None
    parser: Parser | None = None
    preorder: StoredFeature | None = None


def train_models(
    stages: Stages, corpus: Path, text: ParallelText, recipe: Recipe, plans: Sequence[FeaturePlan]
) -> Models:
    """All that follows from `corpus`, which is the stage of `text`."""
    data, runtime = recipe.data, recipe.runtime
    rules = recipe.phrases.rules if recipe.phrases.has_labels else None

    def link() -> Path:
        return link_corpus(stages, corpus, text, data, recipe.aligner, runtime)

    if parser := source_parser(stages, corpus, text, data, link, runtime):
        text = with_parses(stages, "train", corpus, text, parser, bool(data.induced_tags))
    annotations = keep_annotations(stages, corpus, text)
    if data.has_factors:
        corpus = factor_corpus(stages, corpus, text, data, runtime)

    def fit(plan: FeaturePlan, **inputs: Any) -> StoredFeature:
        return fit_feature(plan, stages, corpus, runtime=runtime, annotations=annotations, **inputs)

    with SideBySide(stages, corpus, plans, runtime, recipe.parallel_stages) as others:
        # Other processes may train features, while this one aligns, extracts and builds the other features.
        early = [plan for plan in plans if not plan.needs_links and recipe.preorder is None]
        later = [plan for plan in plans if plan not in early]
        others.start(early, partial(fit_feature, corpus=corpus, alignment=None, annotations=annotations))
        fitted = {} if others.started else {plan.name: fit(plan, alignment=None) for plan in early}
        alignment, preorder = link(), None
        if recipe.preorder:
            preorder = fit(recipe.preorder, alignment=alignment)
            corpus, alignment = preorder_corpus(stages, preorder, corpus, alignment, annotations, runtime)
        others.start(later, partial(fit_feature, corpus=corpus, alignment=alignment, annotations=annotations))
        labels = label_corpus(stages, corpus, alignment, text, data, rules, runtime) if rules else None
        extraction = Extraction(corpus, alignment, recipe.phrases, annotations, labels)
        phrases = extraction.stage(stages, choose_device(runtime.device))
        own = [plan for plan in plans if plan.name not in {*fitted, *others.started}]
        fitted |= {plan.name: fit(plan, alignment=alignment, phrases=phrases) for plan in own}
    features = {
        plan.name: fitted.get(plan.name) or fit(plan, alignment=alignment, phrases=phrases) for plan in plans
    }
    return Models(corpus, alignment, phrases, features, annotations, parser, preorder)
