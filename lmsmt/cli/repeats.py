"""An option that is given more than once: a list adds up its values, and any other option takes the last."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any, get_args, get_origin, get_type_hints

from lmsmt.base.progress import log
from lmsmt.cli.compose import hydra_value, is_for_hydra, split_option

_PAIRS = {"languages", "columns"}  # These lists have two items, so a second [A,B] replaces the first.


def merge_repeats(config_type: type, arguments: Sequence[str]) -> list[str]:
    """`arguments`, in which the last mention of a list has all its values. A value that is lost is named."""
    merged, earlier = [], defaultdict[str, list[str]](list)
    for argument in arguments:
        if argument.startswith("~") or is_for_hydra(argument):
            earlier.pop(argument.removeprefix("~"), None)
            merged.append(argument)
            continue
        key, value = split_option(argument)
        values = earlier[key]
        if values and _adds_up(config_type, key.split("."), [values[-1], value]):
            values += [value] * (value not in values)
            items = (each[1:-1] if each[0] == "[" else each for each in map(hydra_value, values))
            argument = f"{key}=[{','.join(items)}]"
        else:
            if values and _replaces(key, value, values):
                log.warning(
                    "%s= is given more than once: %s counts, and not %s.", key, value, ", ".join(values)
                )
            earlier[key] = [value]
        merged.append(argument)
    return merged


def _replaces(key: str, value: str, earlier: Sequence[str]) -> bool:
    """Whether anything is lost. `features=NAME` adds a feature, and two `{...}` are merged by their keys."""
    if earlier == [value] or (key == "features" and re.fullmatch(r"\w+|\[.*]", value)):
        return False
    if value.startswith("{") and (key == "features" or earlier[-1].startswith("{")):
        old, new = (set(re.findall(r"(\w+)\s*:", each)) for each in (earlier[-1], value))
        return bool(old & new)
    return True


def _adds_up(config_type: Any, path: Sequence[str], values: Sequence[str]) -> bool:
    """Whether the option at `path` is a list that takes both `values`. `[]` and `null` start it anew."""
    if (
        not path
        or not is_dataclass(config_type)
        or any(re.fullmatch(r"null|\[\s*\]", each) for each in values)
    ):
        return False
    name, *rest = path
    field = next((each for each in fields(config_type) if each.name == name), None)
    if field is None:
        return False
    hint, marks = get_type_hints(config_type)[name], field.metadata
    kinds = [hint, *get_args(hint)] if get_origin(hint) is not dict else []
    if "replaces" in marks:  # A release took one value here, and so the last of several.
        return False
    if not rest:
        is_whole_pair = name in _PAIRS and values[-1].startswith("[")
        return any(get_origin(kind) in (list, tuple) for kind in kinds) and not is_whole_pair
    if "features" in marks:  # A feature may go by any name, so every type is asked.
        return any(_adds_up(kind.Config, rest[1:], values) for kind in marks["features"].values())
    groups = [*kinds, marks.get("overrides"), *marks.get("choices", {}).values()]
    return any(_adds_up(kind, rest, values) for kind in groups)
