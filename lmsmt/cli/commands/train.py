"""`lmsmt train`: training one feature, for a system or alone."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import write_json
from lmsmt.base.io.published import publish, require_free_for
from lmsmt.base.progress import log
from lmsmt.base.provenance.record import note_training, recording
from lmsmt.base.settings import to_settings
from lmsmt.cli.commands.feature_options import FeatureOptions
from lmsmt.cli.commands.report import PAGE, report
from lmsmt.cli.commands.revising import kept_annotations, revising
from lmsmt.contract.placement import place, place_all
from lmsmt.contract.traits import Level
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.data import DataConfig
from lmsmt.experiment.decoding.held_out_decoding import fit_in_system
from lmsmt.experiment.report.runs import RESULTS, training_curves
from lmsmt.experiment.stages.alignment import ALIGNERS, link_corpus
from lmsmt.experiment.stages.annotations import keep_annotations, with_parses
from lmsmt.experiment.stages.cache import Stages, exclusive
from lmsmt.experiment.stages.corpus import prepare_corpus
from lmsmt.experiment.stages.factors import factor_corpus
from lmsmt.experiment.stages.features import fit_feature
from lmsmt.experiment.stages.parsers import source_parser
from lmsmt.features.registry import feature_type
from lmsmt.search.config import SearchConfig
from lmsmt.system.features import FeaturePlan
from lmsmt.system.manifest import Manifest, is_system, stage_path
from lmsmt.system.model import KIND, StoredModel
from lmsmt.system.parts import untrained_features
from lmsmt.tables.phrases.rules.grammar import is_grammar


@dataclass(frozen=True, kw_only=True)
class TrainConfig(FeatureOptions):
    """Train one feature: alone, on data= into out=, or on the corpus of system=, to which it is added."""

    system: Path | None = None
    """The system directory. A feature that it has is replaced, and keeps its weights and other options."""
    out: Path | None = None
    """The directory for a model that is trained alone. lmsmt.Model.load opens it."""
    cache: Path | None = None
    """A directory of stages to share with other runs."""
    trust_cache: bool = False
    """Reuse the stages that other code made from the same inputs, as before an edit or an upgrade."""
    data: DataConfig | None = None
    aligner: dict[str, Any] = field(default_factory=lambda: {"name": "hmm"}, metadata={"choices": ALIGNERS})
    """How words are aligned, if the model needs links."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            not (self.data or self.out or self.cache) if self.system else bool(self.data and self.out),
            "Give either system=DIR, or the text as data=NAME or data.train=FILE together with out=DIR.",
        )
        require(
            not self.system or self.aligner == {"name": "hmm"}, "A system keeps its links. Drop aligner=."
        )

    def check_choices(self) -> None:
        super().check_choices()
        ALIGNERS.build(self.aligner)


def train(config: TrainConfig) -> dict[str, Any] | None:
    """Train the feature. One that is trained alone has results."""
    if config.data and config.out:
        return train_alone(config, config.data, config.out)
    assert config.system
    add_to_system(config, config.system)
    return None


def add_to_system(config: TrainConfig, system: Path) -> None:
    """Add or replace a feature."""
    with revising(system, config.plugins) as manifest:
        previous = manifest.features.get(config.feature)
        plan = config.plan(previous)
        _require_own_training(plan)
        require(
            manifest.alignment is not None or not plan.needs_links,
            f"{plan.name} is trained on word-aligned text, and the imported system {system} has none. "
            "Build a system with lmsmt run.",
        )
        if manifest.preorder:
            plan.require_any_order()
        missing = plan.annotations - kept_annotations(system, manifest)
        require(
            not missing,
            f"{plan.name} reads {' and '.join(missing)}, and {system} keeps none. "
            f"Repeat its lmsmt run with data.annotations=[{','.join(plan.annotations)}].",
        )
        search = _fitting_search(system, manifest, plan)
        stages = Stages(system, trusts_older=config.trust_cache)
        stored = fit_in_system(plan, stages, system, manifest, config)
        if previous and (previous.type, len(previous.weights)) == (stored.type, len(stored.weights)):
            stored = replace(stored, weights=previous.weights, rescoring_weights=previous.rescoring_weights)
        # The precedents of local training hold the values of the old features.
        features = manifest.features | {plan.name: stored}
        replace(manifest, features=features, search=search, local=None).write(system)
        if not stages.trusted:
            note_training(system, {plan.name: feature_type(plan.type)})
        if (system / PAGE).exists() and (system / RESULTS).exists():
            report(system / PAGE, [system])


def _require_own_training(plan: FeaturePlan) -> None:
    require(
        not plan.starts_blank,
        f"{plan.name} learns only through the decoder. Add it to lmsmt run, with discriminative={{}}.",
    )


def _fitting_search(system: Path, manifest: Manifest, plan: FeaturePlan) -> SearchConfig:
    """A search that can apply the system's features and the new one. If there is none, that is refused.

    An imported system searches in Moses' orders, which have no trees. The chart can apply all its features.
    """
    added = plan.create(Vocabularies.load(stage_path(system, manifest.corpus)))
    features, config = untrained_features(system, manifest) | {plan.name: added}, manifest.search
    search = config.for_placing(is_grammar(stage_path(system, manifest.phrases)))
    if place(added, search).misses_tree and not search.has_gaps:
        log.warning(
            "%s scores the merges of a tree, so the system searches the chart from now on.", plan.name
        )
        has_steps = any(Level.PREFIX in place(each, search).applied for each in features.values())
        config = replace(config, stack=replace(config.stack, order="forest" if has_steps else None))
    place_all(features, config.for_placing(search.has_gaps))
    return config


def train_alone(config: TrainConfig, data: DataConfig, out: Path) -> dict[str, Any]:
    """Build the stages that the feature needs and no others, and return the results. A run can reuse them."""
    plan = config.plan()
    require(plan.traits.is_learnt, f"{plan.name} learns nothing. Just use it.")
    _require_own_training(plan)
    require(not plan.needs_rehearsal, f"{plan.name} learns from a system's translations. Give system=DIR.")
    require(not is_system(out), f"{out} is a system. Give it as system=, or name another directory.")
    require_free_for(out, KIND)
    text = data.read(config.encoding, plan.annotations)["train"]
    with exclusive(out), recording(out, config.plugins):
        stages = Stages(out, config.cache, config.trust_cache)
        corpus = prepare_corpus(stages, text, data)
        link = partial(link_corpus, stages, corpus, text, data, config.aligner, config)
        if parser := source_parser(stages, corpus, text, data, link, config) if plan.annotations else None:
            text = with_parses(stages, "train", corpus, text, parser, anew=bool(data.induced_tags))
        annotations = keep_annotations(stages, corpus, text) if plan.annotations else None
        if data.has_factors:
            corpus = factor_corpus(stages, corpus, text, data, config)
        links = link_corpus(stages, corpus, text, data, config.aligner, config) if plan.needs_links else None
        stored = fit_feature(plan, stages, corpus, links, config, annotations=annotations)
        model = StoredModel(
            plan.name, stored, corpus.name, links.name if links else None, parser.name if parser else None
        )
        results = {
            "rescoring_weights": {plan.name: stored.weights},
            "curves": {"training": training_curves(stages.used)},
            "seconds": stages.seconds,
            "config": to_settings(config),
            "trusted": stages.trusted,
        }
        publish(out, stages.ensure(KIND, model, model.write), KIND)
        if not stages.trusted:
            note_training(out, {plan.name: feature_type(plan.type)})
        write_json(out / RESULTS, results)
        report(out / PAGE, [out])
    return results
