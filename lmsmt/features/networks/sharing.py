"""Several features on one encoder. They are trained together, and each is stored with a copy of it."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.base.io.atomic import read_json, write_json
from lmsmt.base.io.curves import CURVE
from lmsmt.base.sharing import sharing_results
from lmsmt.features.learning import TrainableFeature
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.training.measures import Measure

_SEPARATOR = "'s "  # Between the name of a member and that of its measure.


class SharedEncoder(TrainableFeature):
    """Trains features with one encoder on the sum of their losses. Its examples are the sentence pairs."""

    def __init__(self, members: Mapping[str, Any]) -> None:
        first = next(iter(members.values()))
        super().__init__(first.config, first.vocabularies)
        self.members: dict[str, Any] = dict(members)
        self.children_in_order = nn.ModuleList(members.values())

    def extract_examples(self, corpus: AlignedBitext) -> AlignedBitext:
        return corpus

    def survey(self, examples: AlignedBitext) -> None:
        first, *others = self.members.values()
        for member in (first, *others):
            member.survey(member.extract_examples(examples))
        for member in others:
            member.encoder = first.encoder

    def start_from(self, other: Any, corpus: AlignedBitext) -> None:
        for name, member in self.members.items():
            member.start_from(other.members[name], corpus)

    def loss(self, examples: AlignedBitext) -> Tensor:
        parts = []
        with sharing_results():
            for member in self._supervised.values():
                losses = member.loss(member.extract_examples(examples)) * member.config.loss_weight
                # A member may have several examples in a pair. The pairs then share their losses evenly.
                is_by_pair = len(losses) == len(examples)
                parts.append(losses if is_by_pair else (losses.sum() / len(examples)).expand(len(examples)))
        return torch.stack(parts).sum(0)

    def held_out_measures(self, examples: AlignedBitext, losses: Tensor) -> dict[str, Measure]:
        measures: dict[str, Measure] = {}
        with sharing_results():
            for name, member in self._supervised.items():
                own = member.extract_examples(examples)
                found = member.held_out_measures(own, member.loss(own))
                measures |= {f"{name}{_SEPARATOR}{key}": each for key, each in found.items()}
        return measures

    def save(self, directory: Path) -> None:
        """Store each member in a folder of its name, with the summed losses and its own measures."""
        curve = read_json(directory / CURVE)
        for name, member in self.members.items():
            (folder := directory / name).mkdir(exist_ok=True)
            member.save(folder)
            if name in self._supervised:
                write_json(folder / CURVE, [_own_part(point, f"{name}{_SEPARATOR}") for point in curve])

    @property
    def _supervised(self) -> dict[str, Any]:
        return {name: each for name, each in self.members.items() if not each.starts_blank}


def _own_part(point: dict[str, float], prefix: str) -> dict[str, float]:
    """A point of the curve with only those measures whose names start with `prefix`, which they lose."""
    own = {key.removeprefix(prefix): value for key, value in point.items()}
    return {key: value for key, value in own.items() if _SEPARATOR not in key}


def tie_encoders(features: Iterable[Any]) -> None:
    """Let loaded features that were trained with one encoder use one module again, so that it runs once."""
    sharing = [each for each in features if getattr(each.config, "encoder_key", None)]
    for one, other in combinations(sharing, 2):
        if one.config.encoder_key == other.config.encoder_key and _are_equal(one.encoder, other.encoder):
            other.encoder = one.encoder


def _are_equal(one: nn.Module, other: nn.Module) -> bool:
    first, second = one.state_dict(), other.state_dict()
    return first.keys() == second.keys() and all(torch.equal(first[name], second[name]) for name in first)
