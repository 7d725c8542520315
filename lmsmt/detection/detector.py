"""A trained error detector, and its files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from lmsmt.base.errors import LmsmtError
from lmsmt.base.io.atomic import damaged, interpreting, read_json, write_json
from lmsmt.base.io.published import published_stage
from lmsmt.base.io.storage import load_module, save_tensors
from lmsmt.base.settings import build, build_named, to_settings
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.detection.background import Background
from lmsmt.detection.evidence import DetectorConfig, Evidence, EvidenceExtractor
from lmsmt.detection.hypotheses import Hypothesis
from lmsmt.detection.link_grammar import link_parser
from lmsmt.detection.maxent import MaxEnt, MaxEntConfig
from lmsmt.detection.model import DetectionModel
from lmsmt.detection.pretrained import PretrainedTagger, PretrainedTaggerConfig
from lmsmt.detection.tagger import Tagger, TaggerConfig
from lmsmt.models.parsing.opening import open_parser, stored_parser
from lmsmt.models.parsing.trained import KIND as PARSER
from lmsmt.models.parsing.trained import TrainedParser
from lmsmt.training.batches import batches_of_words

MODELS: dict[str, type] = {
    "maxent": MaxEntConfig,
    "neural": TaggerConfig,
    "pretrained": PretrainedTaggerConfig,
}
KIND = "detector"

_WORDS_AT_ONCE = {"cpu": 20_000, "cuda": 200_000}


@dataclass(frozen=True)
class _Settings:
    model: dict[str, Any]
    threshold: float
    parser: str | None
    classes: dict[str, int]
    had_links: bool
    gap_threshold: float = 0.5
    source_threshold: float = 0.5


@dataclass(frozen=True)
class Detector:
    """A trained error detector. A word counts as wrong if its error probability is above `threshold`."""

    model: DetectionModel
    extractor: EvidenceExtractor
    background: Background | None
    threshold: float
    had_links: bool  # It learnt from given links, and not from its own guesses.
    gap_threshold: float = 0.5
    source_threshold: float = 0.5

    @property
    def config(self) -> DetectorConfig:
        return self.extractor.config

    def __call__(self, hypotheses: Sequence[Hypothesis]) -> list[list[float]]:
        """The probability that each word is wrong."""
        return self.doubts(hypotheses)[0] if hypotheses else []

    def doubts(self, hypotheses: Sequence[Hypothesis]) -> list[list[list[float]]]:
        """The error probabilities, as `[kind][translation][position]`.

        The first kind is the words. The gaps and the source words follow if the model `tags_gaps`.
        """
        evidence = self.extractor(hypotheses, self.background(hypotheses) if self.background else None)
        return [each.tolist() for each in probabilities(self.model, evidence)]

    def save(self, directory: Path) -> None:
        name = next(name for name, kind in MODELS.items() if type(self.config) is kind)
        parser, classes = self.extractor.parser, dict(self.extractor.classes)
        if isinstance(parser, TrainedParser):
            parser.copy_to(directory / PARSER)
            parser = stored_parser(PARSER, directory)
        model = {"name": name, **to_settings(self.config)}
        settings = _Settings(
            model,
            self.threshold,
            parser.name if parser else None,
            classes,
            self.had_links,
            self.gap_threshold,
            self.source_threshold,
        )
        write_json(directory / "settings.json", to_settings(settings))
        save_tensors(directory / "parameters.safetensors", self.model.state_dict())
        self.model.save_origin(directory)
        self.extractor.tokenizer.save(directory / "target")
        if self.background:
            self.background.save(directory / "background")

    @classmethod
    def open(cls, directory: Path, parser: str | None = None) -> "Detector":
        """Load the detector that `lmsmt detect-errors` published in `directory`."""
        return cls.load(published_stage(directory, KIND), parser)

    @classmethod
    def load(cls, directory: Path, parser: str | None = None) -> "Detector":
        """What `save` stored, on the CPU. `parser` takes the place of the pipeline that it names."""
        path = directory / "settings.json"
        content = read_json(path)
        try:
            settings = build(_Settings, content)
            config = build_named("model", MODELS, settings.model)
        except LmsmtError as error:
            raise damaged(path, error) from None
        if config.uses("link"):
            link_parser()
        model = create_model(config)
        model.load_origin(directory)
        load_module(directory / "parameters.safetensors", model, any_size=True)
        pipeline = None
        if settings.parser:
            pipeline = open_parser(parser) if parser else stored_parser(settings.parser, directory)
        with interpreting(directory):
            background = (
                Background.load(directory / "background") if config.uses("source", "scores") else None
            )
        return cls(
            model.eval().requires_grad_(False),
            EvidenceExtractor(config, Tokenizer.load(directory / "target"), pipeline, settings.classes),
            background,
            settings.threshold,
            settings.had_links,
            settings.gap_threshold,
            settings.source_threshold,
        )


def create_model(config: DetectorConfig) -> DetectionModel:
    """The untrained model of a config from `MODELS`, on the CPU."""
    models: Mapping[type, Any] = {
        MaxEntConfig: MaxEnt,
        TaggerConfig: Tagger,
        PretrainedTaggerConfig: PretrainedTagger,
    }
    with torch.device("cpu"):
        return models[type(config)](config)


@torch.no_grad()
def probabilities(model: DetectionModel, evidence: Evidence) -> list[Ragged]:
    """The error probabilities of the words, on the CPU, with a row for each translation.

    Those of the gaps and of the source words follow if the model `tags_gaps`.
    """
    device, parts = next(model.parameters()).device, []
    batches = batches_of_words(evidence.target.lengths, evidence.source.lengths, _WORDS_AT_ONCE[device.type])
    for rows in batches:
        batch = evidence[rows]
        odds = model(batch.to(device))
        kinds = (odds.words, batch.wrong), (odds.gaps, batch.wrong_gaps), (odds.source, batch.wrong_source)
        parts.append(
            [text.with_values(each.sigmoid().mean(1).cpu()) for each, text in kinds if each is not None]
        )
    return [Ragged.concatenate(each)[torch.cat(batches).argsort()] for each in zip(*parts, strict=True)]
