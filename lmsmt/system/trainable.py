"""The parameters of a loaded system that gradients reach, and storing them once they have changed."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, cast

import torch
from torch import nn

from lmsmt.base.errors import require
from lmsmt.base.io.digests import checksum, digest
from lmsmt.contract.placement import part_features
from lmsmt.search.decoder import Decoder
from lmsmt.system.manifest import STAGES, Manifest, is_name, stage_path


@dataclass(frozen=True)
class Trainable:
    """The weights of the chart's features as parameters, and its rule and merge features that have any."""

    weights: dict[str, nn.Parameter]
    features: dict[str, nn.Module]

    @classmethod
    def of(cls, decoder: Decoder) -> "Trainable":
        """Turn on the gradients. From now on the decoder reads its weights from these parameters."""
        chart = decoder.chart_alone
        weights = {name: _parameter(decoder, name) for name in chart.features}
        cast(dict[str, Any], decoder.weights).update(weights)
        features = {
            name: chart.features[name] for name in part_features(chart.features, chart.formalism.search)
        }
        return cls(
            weights,
            {name: each.requires_grad_() for name, each in features.items() if list(each.parameters())},
        )

    def named_parameters(self) -> Iterator[tuple[str, nn.Parameter]]:
        yield from ((f"weights.{name}", each) for name, each in self.weights.items() if each.requires_grad)
        owned = (each.named_parameters(f"features.{name}") for name, each in self.features.items())
        yield from {id(each): (name, each) for name, each in chain(*owned)}.values()  # Some are shared.

    def save(self, origin: Path, manifest: Manifest, directory: Path) -> None:
        """Write the system of `origin` and `manifest` to `directory`, with the present parameters."""
        require(
            not directory.exists() or (directory.is_dir() and not any(directory.iterdir())),
            f"{directory} exists already. Name a new directory.",
        )
        unfinished = directory.with_name(f".{directory.name}.partial")
        shutil.rmtree(unfinished, ignore_errors=True)
        (unfinished / STAGES).mkdir(parents=True)
        changes: dict[str, dict[str, Any]] = {
            name: {"weights": each.tolist()} for name, each in self.weights.items()
        }
        for name, feature in self.features.items():
            changes[name]["stage"] = _store(feature, name, unfinished)
        # The precedents of local training hold the old values.
        changed = replace(manifest.with_changes(changes), local=None)
        for name in [*changed.stages, *_further_stages(origin, changed)]:
            if not stage_path(unfinished, name).exists() and stage_path(origin, name).exists():
                shutil.copytree(stage_path(origin, name), stage_path(unfinished, name))
        changed.write(unfinished)
        unfinished.replace(directory)


def _parameter(decoder: Decoder, name: str) -> nn.Parameter:
    """The weights of a feature. Another system around the same decoder may have made them a parameter."""
    if isinstance(weights := decoder.weights[name], nn.Parameter):
        return weights
    values = torch.tensor(weights, dtype=torch.float64, device=decoder.device)
    return nn.Parameter(values, requires_grad=decoder.features[name].tunable)


def _further_stages(origin: Path, manifest: Manifest) -> list[str]:
    """Those of its parser and of its rules' labels. A name of no stage may be among them."""
    labels = [path.name for path in (origin / STAGES).glob("labels-*") if is_name(path.name)]
    return [*labels, *filter(is_name, [manifest.parser or ""])]


def _store(feature: Any, name: str, system: Path) -> str:
    """Save a feature as a stage that is named by its content, and return that name."""
    (folder := stage_path(system, name)).mkdir()
    feature.save(folder)
    stage = f"feature-{name}-{digest(checksum(path) for path in sorted(folder.rglob('*')) if path.is_file())}"
    folder.rename(stage_path(system, stage))
    return stage
