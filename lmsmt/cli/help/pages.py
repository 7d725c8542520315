"""The pages of `--help`: one screen for a command, and one for each of its topics."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from lmsmt.base.errors import require_choice
from lmsmt.base.provenance.plugins import import_plugins
from lmsmt.base.settings import convert
from lmsmt.cli.compose import compose_settings, default_choices, groups_of, registries_of
from lmsmt.cli.help.entries import Entry, entries_of, summary
from lmsmt.system.runtime import RuntimeConfig

_WIDTH, _TITLE_WIDTH = 110, 22
_RUNTIME = [field.name for field in fields(RuntimeConfig)]


def help_page(command: str, config_type: type, arguments: Sequence[str]) -> str:
    """Among `arguments`, a word is a topic. Options such as `recipe=` and `plugins=` change what is shown."""
    options = [each for each in arguments if "=" in each]
    words = [each for each in arguments if "=" not in each and not each.startswith("-")]
    settings = compose_settings(command, options)
    import_plugins(convert(list[str], settings.get("plugins", []), "plugins"))
    for group, registry in registries_of(command).items():
        if isinstance(given := settings.get(group), dict):
            registry.find(str(given.get("name")))
    entries = list(entries_of(config_type, settings))
    if words and "all" not in words:
        return "\n".join(str(entry) for word in words for entry in _about(word, entries))
    lines = [f"usage: lmsmt {command} [-m] [option=value ...]", "", _filled(summary(config_type), 0)]
    if groups := groups_of(command):
        chosen = default_choices(command) | dict(each.split("=", 1) for each in options)
        lines += ["", "Groups, with * at the default:"]
        for name, choices in groups.items():
            marked = "| ".join(each + "*" * (each == chosen[name]) for each in choices)
            lines.append(_filled(f"{name}={marked}", 2).replace("| ", "|").replace("\n", "\n  "))
    lines += ["", "Options, with their defaults:"]
    return "\n".join([*lines, *(map(str, entries) if words else _overview(command, entries, settings))])


def _overview(command: str, entries: list[Entry], settings: Any) -> list[str]:
    own, runtime = [], []
    for entry in entries:
        if not entry.topics and entry.title.partition("=")[0] in _RUNTIME:
            runtime.append(entry.title)
        elif not entry.topics or entry.title.startswith(("data.train=", "data.source=", "data.target=")):
            sentence = re.split(r"(?<=[.:;]) ", entry.explanation)[0].rstrip(".:;") + "."
            line = f"  {entry.title:{_TITLE_WIDTH}} "
            own.append(line + textwrap.shorten(sentence, max(20, _WIDTH - len(line)), placeholder=" ..."))
    lines = [*own, _filled("  ".join(runtime), 2), ""]
    if features := [name for name, each in settings.get("features", {}).items() if each is not None]:
        lines.append(_filled(f"The recipe's features: {', '.join(features)}.", 0))
    if topics := list(dict.fromkeys(entry.topics[0] for entry in entries if entry.topics)):
        lines.append(_filled(f"Topics with further options: {', '.join(topics)}.", 0))
    return [
        *lines,
        f"lmsmt {command} --help WORD explains a topic, a feature or an option, and --help all shows all.",
    ]


def _about(word: str, entries: list[Entry]) -> list[Entry]:
    """The entries under a topic, or else those whose name holds `word`, or else those that mention it."""
    path = tuple(word.split("."))
    under = [each for each in entries if each.topics[: len(path)] == path]
    if word == "features":  # With their options, they would fill many screens.
        under = [each for each in under if "=" not in each.title]
    found = (
        under
        or [each for each in entries if word in each.topics[:2]]
        or [each for each in entries if word in each.title.partition("=")[0]]
        or [each for each in entries if word.lower() in each.explanation.lower()]
    )
    if not found:
        require_choice("topic", word, {topic for each in entries for topic in each.topics[:2]} | {"all"})
    return found


def _filled(text: str, indent: int) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=" " * indent, subsequent_indent=" " * indent)
