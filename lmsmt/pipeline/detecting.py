"""`lmsmt detect-errors`: training a detector, tagging with it, and scoring tags."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from lmsmt.align.aligner import AlignerConfig
from lmsmt.align.links import AlignedBitext
from lmsmt.corpus.bitext import CleaningConfig, encode_bitext
from lmsmt.corpus.syntax.parser import Parser
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.detection.detector import KIND, MODELS, Detector
from lmsmt.detection.fitting import Lessons, fit_detector, with_evidence
from lmsmt.detection.hypotheses import LIST_SIZE
from lmsmt.detection.labels import LABELLERS, Labels, format_tags, read_tags
from lmsmt.detection.link_grammar import link_parser
from lmsmt.detection.rehearsed import rehearsed_lessons
from lmsmt.io.atomic import require_distinct, write_lines
from lmsmt.io.errors import require, require_at_least, require_choice
from lmsmt.io.progress import log
from lmsmt.io.published import publish, published_stage
from lmsmt.io.settings import build_named
from lmsmt.io.text import STANDARD_STREAM
from lmsmt.metrics.detection import detection_scores
from lmsmt.pipeline.corpus_stages import align_tokens
from lmsmt.pipeline.detection_inputs import Files, Judged, Reading
from lmsmt.pipeline.feature_stages import training_data
from lmsmt.pipeline.manifest import Manifest, stage_path
from lmsmt.pipeline.rehearsing import rehearse
from lmsmt.pipeline.runtime import RuntimeConfig, choose_device
from lmsmt.pipeline.stages import Stages, digest, exclusive
from lmsmt.pipeline.system import search_part, system_identity
from lmsmt.tensors import Ragged


@dataclass(frozen=True, kw_only=True)
class DetectConfig(Files, RuntimeConfig):
    """Train an error detector, tag translations with it, and score the tags.

    train.* or system= trains. input= or nbest_input= is tagged, and scored if tags= or reference= is given.
    Without a detector, the tags are those that the references give."""

    detector: Path | None = None
    """The detector's directory."""
    train: Files = field(default_factory=Files)
    system: Path | None = None
    """The system whose tokens and corpus the detector takes. Without train.input, its errors too."""
    sentences: int = 10_000
    """How many training sentences that system translates for this, and at most a fifth of them."""
    model: dict[str, Any] = field(metadata={"choices": MODELS})
    labels: str = "wer"
    """wer, per or set: how references tell which words are wrong."""
    raw_references: bool = False
    """The references are not tokenised as the translations are. Cut and truecase them by Moses' rules."""
    language: str = "en"
    """Of the translations, for those rules."""
    parser: str | None = None
    """A spaCy pipeline of that language, for parts of speech. Unset, induced word classes stand in."""
    predicted: Path | None = None
    """Score these tags, and not a detector's."""
    output: Path | None = None
    """The tags. Unset, they are printed unless scores are."""
    probability_output: Path | None = None
    """Each word's probability of being wrong."""
    json: bool = False
    """Print the scores as JSON."""

    def __post_init__(self) -> None:
        Files.__post_init__(self)
        RuntimeConfig.__post_init__(self)
        build_named("model", MODELS, self.model)
        require_choice("labels", self.labels, LABELLERS)
        require_at_least(2, sentences=self.sentences)
        require_distinct(filter(None, [self.output, self.probability_output]))
        require(self.trains or self.has_text, "Give train.input= or system= to train, or input= to tag.")
        require(self.train.has_labels or not self.train.has_text, "Give train.tags= or train.reference=.")
        require(not (self.detector and self.predicted), "Give detector= or predicted=, not both.")
        require(
            bool(self.detector) or (self.has_labels and not self.trains and not self.probability_output),
            "Name the detector's directory as detector=.",
        )

    @property
    def trains(self) -> bool:
        return self.train.has_text or bool(self.system)


def detect_errors(config: DetectConfig) -> dict[str, float] | None:
    """Do what `config` asks for, and return the scores if there are any."""
    reading = _reading(config)
    given = Judged.read(config, reading) if config.has_text else None
    if config.detector and config.trains:
        _train(config, config.detector, reading)
    if given is None:
        return None
    found: Sequence[Labels] = given.labels or []
    if config.detector:
        found = _tag(config, Detector.open(config.detector, config.parser), given)
    elif config.predicted:
        found = read_tags(config.predicted, [each.words for each in given.hypotheses], config.encoding)
    is_scored = given.labels is not None and found is not given.labels
    if config.output or not is_scored:
        write_lines(config.output or STANDARD_STREAM, map(format_tags, found))
    return detection_scores(list(chain(*found)), list(chain(*given.labels or []))) if is_scored else None


def _reading(config: DetectConfig) -> Reading:
    """Text is cut as by the system that the detector was or will be made for, and else at spaces."""
    source, target = Tokenizer(""), Tokenizer(config.language)
    if config.system or (config.detector and not config.trains):
        home = (
            _corpus_of(config.system) if config.system else published_stage(Path(config.detector or ""), KIND)
        )
        source, target = (Tokenizer.load(home / side) for side in ("source", "target"))
    return Reading(source, target, config.raw_references, config.labels, config.encoding)


def _corpus_of(system: Path) -> Path:
    return stage_path(system, Manifest.read(system).corpus)


def _tag(config: DetectConfig, detector: Detector, given: Judged) -> list[Labels]:
    uses = detector.config.uses
    require(bool(config.source) or not uses("source", "scores"), f"{config.detector} needs source=.")
    require(bool(config.nbest_input) or not uses("posterior"), f"{config.detector} needs nbest_input=.")
    if detector.had_links and given.hypotheses[0].links is None:
        log.warning("%s learnt from given links. Without alignment= it must guess them.", config.detector)
    detector.model.to(choose_device(config.device))
    doubts = detector(given.hypotheses)
    if config.probability_output:
        write_lines(config.probability_output, (" ".join(f"{each:.4f}" for each in row) for row in doubts))
    return [[each > detector.threshold for each in row] for row in doubts]


def _train(config: DetectConfig, directory: Path, reading: Reading) -> None:
    files, manifest = config.train, Manifest.read(config.system) if config.system else None
    judged = Judged.read(files, reading) if files.has_text else None
    model = with_evidence(
        build_named("model", MODELS, config.model),
        has_source=not judged or bool(files.source),
        has_lists=not judged or bool(files.nbest_input),
    )
    if model.uses("link"):
        link_parser()
    require(
        manifest is None or manifest.alignment is not None,
        f"The imported system {config.system} has no training text. Drop system=, and give train.input=.",
    )
    parser = Parser(config.parser) if config.parser else None

    def make(stage: Path) -> None:
        lessons = _lessons(config, manifest, judged, reading, stage)
        fit_detector(model, lessons, parser, choose_device(config.device), stage).save(stage)
        reading.source.save(stage / "source")

    inputs = {
        "model": [config.model["name"], model],
        "data": digest([repr(judged)]) if judged else [config.sentences, config.labels],
        "system": manifest and system_identity(manifest),
        "language": reading.target.language,
        "parser": parser and [parser.name, parser.identity],
    }
    with exclusive(directory):
        publish(directory, Stages(directory).ensure(KIND, inputs, make), KIND)


def _lessons(
    config: DetectConfig, manifest: Manifest | None, judged: Judged | None, reading: Reading, stage: Path
) -> Lessons:
    if not (config.system and manifest):
        assert judged
        return Lessons(judged.hypotheses, judged.labels or [], *_own_corpus(judged, config), reading.target)
    corpus, alignment = (
        stage_path(config.system, str(name)) for name in (manifest.corpus, manifest.alignment)
    )
    data = training_data(corpus, alignment, None, stage, config)
    if judged:
        words = Vocabularies.load(corpus)
        return Lessons(judged.hypotheses, judged.labels or [], data.corpus, words, reading.target)
    copy = partial(rehearse, config.system, search_part(config.system, manifest), config)
    return rehearsed_lessons(replace(data, rehearse=copy), config.sentences, LIST_SIZE, config.labels)


def _own_corpus(judged: Judged, config: DetectConfig) -> tuple[AlignedBitext, Vocabularies]:
    """The sources with their references, or with their translations for want of those."""
    choices = judged.references or [[each.words] for each in judged.hypotheses]
    pairs = [
        (each.source or (), words)
        for each, own in zip(judged.hypotheses, choices, strict=True)
        for words in own
    ]
    source, target = [source for source, _ in pairs], [words for _, words in pairs]
    if not config.train.source:
        bitext, words = encode_bitext(source, target)
        return AlignedBitext(bitext.source, bitext.target, Ragged.from_lists(source, columns=2)), words
    return align_tokens(source, target, AlignerConfig(), CleaningConfig(), config)[1:]
