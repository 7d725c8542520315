"""The stages that keep the development set and tune on it."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from lmsmt.corpus.bitext import ParallelText
from lmsmt.io.atomic import read_json, write_json
from lmsmt.io.errors import require_at_least
from lmsmt.pipeline.feature_stages import code_digest
from lmsmt.pipeline.manifest import Manifest, stage_path
from lmsmt.pipeline.runtime import RuntimeConfig
from lmsmt.pipeline.settings import build_named
from lmsmt.pipeline.stages import Stages, digest
from lmsmt.pipeline.system import System
from lmsmt.tuning.rounds import TUNERS, DevelopmentSet, TuningConfig, tune


@dataclass(frozen=True, kw_only=True)
class TuningOptions(RuntimeConfig):
    """What `run` and `tune` have in common."""

    tuner: dict[str, Any] = field(metadata={"choices": TUNERS})
    """How the weights are optimised."""
    tuning: TuningConfig = field(default_factory=TuningConfig)
    seed: int = 1
    """For the tuner's random choices. Feature training has seeds of its own."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(0, seed=self.seed)
        build_named("tuner", TUNERS, self.tuner)


def text_digest(text: ParallelText) -> list[str]:
    """Stands for `text` among a stage's inputs."""
    return [digest(lines) for lines in (text.source, *text.references)]


def system_identity(manifest: Manifest) -> dict[str, Any]:
    """Stands for all that a system's translations depend on."""
    return {
        "manifest": manifest,
        "code": [code_digest(feature.type) for feature in manifest.features.values()],
    }


def keep_dev_set(stages: Stages, text: ParallelText) -> Path:
    """Store the development set, so that the system can be tuned again anywhere."""
    return stages.ensure(
        "dev", text_digest(text), lambda directory: write_json(directory / "text.json", asdict(text))
    )


def tune_weights(stages: Stages, directory: Path, manifest: Manifest, options: TuningOptions) -> Manifest:
    """`manifest` with weights that are tuned on its development set, starting from its own."""
    tuner = build_named("tuner", TUNERS, options.tuner)

    def make(stage: Path) -> None:
        system = System.assemble(directory, manifest, options.device, options.threads)
        text = ParallelText(**read_json(stage_path(directory, str(manifest.dev)) / "text.json"))
        references = [
            [system.target_tokenizer.tokenize(line) for line in lines if line]
            for lines in zip(*text.references, strict=True)
        ]
        dev = DevelopmentSet([system.tokenize(line) for line in text.source], references)
        write_json(
            stage / "weights.json", tune(system.decoder, dev, tuner, options.tuning, options.seed, stage)
        )

    inputs = {
        **system_identity(manifest),
        "tuner": [options.tuner["name"], tuner],
        "tuning": options.tuning,
        "seed": options.seed,
    }
    weights = read_json(stages.ensure("tuning", inputs, make) / "weights.json")
    features = {name: replace(feature, weights=weights[name]) for name, feature in manifest.features.items()}
    return replace(manifest, features=features)
