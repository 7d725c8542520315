"""`system.json`: which stages make up a system, with its weights and search options."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.atomic import damaged, read_json, read_versioned, write_json
from lmsmt.base.settings import build, to_settings
from lmsmt.search.config import SearchConfig

FORMAT_VERSION = 3
STAGES, MANIFEST = "stages", "system.json"
_OLD_MEMORY = 400  # What versions 1 and 2 store for an unset search.memory.


@dataclass(frozen=True)
class StoredFeature:
    """A feature of a system."""

    type: str
    config: dict[str, Any]
    weights: list[float]
    stage: str | None = None  # What it learnt, if anything.
    rescore_only: bool = False
    rescoring_weights: list[float] | None = None  # For the second pass, if one was tuned.
    corpus: str | None = None  # That of its domain, if it knows only the first words of the vocabularies.


@dataclass(frozen=True)
class Manifest:
    """Stages are given by their directory names."""

    corpus: str
    phrases: str
    features: dict[str, StoredFeature]
    search: SearchConfig
    alignment: str | None = None
    dev: str | None = None
    local: str | None = None
    annotations: str | None = None
    parser: str | None = None  # The stage of a parser, or the name of a spaCy pipeline.
    preorder: StoredFeature | None = None  # The corpus is then in the order that this gives.

    def __post_init__(self) -> None:
        for name in self.stages:
            require(is_name(name), f"'{name}' is not the name of a stage")

    @property
    def stages(self) -> list[str]:
        """The names of its stages, but for that of any parser."""
        names = [
            self.corpus,
            self.phrases,
            self.alignment,
            self.dev,
            self.local,
            self.annotations,
            self.preorder.stage if self.preorder else None,
            *(each.stage for each in self.features.values()),
            *(each.corpus for each in self.features.values()),
        ]
        return list(filter(None, names))

    @property
    def weights(self) -> dict[str, list[float]]:
        return {name: feature.weights for name, feature in self.features.items()}

    @property
    def rescoring_weights(self) -> dict[str, list[float]]:
        """The weights that rank the final translations."""
        return {name: each.rescoring_weights or each.weights for name, each in self.features.items()}

    def with_changes(self, changes: Mapping[str, Mapping[str, Any]]) -> "Manifest":
        """The manifest with new values for some fields of some features."""
        features = {name: replace(each, **changes.get(name, {})) for name, each in self.features.items()}
        return replace(self, features=features)

    def without(self, names: Iterable[str]) -> "Manifest":
        """The manifest less the named features."""
        dropped = set(names)
        return replace(
            self, features={name: each for name, each in self.features.items() if name not in dropped}
        )

    @classmethod
    def read(cls, system: Path) -> "Manifest":
        path = system / MANIFEST
        require(
            path.exists(),
            f"{system} is not a finished system: it has no {MANIFEST}. Build one with lmsmt run.",
        )
        content = read_versioned(path, FORMAT_VERSION)
        version = read_json(path)["format"]
        if isinstance(content.get("search"), dict):  # A system keeps the search that it was tuned with.
            content["search"].setdefault("focus", False)  # Since version 2.
            content["search"].setdefault("marginal_threshold", None)  # Since version 3.
            if version < 3 and content["search"].get("memory") == _OLD_MEMORY:
                content["search"]["memory"] = None
        try:
            return build(cls, content)
        except LmsmtError as error:
            raise damaged(path, error) from None

    def write(self, system: Path) -> None:
        """This is the one step that changes what a system does, and it is atomic."""
        write_json(system / MANIFEST, {"format": FORMAT_VERSION, **to_settings(self)})


def is_system(directory: Path) -> bool:
    """Whether a finished system lies there."""
    return (directory / MANIFEST).exists()


def stage_path(system: Path, name: str) -> Path:
    """Where a stage that the manifest names lies."""
    return system / STAGES / name


def is_name(text: str) -> bool:
    """Whether `text` can stand in the name of a directory."""
    return re.fullmatch(r"[\w-]+", text) is not None
