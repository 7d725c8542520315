"""Which of our features stands for which of Moses'. Importing and exporting both go by this."""

from typing import Any

from lmsmt.base.errors import require
from lmsmt.base.io.text import find_file
from lmsmt.cli.moses.ini import MosesFeature, is_true
from lmsmt.features.language.kenlm_binary import is_kenlm_binary
from lmsmt.features.reordering.jumps import OrientationConfig
from lmsmt.tables.phrases.orientations import CLASSES

TEXT_TABLE = "PhraseDictionaryMemory"
REORDERING = "LexicalReordering"
LANGUAGE_MODELS = ("KENLM", "SRILM", "IRSTLM")
# Our feature for each of Moses' counts, and the factor that turns its weight into ours.
COUNTS = {
    "WordPenalty": ("word_penalty", 1.0),
    "PhrasePenalty": ("phrase_count", 1.0),
    "UnknownWordPenalty": ("unknown_words", -100.0),
    "Distortion": ("jump_width", 1.0),
}


def counterpart(feature: MosesFeature) -> tuple[dict[str, Any], list[float]] | None:
    """The settings and weights of the lmsmt feature that stands for one of Moses', if there is one."""
    weights, size, hint = feature.weights, 1, ""
    settings: dict[str, Any]
    if feature.kind == TEXT_TABLE:
        size = len(weights)  # That is checked against the table, once it is read.
        settings = {"type": "phrase_scores", "columns": size}
    elif feature.kind in LANGUAGE_MODELS and feature.arguments.get("factor", "0") == "0":
        path = feature.file()
        settings = {"type": "kenlm", "path": path} if is_kenlm_binary(path) else {"type": "lm", "arpa": path}
        settings["count_unknown"] = is_true(feature.arguments.get("oov-feature", "0"))
        size, hint = 1 + settings["count_unknown"], " A language model has two with oov-feature=1."
    elif feature.kind == REORDERING and (options := _orientation_options(feature)):
        settings = {"type": "lexicalized_reordering", "table": feature.file(), **options}
        size = OrientationConfig(**options).size
    elif feature.kind in COUNTS:
        kind, factor = COUNTS[feature.kind]
        default = [1.0] if feature.kind == "UnknownWordPenalty" else []
        settings, weights = {"type": kind}, [factor * weight for weight in weights or default]
    else:
        return None
    require(bool(weights), f"{feature.where}: the section [weight] has nothing for {feature.name}. Add it.")
    require(
        len(weights) == size,
        f"{feature.where}: {feature.name} takes {size} weights, but has {len(weights)}. Mend [weight].{hint}",
    )
    return settings, weights


def _orientation_options(feature: MosesFeature) -> dict[str, Any] | None:
    """The options of `lexicalized_reordering` for a type such as `wbe-msd-bidirectional-fe-allff`.

    It is None for a model that lmsmt has nothing like.
    """
    choices = {
        "orientations": CLASSES,
        "direction": ("backward", "forward", "bidirectional"),
        "condition": ("f", "fe"),
    }
    parts = set(feature.arguments.get("type", "").replace("unidirectional", "backward").split("-"))
    options = {name: part for name, known in choices.items() for part in parts if part in known}
    factors = {feature.arguments.get(f"{side}-factor", "0") for side in ("input", "output")}
    is_plain = parts - set(options.values()) <= {"wbe", "phrase", "allff"} and factors == {"0"}
    has_text = "path" in feature.arguments and find_file(feature.ini.parent / feature.arguments["path"])
    return (
        {"direction": "backward", **options} if is_plain and has_text and "orientations" in options else None
    )
