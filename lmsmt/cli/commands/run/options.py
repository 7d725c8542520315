"""The options of `lmsmt run`, and the models that they ask for."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.progress import log
from lmsmt.base.seeds import DEFAULT_SEED, seeded
from lmsmt.base.settings import build, to_settings
from lmsmt.contract.placement import place_all
from lmsmt.corpus.annotations import PARSES
from lmsmt.corpus.vocabulary import Vocabularies, Vocabulary
from lmsmt.experiment.data import DataConfig
from lmsmt.experiment.stages.alignment import ALIGNERS
from lmsmt.experiment.stages.phrases import PhraseOptions
from lmsmt.experiment.tuning_options import TuningOptions
from lmsmt.features.registry import FEATURE_TYPES
from lmsmt.features.reordering.preordering import PreorderConfig
from lmsmt.search.config import SearchConfig
from lmsmt.system.features import FeaturePlan, with_groups
from lmsmt.tables.phrases.extractor import EXTRACTORS
from lmsmt.tables.phrases.memory import COLUMNS
from lmsmt.training.config import TrainingConfig
from lmsmt.tuning.discriminative.config import DiscriminativeConfig
from lmsmt.tuning.tuners.local import LocalTraining

MONOLINGUAL_LM = "monolingual_lm"


@dataclass(frozen=True, kw_only=True)
class RunConfig(TuningOptions):
    """Train, tune and test a system. Finished stages are reused, so the same command resumes."""

    out: Path
    """The system directory to write."""
    cache: Path | None = None
    """A directory of stages to share with other runs."""
    trust_cache: bool = False
    """Reuse the stages that other code made from the same inputs, as before an edit or an upgrade. The
    report then says so."""
    parallel_stages: int | None = None
    """How many features may train at once, each in a process of its own. Unset, as many as the threads and
    the memory allow, if at least three models are to be trained by gradient descent."""
    seed: int = DEFAULT_SEED
    """Another seed trains each model anew, unless that has a seed of its own, and gives the tuner another
    start. It never changes what is held out."""
    samples: int = 3
    """How many translations of the test set are printed."""
    detector: Path | None = None
    """One from lmsmt detect-errors, to shade the report with. Unset, the system's own, or else posteriors."""
    data: DataConfig
    aligner: dict[str, Any] = field(metadata={"choices": ALIGNERS})
    """How words are aligned."""
    preorder: dict[str, Any] | None = field(default=None, metadata={"overrides": PreorderConfig})
    """preorder={} learns to put the source into the order of the target, and trains the system on that."""
    phrases: PhraseOptions = field(default_factory=PhraseOptions)
    search: SearchConfig = field(default_factory=SearchConfig)
    features: dict[str, Any] = field(default_factory=dict, metadata={"features": FEATURE_TYPES})
    """features=NAME or features.NAME={} adds a feature to the recipe's, and features.NAME=null drops one.
    Each also takes type=TYPE, to go by another name, and rescore_only=true, to rerank n-best lists only."""
    training: dict[str, Any] = field(default_factory=dict, metadata={"overrides": TrainingConfig})
    """Options for every feature that is trained by gradient descent. A feature's own come first."""
    discriminative: DiscriminativeConfig | None = None
    """discriminative={} trains rule and merge features through the decoder, on the run's metric."""
    variants: dict[str, dict[str, Any] | None] = field(default_factory=dict)
    """variants.NAME.FEATURE={...} builds the system again with that feature changed, added or dropped, and
    compares the two in a table. Each system then gets a directory within out. In place of a feature,
    aligner, preorder, phrases, search or discriminative changes those options."""
    optional_variants: list[str] = field(default_factory=list)
    """Variants that are left out if the text lacks the annotations that they read."""
    seeds: list[int] = field(default_factory=list)
    """Build each system once with each of these seeds, as [1,2,3]. The table then has their means, and its p
    allows for the variance between them."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.phrases.extraction != "model"
            or (self.aligner["name"] == "bayesian" and not self.data.alignment and self.preorder is None),
            "phrases.extraction=model takes the pairs of aligner=bayesian. It cannot follow other links, "
            "or preordering.",
        )
        require(
            not (self.data.domains or self.data.has_back_translations)
            or self.phrases.combination == "concatenation"
            or (
                self.preorder is None
                and not self.phrases.rules
                and not self.data.induced_tags
                and not self.data.has_factors
            ),
            "Preordering, rules with gaps, factors and induced tags learn from all text at once. "
            "With data.domains, "
            "set phrases.combination=concatenation.",
        )
        require_at_least(1, parallel_stages=self.parallel_stages)
        require_at_least(0, seeds=min(self.seeds, default=0))

    def check_choices(self) -> None:
        super().check_choices()
        ALIGNERS.build(self.aligner)
        EXTRACTORS.find(self.phrases.extraction)
        build(TrainingConfig, self.training, "training.")
        require(
            self.preorder is None or not (self.phrases.needs_parses or self.phrases.has_labels),
            "These phrases are made from parses, which do not fit preordered text. Set preorder=null.",
        )

    @property
    def preorder_plan(self) -> FeaturePlan | None:
        if self.preorder is None:
            return None
        config = seeded(build(PreorderConfig, self.preorder, "preorder."), self.preorder, self.seed)
        return FeaturePlan("preorder", "preordering", config, rescore_only=False)

    @property
    def seeded_aligner(self) -> dict[str, Any]:
        """All options of the aligner, with the seeds that this run gives it."""
        config = seeded(ALIGNERS.build(self.aligner), self.aligner, self.seed)
        return {"name": self.aligner["name"], **to_settings(config)}

    @property
    def is_table(self) -> bool:
        """Whether it builds several systems."""
        return bool(self.variants or self.seeds)


def run_config(settings: dict[str, Any]) -> RunConfig:
    """The options that `settings` give, with the run's seed in those models that have none of their own."""
    config = build(RunConfig, settings)
    groups = {
        name: seeded(getattr(config, name), settings.get(name), config.seed)
        for name in ("data", "phrases", "discriminative")
        if getattr(config, name)
    }
    return replace(config, **groups)


def plan_features(config: RunConfig) -> list[FeaturePlan]:
    """The features of the recipe, with their options checked."""
    features = dict(config.features)
    if config.data.monolingual and (own := features.get(MONOLINGUAL_LM, {})) is not None:
        features[MONOLINGUAL_LM] = {
            "type": "lm",
            "monolingual": list(map(str, config.data.monolingual)),
        } | own
    plans = [
        FeaturePlan.parse(name, settings, seed=config.seed, training=config.training)
        for name, settings in features.items()
        if settings is not None
    ]
    plans = _trainable(plans, config.discriminative)
    require(bool(plans), "The recipe has no features. Start it with 'defaults: [baseline]', or list them.")
    for plan in plans:
        plan.require_trainable()
        columns = COLUMNS if config.phrases.extraction == "model" else 4
        require(
            plan.type != "phrase_scores" or plan.config.columns <= columns,
            f"This phrase table has {columns} scores. Set features.{plan.name}.columns={columns}.",
        )
        if config.preorder is not None:
            plan.require_any_order()
    rehearsing = [plan.name for plan in plans if plan.needs_rehearsal]
    rehearsing += ["discriminative"] * bool(config.discriminative) + ["tuner=local"] * isinstance(
        config.chosen_tuner, LocalTraining
    )
    require(
        not rehearsing or config.phrases.extraction != "model",
        f"{' and '.join(rehearsing)} must decode held-out pairs, and a sampled table can leave none out. "
        "Set phrases.extraction=links.",
    )
    search = config.search.for_placing(has_gaps=config.phrases.rules is not None)
    for plan in plans:
        require(
            search.has_gaps or not getattr(plan.kind, "needs_rules", False),
            f"{plan.name} learns from rules with gaps. Set phrases.rules={{}}, or drop {plan.name}.",
        )
    # No vocabulary is known yet, and a user's feature may not bear an empty one. It is built only if need be.
    if any(search.may_refuse(plan.kind) for plan in plans):
        nothing = Vocabularies(Vocabulary([]), Vocabulary([]))
        place_all({plan.name: plan.create(nothing) for plan in plans}, search)
    return with_groups(plans)


def _trainable(plans: list[FeaturePlan], config: DiscriminativeConfig | None) -> list[FeaturePlan]:
    """`plans`, less those that only training through the decoder could teach, and that it leaves out."""
    named = config.features if config else []
    for name in named or ():
        require_choice("feature in discriminative.features", name, [plan.name for plan in plans])
    idle = [plan.name for plan in plans if plan.starts_blank and named is not None and plan.name not in named]
    for name in idle:
        log.warning("%s learns only through the decoder, and is left out. See discriminative=.", name)
    return [plan for plan in plans if plan.name not in idle]


def annotations_of(config: RunConfig) -> set[str]:
    """The kinds of annotations that the run's models read."""
    plans = [*plan_features(config), *filter(None, [config.preorder_plan])]
    return {kind for plan in plans for kind in plan.annotations} | (
        {PARSES} if config.phrases.needs_parses else set()
    )
