"""A hook of MkDocs that writes tables of options from the docstrings that `--help` prints.

In a page, `<!-- commands -->` stands for the options of every command, `<!-- groups: data search -->` for
those groups of `lmsmt run`, and `<!-- features -->` for the built-in features.
"""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from html import escape
from itertools import groupby
from typing import Any

from lmsmt.cli.compose import compose_settings
from lmsmt.cli.dispatch import COMMANDS
from lmsmt.cli.help.entries import Entry, entries_of, summary
from lmsmt.cli.job import config_type
from lmsmt.features import TrainingConfig
from lmsmt.system.runtime import RuntimeConfig

_TRAINING = list(entries_of(TrainingConfig, {}))
_USUAL_TRAINING = {each.title for each in _TRAINING}
_RUNTIME = list(entries_of(RuntimeConfig, {}))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The text of a page, with the tables in the places of their comments."""
    writers = {"commands": _commands, "groups": _groups, "features": _features}
    return re.sub(
        r"<!-- (commands|groups|features):?([\w ]*) -->",
        lambda match: "\n\n".join(writers[match[1]](*match[2].split())),
        markdown,
    )


def _commands() -> Iterator[str]:
    yield from ("## Every command", _table(_RUNTIME))
    of_run = {each.topics[0] for each in _entries("run") if each.topics} - {"training"}
    for command in COMMANDS:
        entries = [each for each in _entries(command) if each not in _RUNTIME]
        groups = dict.fromkeys(each.topics[0] for each in entries if each.topics)
        shared = [group for group in groups if group in of_run]
        yield from (f"## {command}", _text(summary(config_type(command))))
        if shared:
            yield f"It takes the [groups of options](options.md) {', '.join(f'`{each}`' for each in shared)}."
        yield _table(each for each in entries if not each.topics or each.topics[0] not in shared)


def _groups(*groups: str) -> Iterator[str]:
    for group in groups:
        # The choices of a group, such as the aligners, share many options. Each is shown once.
        entries = {(each.title, each.explanation): None for each in _under(group)}
        yield from (f"## {group}", _table(Entry(*each, ()) for each in entries))


def _features() -> Iterator[str]:
    named = (each for each in _under("features") if each.topics[1:])
    for name, (feature, *options) in groupby(named, lambda each: each.topics[1]):
        own = [Entry(each.title.removeprefix(f"{feature.title}."), each.explanation, ()) for each in options]
        yield from (f"## {name}", _text(feature.explanation), _table(own))


def _table(entries: Iterable[Entry]) -> str:
    """Each nested group `training` takes one row, with the defaults that differ from the usual ones."""
    rows = []
    for owner, own in groupby(entries, lambda each: re.findall(r"^[\w.]*\btraining\.(?=\w)", each.title)):
        if owner:
            titles = (each.title.removeprefix(owner[0]) for each in own)
            changes = "".join(f" `{each}`" for each in titles if each not in _USUAL_TRAINING)
            rows.append(f"| `{owner[0]}*` | [The training loop](options.md#training){changes} |")
        else:
            rows += [f"| `{each.title}` | {_text(each.explanation)} |" for each in own]
    return "\n".join(["| Option and default | Meaning |", "| --- | --- |", *rows]) if rows else ""


def _text(explanation: str) -> str:
    """Help is plain text, apart from its `code`, so all else that Markdown would read is escaped."""
    parts = explanation.split("`")
    parts[::2] = (re.sub(r"[][*_|]", r"\\\g<0>", escape(each, quote=False)) for each in parts[::2])
    return "`".join(parts)


def _under(group: str) -> list[Entry]:
    if group == "training":
        return _TRAINING
    return [each for each in _entries("run") if each.topics[:1] == (group,)]


@cache
def _entries(command: str) -> list[Entry]:
    # The recipe's settings are left out, so that each feature shows its own defaults.
    return list(entries_of(config_type(command), compose_settings(command, []) | {"features": {}}))
