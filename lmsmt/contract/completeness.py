"""Whether a feature has the methods that its base classes call."""

from collections.abc import Iterator

from lmsmt.base.errors import require
from lmsmt.contract.feature import Feature
from lmsmt.contract.traits import LEVELS, Traits


def require_methods(kind: type[Feature], rescore_only: bool) -> None:
    """Refuse a feature that would fail for lack of a method, or whose scoring would never be called."""
    for base, method in _needed(kind, rescore_only):
        require(
            overrides(kind, base, method),
            f"{kind.__name__} is a {base.__name__}, but has no method {method}. Implement it.",
        )
    for base in LEVELS.values():
        method = next(iter(base._requires))
        require(
            can_score(kind) or not hasattr(kind, method),
            f"{kind.__name__} has {method}, which nothing calls. Make it a subclass of {base.__name__}.",
        )


def can_score(kind: type[Feature]) -> bool:
    """Whether a class of features has any way to give values."""
    return bool(Traits.of(kind).levels) or overrides(kind, Feature, "score_derivations")


def _needed(kind: type[Feature], rescore_only: bool) -> Iterator[tuple[type, str]]:
    """Each method that `kind` must implement, after the base class that calls it."""
    for base in reversed(kind.__mro__):
        is_searched = base in LEVELS.values() and not rescore_only
        for method, callers in vars(base).get("_requires", {}).items() if _is_ours(base) else ():
            is_spared = method == "fit" and getattr(kind, "starts_blank", False)
            if not is_spared and (is_searched or not overrides(kind, base, *callers)):
                yield base, method


def _is_ours(base: type) -> bool:
    return base.__module__.startswith("lmsmt.")


def overrides(kind: type, base: type, *methods: str) -> bool:
    """Whether the subclass `kind` has its own version of any of these methods of `base`."""
    return any(getattr(kind, each) is not getattr(base, each) for each in methods)
