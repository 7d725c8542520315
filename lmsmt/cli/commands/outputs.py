"""Refusing, before any work, the outputs that could not be written or would destroy something."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import is_stream
from lmsmt.base.io.text import STANDARD_STREAM

_UPDATES = {"weights_output": "weights"}  # These may go back where they came from.


def outputs_of(config: Any) -> dict[str, Path]:
    """The files that a command writes, by option. Each such option is called `output` or `NAME_output`."""
    return {name: path for name, path in _paths(config, "") if name.rpartition("_")[2] == "output"}


def check_outputs(config: Any) -> None:
    """Each must be writable, and be no other file of the command."""
    paths, outputs = list(_paths(config, "")), outputs_of(config)
    for name, path in outputs.items():
        if path.is_char_device():
            continue
        for other, other_path in paths:
            if other in (name, _UPDATES.get(name)) or (str(path) == STANDARD_STREAM and other not in outputs):
                continue
            require(
                path.resolve() != other_path.resolve(),
                f"{name}= and {other}= name the same file, {path}. Give each its own.",
            )
        if str(path) != STANDARD_STREAM and not is_stream(path):
            require(not path.is_dir(), f"{path} is a directory. Name a file as {name}=.")
            folder = next(each for each in path.resolve().parents if each.exists())
            require(
                folder.is_dir() and os.access(folder, os.W_OK),
                f"{path} cannot be written: {folder} is no directory that you may write to. Change {name}=.",
            )


def _paths(item: Any, name: str) -> Iterator[tuple[str, Path]]:
    if isinstance(item, Path):
        yield name, item
    elif isinstance(item, list):
        for each in item:
            yield from _paths(each, name)
    elif is_dataclass(item) or isinstance(item, Mapping):
        for key, each in (item if isinstance(item, Mapping) else vars(item)).items():
            yield from _paths(each, f"{name}.{key}" if name else key)
