"""Linguistically motivated statistical machine translation in PyTorch."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lmsmt.base.errors import LmsmtError
    from lmsmt.cli.commands.rescore.in_memory import Rescored, rescore
    from lmsmt.cli.main import command
    from lmsmt.corpus.syntax.files import read_parses
    from lmsmt.search.forest.translation import Translation
    from lmsmt.search.forest.tree import Tree
    from lmsmt.system.forest import Candidates, TranslationForest
    from lmsmt.system.model import Model
    from lmsmt.system.system import System
    from lmsmt.training.pretrained.hub import allow_downloads

__version__ = "0.3.0"
__all__ = [
    "Candidates",
    "LmsmtError",
    "Model",
    "Rescored",
    "System",
    "Translation",
    "TranslationForest",
    "Tree",
    "allow_downloads",
    "command",
    "read_parses",
    "rescore",
]

# OpenMP's threads spin while they wait for each other, and on a busy machine they wait for one that has no
# core. A short spin keeps their speed on an idle one. This holds only if torch has not been imported yet.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "3000")

_HOMES = {
    "Candidates": "system.forest",
    "LmsmtError": "base.errors",
    "Model": "system.model",
    "Rescored": "cli.commands.rescore.in_memory",
    "System": "system.system",
    "Translation": "search.forest.translation",
    "TranslationForest": "system.forest",
    "Tree": "search.forest.tree",
    "allow_downloads": "training.pretrained.hub",
    "command": "cli.main",
    "read_parses": "corpus.syntax.files",
    "rescore": "cli.commands.rescore.in_memory",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `lmsmt --help` does not wait for torch."""
    if name not in _HOMES:
        raise AttributeError(f"module 'lmsmt' has no attribute '{name}'")
    return getattr(import_module(f"lmsmt.{_HOMES[name]}"), name)
