"""Between plain settings, as YAML and JSON hold them, and the frozen dataclasses that the code reads."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import MISSING, Field, fields, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

from lmsmt.base.errors import LmsmtError, require, require_choice
from lmsmt.base.io.digests import NameOrFolder
from lmsmt.base.io.scratch import Megabytes

T = TypeVar("T")

_TYPE_NAMES = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    Path: "a path",
    NameOrFolder: "a name or a folder",
    Megabytes: "an amount such as 500MB or 4GB",
}
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def build(config_type: type[T], settings: Any, prefix: str = "", defaults: Any = None) -> T:
    """Check `settings` against a dataclass and fill it. `prefix` is where they stand, as in `search.`."""
    _require_group(settings, prefix)
    known = {field.name: field for field in fields(config_type)}  # type: ignore[arg-type]
    for key in settings:
        require_choice("option", f"{prefix}{key}", [prefix + name for name in known])
    hints, values = get_type_hints(config_type), {}
    for name, field in known.items():
        default = getattr(defaults, name) if defaults else default_of(field)
        if is_dataclass(hints[name]):
            inner_defaults = None if default is MISSING else default
            values[name] = build(hints[name], settings.get(name, {}), f"{prefix}{name}.", inner_defaults)
        elif name in settings:
            values[name] = convert(hints[name], settings[name], prefix + name)
        else:
            require(default is not MISSING, f"The option {prefix}{name}= is required. See --help.")
            values[name] = default
    try:
        return config_type(**values)
    except LmsmtError as error:
        raise LmsmtError(f"In {prefix[:-1]}: {error}" if prefix else error) from None


def build_named(kind: str, types: Mapping[str, type], settings: Mapping[str, Any]) -> Any:
    """Build the one of `types` that `settings` name, as for `tuner=mira`."""
    require_choice(kind, settings.get("name"), types)
    options = {key: value for key, value in settings.items() if key != "name"}
    return build(types[settings["name"]], options, f"{kind}.")


def overridden(settings: Any, changes: Any) -> Any:
    """`settings` with `changes`, which reach into groups as those of the command line do."""
    if not (isinstance(settings, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**settings, **{key: overridden(settings.get(key), each) for key, each in changes.items()}}


def default_of(field: Field) -> Any:
    """A field's default, or `MISSING`."""
    return field.default if field.default_factory is MISSING else field.default_factory()


def to_settings(value: Any, path_as: Any = str) -> Any:
    """A dataclass of options as plain settings, with `path_as(path)` for each path.

    Unless `path_as` is `str`, a pretrained model is given by its identity and not by its name.
    """
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: to_settings(each, path_as) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [to_settings(each, path_as) for each in value]
    if isinstance(value, NameOrFolder):
        return str(value) if path_as is str else value.identity()
    return path_as(value) if isinstance(value, Path) else value


def _require_group(settings: Any, prefix: str) -> None:
    require(
        isinstance(settings, Mapping), f"{prefix[:-1]} is a group of options. Set one as {prefix}NAME=VALUE."
    )


def convert(kind: Any, value: Any, name: str) -> Any:
    """The value of the option `name`, as the annotation `kind` wants it."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Any:
        return value
    if origin in (Union, UnionType):
        return None if value is None and NoneType in arguments else convert(arguments[0], value, name)
    if origin in (list, tuple):
        items = value if isinstance(value, list | tuple) else [] if value is None else [value]
        return origin(convert(arguments[0], item, name) for item in items)
    if origin is dict:
        _require_group(value, f"{name}.")
        return {key: convert(arguments[1], each, f"{name}.{key}") for key, each in value.items()}
    if is_dataclass(kind):
        return build(kind, value, f"{name}.")  # type: ignore[arg-type]
    try:
        return _scalar(kind, value)
    except (KeyError, ValueError):
        raise LmsmtError(f"{name} must be {_TYPE_NAMES.get(kind, kind)}, not '{value}'.") from None


def number_or_truth(value: Any) -> Any:
    """Text as the number or truth value that it spells, for an option whose type no annotation gives."""
    for kind in (int, float, bool) if isinstance(value, str) else ():
        with suppress(KeyError, ValueError):
            return _scalar(kind, value)
    return value


def _scalar(kind: type, value: Any) -> Any:
    if kind is bool:
        return _TRUTH[str(value).lower()]
    if value is None or value == "" or isinstance(value, bool | list | Mapping):
        raise ValueError
    converted = value if kind is Path and isinstance(value, Path) else kind(str(value))
    if isinstance(converted, float) and not math.isfinite(converted):
        raise ValueError
    return converted.expanduser() if isinstance(converted, Path) else converted


def without_interpolation(text: str) -> str:
    """`text`, escaped so that OmegaConf leaves any `${...}` in it as it is."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
