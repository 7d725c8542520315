"""What an import says became of each part of a Moses model.

The lists here name what is understood. Whatever they lack is reported as lost, so nothing goes unmentioned.
"""

from collections.abc import Collection, Iterator, Mapping

from lmsmt.cli.moses.features import LANGUAGE_MODELS, REORDERING, TEXT_TABLE
from lmsmt.cli.moses.ini import MosesFeature, MosesIni, is_true

_LOST = "NOT carried over"
_MOST_NAMES = 5

_USED_ARGUMENTS = {
    TEXT_TABLE: {"path", "input-factor", "output-factor", "table-limit"},
    REORDERING: {"path", "type", "input-factor", "output-factor"},
    **{kind: {"path", "factor", "oov-feature"} for kind in LANGUAGE_MODELS},
}
_LOADING_ARGUMENTS = {"lazyken", "load", "cache-size", "filterable", "verbosity"}

# Sections that ask for nothing special while they have this value.
_USUAL = {
    "input-factors": ("0",),
    "output-factors": ("0",),
    "mapping": ("0 T 0", "T 0"),
    "inputtype": ("0",),
    "xml-input": ("pass-through",),
}
_RUNNING = {"threads", "th", "verbose", "v", "description", "no-cache", "minphr-memory", "minlexr-memory"}
_PRUNING = {"search-algorithm", "stack", "s", "beam-threshold", "b", "cube-pruning-pop-limit", "cbp"}
_SWITCHES = {
    "drop-unknown": "Unknown words are copied, not dropped.",
    "mark-unknown": "Unknown words are copied without a mark.",
    "minimum-bayes-risk": "The translation with the best score is chosen.",
    "early-distortion-cost": "A jump is paid when it is made.",
}


def feature_verdicts(feature: MosesFeature, is_carried: bool) -> Iterator[str]:
    """A line for the feature, and one for each argument that has no effect here."""
    if not is_carried:
        kind = f"{feature.kind} on another factor" if feature.kind in LANGUAGE_MODELS else feature.kind
        only = " Only word-based and phrase-based text tables are read." * (feature.kind == REORDERING)
        reason = f"since lmsmt has nothing like this {kind}"
        yield f"{feature.name}: {_LOST}, {reason}.{only} Tune the weights again."
        return
    yield f"{feature.name}: carried over."
    for key, value in feature.arguments.items():
        if verdict := _argument_verdict(feature.kind, key, value):
            yield f"{feature.name} {key}={value}: {verdict}"


def _argument_verdict(kind: str, key: str, value: str) -> str | None:
    if key in {"name", "num-features", *_USED_ARGUMENTS.get(kind, ())}:
        return None
    if key in _LOADING_ARGUMENTS:
        return "not needed, since it changes no translation."
    if key == "order" and kind in LANGUAGE_MODELS:  # Moses' KENLM ignores it too.
        return None if kind == "KENLM" else f"{_LOST}. Every order that the file holds is used."
    if key == "tuneable":
        is_tuned = kind != "UnknownWordPenalty"
        if is_true(value) == is_tuned:
            return None
        return f"{_LOST}. lmsmt tune {'changes' if is_tuned else 'keeps'} these weights."
    return f"{_LOST}."


def section_verdicts(ini: MosesIni) -> Iterator[str]:
    """A line for each section that is not about features and weights."""
    for name, lines in ini.sections.items():
        if name:
            yield f"[{name}]: {_section_verdict(name, [line.text for line in lines], ini)}"
        else:
            yield f"{lines[0].where}: {_LOST}, since it stands in no section."


def _section_verdict(name: str, values: list[str], ini: MosesIni) -> str:
    if not values:
        return "not needed, since it is empty."
    if ini.is_hierarchical and name in ("search-algorithm", "max-chart-span", "mapping", "non-terminals"):
        return "carried over."
    if ini.is_hierarchical and name == "inputtype" and values == ["3"]:
        return "carried over for plain text. Trees in the input are not read."
    if name in ("distortion-limit", "max-phrase-length") or (
        len(values) == 1 and values[0] in _USUAL.get(name, ())
    ):
        return "carried over."
    if name in {"monotone-at-punctuation", *_SWITCHES} and not ini.is_on(name):
        return "not needed, since it is off."
    if name == "monotone-at-punctuation":
        return "approximated by search.punctuation."
    if name in _RUNNING:
        return "not needed, since it changes no translation."
    if name in _PRUNING:
        return f"{_LOST}. The search is lmsmt's own, and search.beam widens it."
    return f"{_LOST}. {_SWITCHES.get(name, '')}".rstrip()


def sparse_verdicts(table: str, seen: Collection[str], weights: Mapping[str, float]) -> Iterator[str]:
    """What became of the sparse scores that were `seen` in the table, and of all `weights` of no feature."""
    names = [f"{table}_{name}" for name in seen]
    if weighted := [name for name in names if name in weights]:
        yield (
            f"Sparse scores {_some(weighted)}: carried over. "
            f"Their weighted sum is one more score of {table}, with the weight 1."
        )
    if unweighted := [name for name in names if name not in weights]:
        yield f"Sparse scores {_some(unweighted)}: {_LOST}. They have no weight, so they count for nothing."
    if unused := sorted(weights.keys() - set(names)):
        yield f"Weights {_some(unused)}: {_LOST}, since no imported feature or sparse score has such a name."


def field_verdicts(table: str, skipped: Mapping[str, int]) -> Iterator[str]:
    """A line for each kind of thing that was `skipped` in the table, with the number of its lines."""
    for what, lines in skipped.items():
        yield f"{table}, {what}: {_LOST}, on {lines} of the table's lines."


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")
