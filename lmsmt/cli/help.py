"""`--help`, written from the config dataclasses: an option's explanation is the string below its field."""

import ast
import inspect
import json
import textwrap
from collections.abc import Iterator
from dataclasses import MISSING, fields, is_dataclass
from itertools import pairwise
from typing import Any, get_type_hints

from lmsmt.cli.compose import groups_of
from lmsmt.io.settings import default_of, to_settings


def describe_command(command: str, config_type: type) -> str:
    """The whole help page."""
    groups = [f"  {name}={'|'.join(choices)}" for name, choices in groups_of(command).items()]
    lines = [f"usage: lmsmt {command} [-m] [option=value ...]", "", inspect.getdoc(config_type) or ""]
    if groups:
        lines += ["", "Groups:", *groups]
    return "\n".join([*lines, "", "Options, with their defaults:", *_options(config_type, "", None)])


def _options(config_type: Any, prefix: str, defaults: Any) -> Iterator[str]:
    hints = get_type_hints(config_type)
    known = {field.name: field for field in fields(config_type)}
    for name, explanation in _explanations(config_type).items():
        field, key = known[name], prefix + name
        default = getattr(defaults, name) if defaults else default_of(field)
        if is_dataclass(hints[name]):
            yield from _options(hints[name], f"{key}.", None if default is MISSING else default)
        elif "overrides" in field.metadata:
            yield _entry(f"{key}.*", explanation)
            yield from _options(field.metadata["overrides"], f"{key}.", None)
        elif "choices" in field.metadata:
            for choice, kind in field.metadata["choices"].items():
                yield _entry(f"{key}={choice}", inspect.getdoc(kind))
                yield from _options(kind, f"{key}.", None)
        elif "features" in field.metadata:
            yield _entry(f"{key}.*", explanation)
            for feature, kind in sorted(field.metadata["features"].items()):
                yield _entry(f"{key}.{feature}", inspect.getdoc(kind))
                yield from _options(kind.Config, f"{key}.{feature}.", None)
        else:
            shown = " (required)" if default is MISSING else json.dumps(to_settings(default)).strip('"')
            yield _entry(f"{key}={shown}", explanation)


def _entry(title: str, explanation: str | None) -> str:
    return f"  {title}\n" + textwrap.fill(
        " ".join((explanation or "").split()), 100, initial_indent=" " * 6, subsequent_indent=" " * 6
    )


def _explanations(config_type: type) -> dict[str, str]:
    """By field name: the class's own fields first, and then those it inherits."""
    found: dict[str, str] = {}
    for kind in filter(is_dataclass, config_type.__mro__):
        definition: Any = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0]
        for statement, following in pairwise([*definition.body, None]):
            if isinstance(statement, ast.AnnAssign):
                text = ast.literal_eval(following.value) if isinstance(following, ast.Expr) else ""
                found.setdefault(ast.unparse(statement.target), text)
    return found
