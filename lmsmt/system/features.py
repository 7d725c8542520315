"""From a feature's settings to its module, fresh or as it was stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, cast, get_type_hints

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import interpreting
from lmsmt.base.provenance.digests import code_digest
from lmsmt.base.provenance.own_code import is_own
from lmsmt.base.seeds import DEFAULT_SEED, seeded
from lmsmt.base.settings import build, convert, overridden
from lmsmt.contract.completeness import require_methods
from lmsmt.contract.traits import Traits
from lmsmt.corpus.annotations import DOCUMENTS, PARSES
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features import Feature, TextFeature
from lmsmt.features.learning import AFTER_TRAINING
from lmsmt.features.registry import feature_type
from lmsmt.features.reordering.preordering import Preorderer
from lmsmt.system.manifest import StoredFeature, is_name, stage_path
from lmsmt.training.config import TrainingConfig


@dataclass(frozen=True)
class FeaturePlan:
    """A feature as a recipe asks for it."""

    name: str
    type: str
    config: Any
    rescore_only: bool
    run_seed: int = DEFAULT_SEED
    group: tuple["FeaturePlan", ...] = ()  # All that share its encoder, itself among them, if any others do.

    @classmethod
    def parse(
        cls,
        name: str,
        settings: Any,
        earlier: StoredFeature | None = None,
        seed: int = DEFAULT_SEED,
        training: Mapping[str, Any] | None = None,
    ) -> "FeaturePlan":
        """Check the settings of `features.NAME`.

        The type is the name, unless `settings` have a `type`. Unset options stay as in `earlier`.
        Seeds that are not given follow the `seed` of the run. A feature that is trained by gradient descent
        takes the options in `training` that its own settings lack.
        """
        require(
            is_name(name),
            f"Spell the feature '{name}' with letters, digits and _ only.",
        )
        require(
            isinstance(settings, Mapping),
            f"Write features.{name}={{}} to add it, or features.{name}=null to drop it.",
        )
        options = dict(settings)
        kind = options.pop("type", earlier.type if earlier else name)
        config_type, prefix = feature_type(kind).Config, f"features.{name}."
        defaults: Any = (
            build(config_type, earlier.config, prefix) if earlier and earlier.type == kind else None
        )
        rescore_only = options.pop("rescore_only", earlier.rescore_only if earlier else False)
        if training and get_type_hints(config_type).get("training") is TrainingConfig:
            options = overridden({"training": training}, options)
        config: Any = seeded(build(config_type, options, prefix, defaults), options, seed)
        return cls(name, kind, config, convert(bool, rescore_only, f"{prefix}rescore_only"), seed)

    @property
    def kind(self) -> Any:
        """The feature's class."""
        return feature_type(self.type)

    @property
    def traits(self) -> Traits:
        """What the feature's class says about it."""
        return Traits.of(self.kind)

    @property
    def descends(self) -> bool:
        """Whether the feature is trained by gradient descent, in the one training loop."""
        return self.traits.is_learnt and isinstance(getattr(self.config, "training", None), TrainingConfig)

    @property
    def needs_links(self) -> bool:
        """Whether the training text must be aligned before the feature is trained."""
        return self.traits.is_learnt and (
            self.kind.learns_from_links(self.config) or self.kind.needs_rehearsal
        )

    @property
    def annotations(self) -> set[str]:
        """The kinds of annotations that the feature reads."""
        kind = feature_type(self.type)
        needs = {
            PARSES: getattr(self.config, "needs_parses", kind.needs_parses),
            DOCUMENTS: kind.needs_documents,
        }
        return {name for name, needed in needs.items() if needed}

    @property
    def needs_rehearsal(self) -> bool:
        """Whether the feature learns from held-out decoding, and so is trained after the others."""
        return self.traits.is_learnt and self.kind.needs_rehearsal

    @property
    def starts_blank(self) -> bool:
        """Whether all that the feature can know comes from training through the decoder."""
        return self.traits.is_learnt and self.kind.starts_blank

    def require_any_order(self) -> None:
        """Refuse a feature that cannot follow preordering."""
        require(
            PARSES not in self.annotations,
            f"{self.name} reads parses, which do not fit preordered text. Drop it, or set preorder=null.",
        )
        reads_source = self.traits.reads_text and self.kind.reads_source
        require(
            not getattr(self.config, "needs_source_order", reads_source),
            f"{self.name} reads the source as it was written, and would get it preordered. Drop it, "
            "or set preorder=null.",
        )

    def require_trainable(self) -> None:
        """Refuse, before any long work, a feature that lacks a method or a library."""
        require_methods(self.kind, self.rescore_only or self.kind.rescore_only)
        if self.traits.is_learnt:
            self.kind.require_libraries()

    def create(self, vocabularies: Vocabularies) -> Feature:
        """The untrained module."""
        feature = feature_type(self.type)(self.config, vocabularies)
        feature.rescore_only |= self.rescore_only
        return feature

    @property
    def draws_unseen(self) -> bool:
        """Whether its training may draw random numbers though it has no `training.seed`, as a user's may."""
        has_seed = hasattr(getattr(self.config, "training", None), "seed")
        return not has_seed and not is_own(feature_type(self.type).__module__)

    @property
    def torch_seed(self) -> int:
        """What torch is seeded with before the feature is made and trained."""
        default = (self.run_seed - DEFAULT_SEED) % 2**32 if self.draws_unseen else 0
        return getattr(getattr(self.config, "training", None), "seed", default)

    def identity(self) -> dict[str, Any]:
        """What a stage depends on. Editing the feature's code makes it a new one."""
        seed = {"seed": self.torch_seed} if self.draws_unseen and self.torch_seed else {}
        unread = {each.name: each.default for each in fields(self.config) if AFTER_TRAINING in each.metadata}
        return {
            "type": self.type,
            "config": replace(self.config, **unread),
            "code": code_digest(feature_type(self.type)),
            **seed,
        }


def with_groups(plans: Sequence[FeaturePlan]) -> list[FeaturePlan]:
    """`plans`, each with the `group` of those that share its encoder."""

    def grouped(plan: FeaturePlan) -> FeaturePlan:
        key = getattr(plan.config, "encoder_key", None)
        group = tuple(each for each in plans if key and getattr(each.config, "encoder_key", None) == key)
        is_shared = len(group) > 1 and not all(each.starts_blank for each in group)
        return replace(plan, group=group if is_shared else ())

    return list(map(grouped, plans))


def load_feature(
    name: str,
    stored: StoredFeature,
    system: Path,
    vocabularies: Vocabularies,
    corpus: Path | None = None,
    stage: Path | None = None,
) -> Feature:
    """The module, on the CPU and in evaluation mode. A feature of text takes the tokenisers of `corpus`.

    `stage` holds what it has learnt, if that is not where `stored` says.
    """
    if stored.corpus:
        vocabularies = Vocabularies.load(stage_path(system, stored.corpus))
    feature = FeaturePlan.parse(name, {}, stored).create(vocabularies)
    feature.knows_one_domain = stored.corpus is not None
    if corpus and Traits.of(feature).reads_text:
        cast(TextFeature, feature).mapping = TextMapping.load(corpus, vocabularies)
    if stored.stage:
        with interpreting(stage := stage or stage_path(system, stored.stage)):
            feature.load(stage)
    require(
        len(stored.weights) == len(stored.rescoring_weights or stored.weights) == feature.size,
        f"The feature '{name}' has {feature.size} values, "
        f"but {system} stores {len(stored.weights)} weights. Train it again.",
    )
    return feature.eval().requires_grad_(False)


def load_preorderer(stored: StoredFeature, system: Path, vocabularies: Vocabularies) -> Preorderer:
    """The model that preorders a system's input, on the CPU."""
    preorderer = load_feature("preorder", replace(stored, type="preordering"), system, vocabularies)
    return cast(Preorderer, preorderer)
