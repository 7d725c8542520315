"""Whether a feature has the methods that its base classes call."""

from collections.abc import Iterator

from lmsmt.base.errors import require
from lmsmt.contract.feature import Feature, MergeFeature, OptionSource, RuleFeature, StateFeature
from lmsmt.contract.gaps import ExpansionFeature, GapFeature
from lmsmt.contract.jumps import JumpFeature
from lmsmt.contract.prefixes import PrefixFeature
from lmsmt.features.learning import LearntFeature, TrainableFeature
from lmsmt.features.sentence_model import SentenceModel
from lmsmt.features.sparse import SparseFeature
from lmsmt.features.text import TextFeature

_LEVELS: dict[type[Feature], tuple[str, ...]] = {
    RuleFeature: ("score_rules",),
    MergeFeature: ("score_merges",),
    StateFeature: ("start_states", "join_states"),
    JumpFeature: ("score_jumps",),
    PrefixFeature: ("score_symbols", "first_states", "next_states"),
    OptionSource: ("offer",),
    GapFeature: ("fill_gaps",),
    ExpansionFeature: ("score_expansions",),
}


def require_methods(kind: type[Feature], rescore_only: bool) -> None:
    """Refuse a feature that would fail for lack of a method, or whose scoring would never be called."""
    for base, method in _needed(kind, rescore_only):
        require(
            _overrides(kind, base, method),
            f"{kind.__name__} is a {base.__name__}, but has no method {method}. Implement it.",
        )
    for base, methods in _LEVELS.items():
        require(
            can_score(kind) or not hasattr(kind, methods[0]),
            f"{kind.__name__} has {methods[0]}, which nothing calls. Make it a subclass of {base.__name__}.",
        )


def can_score(kind: type[Feature]) -> bool:
    """Whether it has any way to give values."""
    return issubclass(kind, tuple(_LEVELS)) or _overrides(kind, Feature, "score_derivations")


def _needed(kind: type[Feature], rescore_only: bool) -> Iterator[tuple[type[Feature], str]]:
    """A method is needed where the default that calls it is left in place."""

    def keeps(base: type[Feature], *methods: str) -> bool:
        return issubclass(kind, base) and not any(_overrides(kind, base, each) for each in methods)

    for base, methods in _LEVELS.items():
        if keeps(base, "score_derivations") or (issubclass(kind, base) and not rescore_only):
            yield from ((base, method) for method in methods)
    if issubclass(kind, LearntFeature):
        yield LearntFeature, "fit"
    if keeps(TrainableFeature, "fit"):
        yield TrainableFeature, "extract_examples"
    if keeps(TrainableFeature, "fit", "fit_examples"):
        yield TrainableFeature, "loss"
    if keeps(SentenceModel, "score_derivations"):
        yield SentenceModel, "forward"
    if keeps(TextFeature, "score_derivations"):
        yield TextFeature, "score_texts"
    if keeps(SparseFeature, "score_derivations"):
        yield SparseFeature, "active_slots"


def _overrides(kind: type, base: type, method: str) -> bool:
    return getattr(kind, method) is not getattr(base, method)
