"""From the name of a parser to the parser: one of ours, or a spaCy pipeline."""

from pathlib import Path

import torch

from lmsmt.base.io.published import POINTER, published_stage
from lmsmt.corpus.syntax.parser import Parser
from lmsmt.corpus.syntax.spacy_parser import SpacyParser
from lmsmt.models.parsing.trained import KIND, TrainedParser

_CPU = torch.device("cpu")


def open_parser(name: str, device: torch.device = _CPU) -> Parser:
    """Open the parser that a user names: the directory of a trained one, or else a spaCy pipeline."""
    directory = Path(name).expanduser()
    if (directory / POINTER).is_file():
        return TrainedParser(name, published_stage(directory, KIND), device)
    return SpacyParser(name)


def stored_parser(name: str, home: Path, device: torch.device = _CPU) -> Parser:
    """Open the parser that a stored model names: a copy in `home`, or else an installed pipeline."""
    if name.startswith(KIND) and name == Path(name).name and (home / name).is_dir():
        return TrainedParser(name, home / name, device)
    return SpacyParser(name, installed_only=True)
