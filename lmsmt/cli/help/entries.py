"""Every option of a command, with its default. An option's explanation is the string below its field."""

import ast
import inspect
import json
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from itertools import pairwise
from typing import Any, get_args, get_type_hints

from lmsmt.base.settings import default_of, to_settings


@dataclass(frozen=True)
class Entry:
    """An option, a group of options, or one choice of a group."""

    title: str
    explanation: str
    topics: tuple[str, ...]  # The groups, choices and features that it stands under, outermost first.

    def __str__(self) -> str:
        text = textwrap.fill(self.explanation, 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
        return f"  {self.title}\n{text}"


def entries_of(
    config_type: Any, settings: Any, prefix: str = "", topics: tuple[str, ...] = (), defaults: Any = None
) -> Iterator[Entry]:
    """`settings` are those of the recipe and the groups. They take the place of the fields' defaults."""
    hints, settings = get_type_hints(config_type), settings if isinstance(settings, Mapping) else {}
    known = {field.name: field for field in fields(config_type)}
    for name, explanation in _explanations(config_type).items():
        field, key, inner, given = known[name], prefix + name, (*topics, name), settings.get(name)
        default = getattr(defaults, name) if defaults else default_of(field)
        if group := next(filter(is_dataclass, [hints[name], *get_args(hints[name])[:1]]), None):
            yield from entries_of(group, given, f"{key}.", inner, None if default is MISSING else default)
        elif "overrides" in field.metadata:
            yield Entry(f"{key}.*", explanation, inner)
            yield from entries_of(field.metadata["overrides"], given, f"{key}.", inner)
        elif "choices" in field.metadata:
            for choice, kind in field.metadata["choices"].items():
                yield Entry(f"{key}={choice}", summary(kind), (*inner, choice))
                own = given if given and given.get("name") == choice else {}
                yield from entries_of(kind, own, f"{key}.", (*inner, choice))
        elif "features" in field.metadata:
            yield Entry(f"{key}.*", explanation, inner)
            for feature, kind in sorted(field.metadata["features"].items()):
                yield Entry(f"{key}.{feature}", summary(kind), (*inner, feature))
                own = (given or {}).get(feature)
                yield from entries_of(kind.Config, own, f"{key}.{feature}.", (*inner, feature))
        else:
            value = settings.get(name, default)
            shown = " (required)" if value is MISSING else json.dumps(to_settings(value)).strip('"')
            yield Entry(f"{key}={shown}", explanation, topics)


def summary(kind: type) -> str:
    """A class's own docstring on one line. A user's feature may have none, and then its file's counts."""
    text = kind.__doc__ or getattr(inspect.getmodule(kind), "__doc__", None) or ""
    return " ".join(text.split())


def _explanations(config_type: type) -> dict[str, str]:
    """By field name: the class's own fields first, and then those it inherits."""
    found: dict[str, str] = {}
    for kind in filter(is_dataclass, config_type.__mro__):
        try:
            body = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0].body  # type: ignore[attr-defined]
        except (OSError, TypeError):  # A notebook's classes have no file.
            body = []
        for statement, following in pairwise([*body, None]):
            if isinstance(statement, ast.AnnAssign):
                text = ast.literal_eval(following.value) if isinstance(following, ast.Expr) else ""
                found.setdefault(ast.unparse(statement.target), " ".join(text.split()))
    names = [field.name for field in fields(config_type)]
    return {name: found.get(name, "") for name in [*found, *names] if name in names}
