"""`lmsmt detect-errors`: training a detector, tagging with it, and scoring tags."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from lmsmt.commands.detect_errors.inputs import Judged, Reading
from lmsmt.commands.detect_errors.options import DetectConfig
from lmsmt.commands.detect_errors.training import train_detector
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.detection.detector import KIND, Detector
from lmsmt.detection.labels import Labels, format_tags, read_tags
from lmsmt.io.atomic import write_lines
from lmsmt.io.errors import require
from lmsmt.io.progress import log
from lmsmt.io.published import published_stage
from lmsmt.io.text import STANDARD_STREAM
from lmsmt.metrics.detection import detection_scores
from lmsmt.parallel.gpus import choose_device
from lmsmt.system.manifest import Manifest, stage_path


def detect_errors(config: DetectConfig) -> dict[str, float] | None:
    """Do what `config` asks for, and return the scores if there are any."""
    reading = _reading(config)
    given = Judged.read(config, reading) if config.has_text else None
    if config.detector and config.trains:
        train_detector(config, config.detector, reading)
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
