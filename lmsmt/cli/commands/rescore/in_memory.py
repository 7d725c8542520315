"""`lmsmt.rescore`: the command, on lists that a program holds in memory."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import torch

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.text import InMemory, normalize
from lmsmt.base.progress import show_log
from lmsmt.base.settings import build
from lmsmt.cli.commands.outputs import check_outputs
from lmsmt.cli.commands.rescore.options import RescoreConfig
from lmsmt.cli.commands.rescore.writing import written
from lmsmt.search.forest.nbest_file import format_features
from lmsmt.search.forest.translation import Translation
from lmsmt.training.pretrained.hub import may_download


class Rescored(list[list[Translation]]):
    """Each sentence's entries, best first. An entry has its `text`, its `score` and its `features`."""

    weights: dict[str, list[float]]
    """The weights of the columns. Give them as `weights=` to rescore other lists without tuning again."""
    scores: dict[str, dict[str, float]]
    """The figures that the command reports, under "dev" and "source", for those that have references."""


def rescore(*lists: Any, **options: Any) -> Rescored:
    """Add features to n-best lists, tune on those of `dev`, and rank them again, as `lmsmt rescore` does.

    `lists` has the entries of each sentence. An entry is a string, a pair of a string and its score, a
    `Translation`, or a dictionary with "text" and any of "score" and "features". Several such arguments are
    pooled, and each may then be one string for each sentence. With `generate=` or `system=` none is needed.

    The keywords are the command's options, with a dictionary for a group. In the place of a file, `source`,
    `reference` and `documents` take a list of strings, and `reference` also several such lists.
    `pseudo_references` takes lists, `scores` the numbers of each list by name, and `weights` a dictionary.
    `dev` holds "lists" and the like of the development set; for a pool, its "lists" is a sequence of as many.
    """
    settings = {
        "tuner": "newton",
        "threads": torch.get_num_threads(),
        "download": may_download(),
        "quiet": True,
    }
    settings |= _as_files(lists, options, "")
    if isinstance(dev := options.get("dev"), Mapping):
        own = {name: each for name, each in dev.items() if name != "lists"}
        given = [] if "lists" not in dev else dev["lists"] if len(lists) > 1 else [dev["lists"]]
        settings["dev"] = _as_files(given, own, "dev.")
    if lists:
        settings.setdefault("costs", False)
    if isinstance(weights := options.get("weights"), Mapping):
        lines = (
            format_features({name: np.ravel(each).tolist()}, digits=17) for name, each in weights.items()
        )
        settings["weights"] = InMemory.of("weights", lines)
    if isinstance(tuner := settings["tuner"], str):
        settings["tuner"] = {"name": tuner}
    if isinstance(features := options.get("features"), str | list | tuple):
        settings["features"] = {name: {} for name in ([features] if isinstance(features, str) else features)}

    config = build(RescoreConfig, settings)
    check_outputs(config)
    show_log(config.quiet)
    config.apply()
    with written(config, writes_text="output" in options) as (work, ranked):
        rescored = Rescored(
            [replace(each, text=work.text(each)) for each in found if each.features] for found in ranked
        )
    rescored.weights, rescored.scores = work.weights, work.scores
    _restore_texts(rescored, [each for each in lists if not _is_path(each)])
    return rescored


def _as_files(lists: Sequence[Any], options: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """The `options` of one set of sentences, with files in memory for its `lists` and its other data."""
    files = dict(options)
    if lists:
        require("nbest_input" not in options, f"Give either the {prefix}lists or {prefix}nbest_input.")
        names = (
            [f"{prefix}lists {place}" for place in range(1, len(lists) + 1)]
            if lists[1:]
            else [f"{prefix}lists"]
        )
        files["nbest_input"] = [_lists(*each, len(lists) > 1) for each in zip(names, lists, strict=True)]
    given = {name: each for name, each in options.items() if each is not None and not _is_path(each)}
    for name in given.keys() & {"source", "documents"}:
        files[name] = _lines(prefix + name, given[name])
    if "reference" in given:
        texts = list(given["reference"])
        texts = [texts] if all(isinstance(each, str) for each in texts) else texts
        files["reference"] = [
            each if _is_path(each) else _lines(f"{prefix}reference", each) for each in texts
        ]
    if "pseudo_references" in given:
        files["pseudo_references"] = _lists(f"{prefix}pseudo_references", given["pseudo_references"], True)
    if isinstance(scores := given.get("scores"), Mapping):
        files["scores"] = {name: _scores(f"{prefix}scores.{name}", each) for name, each in scores.items()}

    sizes = {len(each) for each in lists if not _is_path(each)} | {
        len(given[name]) for name in given.keys() & {"source"}
    }
    require(
        len(sizes) < 2, f"The {prefix}lists and any source have {sorted(sizes)} sentences. Give all as many."
    )
    return files


def _is_path(item: Any) -> bool:
    return isinstance(item, str | PathLike)


def _lines(name: str, lines: Iterable[Any]) -> InMemory:
    lines = list(lines)
    require(all(isinstance(each, str) for each in lines), f"{name} must have a string for each sentence.")
    return InMemory.of(name, lines)


def _scores(name: str, lists: Any) -> Any:
    if _is_path(lists):
        return lists
    rows = (row for own in lists for row in (own if np.ndim(own) else [own]))
    return InMemory.of(name, (" ".join(map(str, np.ravel(row).tolist())) for row in rows))


def _lists(name: str, lists: Any, may_be_plain: bool) -> Any:
    """A file of JSON Lines, in which each sentence has a line."""
    if _is_path(lists):
        return lists
    require(isinstance(lists, Sequence), f"{name} must be a list, with the entries of each sentence.")
    require(
        may_be_plain or not any(isinstance(each, str) for each in lists),
        f"{name} must have a list of entries for each sentence. For one sentence, write [entries].",
    )
    records = ({"id": row, "hypotheses": _entries(own, name, row)} for row, own in enumerate(lists))
    return InMemory.of(name, (json.dumps(each, default=_as_numbers) for each in records))


def _entries(entries: Any, name: str = "", row: int = 0) -> list[Mapping[str, Any]]:
    """One sentence's entries, as the objects of a JSON list."""
    found: list[Mapping[str, Any]] = []
    for entry in entries if isinstance(entries, list | tuple) else [entries]:
        match entry:
            case str():
                found.append({"text": entry})
            case (str() as text, score):
                found.append({"text": text, "score": score})
            case Translation():
                text = " ".join(entry.words) if entry.text is None else entry.text
                found.append({"text": text, "score": entry.score, "features": entry.features})
            case {}:
                found.append(dict(entry))
            case _:
                raise LmsmtError(
                    f"{name}, sentence {row}: {entry!r:.40} is no entry. Give a string, a pair of a string "
                    "and a score, or a dictionary."
                )
    return found


def _as_numbers(value: Any) -> Any:
    """A tensor or an array of NumPy as plain numbers."""
    require(hasattr(value, "tolist"), f"An entry holds {value!r:.40}, which is neither text nor a number.")
    return value.tolist()


def _restore_texts(rescored: Rescored, pool: Sequence[Sequence[Any]]) -> None:
    """Give back the very strings that were given, where reading only normalised spaces or accents."""
    for row, lists in enumerate(zip(*pool, strict=True)):
        if row == len(rescored):  # The last sentences had no entries.
            rescored.append([])
        texts = [each.get("text") for own in lists for each in _entries(own)]
        given = {normalize(text): text for text in reversed(texts) if isinstance(text, str)}
        rescored[row] = [
            replace(each, text=given.get(normalize(str(each.text)), each.text)) for each in rescored[row]
        ]
