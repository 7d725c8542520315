"""`lmsmt tune`: tuning a finished system again."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require
from lmsmt.base.provenance.record import note_training
from lmsmt.base.settings import build
from lmsmt.cli.commands.revising import kept_annotations, revising
from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.mapping import TextMapping
from lmsmt.experiment.decoding.tuning import keep_dev_set, tune_weights
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.tuning_options import TuningOptions
from lmsmt.search.config import SearchConfig
from lmsmt.system.manifest import Manifest, stage_path
from lmsmt.system.parts import feature_types


@dataclass(frozen=True, kw_only=True)
class TuneConfig(TuningOptions):
    """Tune a system's weights again, starting from those it has."""

    system: Path
    """The system directory."""
    dev: Path | None = None
    """The PREFIX of another development set. Unset, it is the one the system was last tuned on."""
    search: dict[str, Any] = field(default_factory=dict, metadata={"overrides": SearchConfig})
    """Changes to the system's search options. They are stored with the new weights."""


def tune_system(config: TuneConfig) -> dict[str, list[float]]:
    """Tune and store the weights, and return those by which the system makes its final choice."""
    with revising(config.system, config.plugins) as manifest:
        stages = Stages(config.system)
        manifest = replace(manifest, search=build(SearchConfig, config.search, "search.", manifest.search))
        if config.dev:
            text = _read_dev_set(config, config.dev, manifest)
            manifest = replace(manifest, dev=keep_dev_set(stages, text).name)
        require(manifest.dev is not None, f"{config.system} has no development set. Give one as dev=PREFIX.")
        manifest = tune_weights(stages, config.system, manifest, config)
        manifest.write(config.system)
        # What a feature has learnt still comes from the code that it was trained with.
        kinds = feature_types(manifest)
        note_training(
            config.system, {name: kinds[name] for name, each in manifest.features.items() if not each.stage}
        )
    return manifest.rescoring_weights


def _read_dev_set(config: TuneConfig, prefix: Path, manifest: Manifest) -> ParallelText:
    corpus = stage_path(config.system, manifest.corpus)
    mapping = TextMapping.load(corpus)
    kinds = kept_annotations(config.system, manifest)
    text = ParallelText.read_prefix(
        prefix,
        mapping.source.language,
        mapping.target.language,
        config.encoding,
        kinds,
        can_parse=bool(manifest.parser),
    )
    # Stored parses have no line numbers.
    text.annotations.attach(list(map(mapping.source_words, text.source)))
    return text
