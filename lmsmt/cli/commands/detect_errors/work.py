"""`lmsmt detect-errors`: training a detector, tagging with it, and scoring tags."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import write_lines
from lmsmt.base.io.published import published_stage
from lmsmt.base.io.text import STANDARD_STREAM
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.base.progress import log
from lmsmt.cli.commands.detect_errors.inputs import Judged, Reading
from lmsmt.cli.commands.detect_errors.options import DetectConfig
from lmsmt.cli.commands.detect_errors.training import train_detector
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.detection.detector import KIND, Detector
from lmsmt.detection.labels import Labels, format_tags, interleaved, read_all_tags
from lmsmt.metrics.gold.detection import detection_scores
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
    gaps = source = None
    if config.detector:
        found, gaps, source = _tag(config, Detector.open(config.detector, config.parser), given)
    elif config.predicted:
        found, gaps = read_all_tags(
            config.predicted, [each.words for each in given.hypotheses], config.encoding
        )
    is_scored = given.labels is not None and found is not given.labels
    if config.output or not is_scored:
        lines = map(interleaved, found, gaps) if config.gaps and gaps else found
        write_lines(config.output or STANDARD_STREAM, map(format_tags, lines))
    if config.source_output and source:
        write_lines(config.source_output, map(format_tags, source))
    if not is_scored:
        return None
    kinds = {"": (found, given.labels), "gap_": (gaps, given.gaps), "source_": (source, given.source_labels)}
    return {
        prefix + name: value
        for prefix, (guesses, truth) in kinds.items()
        if guesses and truth
        for name, value in detection_scores(list(chain(*guesses)), list(chain(*truth))).items()
    }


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


def _tag(
    config: DetectConfig, detector: Detector, given: Judged
) -> tuple[list[Labels], list[Labels] | None, list[Labels] | None]:
    """The tags of the words, and of the gaps and the source if the detector has those."""
    uses = detector.config.uses
    require(bool(config.source) or not uses("source", "scores"), f"{config.detector} needs source=.")
    require(bool(config.nbest_input) or not uses("posterior"), f"{config.detector} needs nbest_input=.")
    if detector.had_links and given.hypotheses[0].links is None:
        log.warning("%s learnt from given links. Without alignment= it must guess them.", config.detector)
    require(
        detector.model.tags_gaps or not (config.gaps or config.source_output),
        f"{config.detector} tags neither gaps nor source words. Train one with model=pretrained.",
    )
    require(bool(config.source) or not config.source_output, "source_output= needs source=.")
    detector.model.to(choose_device(config.device))
    doubts = detector.doubts(given.hypotheses)
    if config.probability_output:
        write_lines(config.probability_output, (" ".join(f"{each:.4f}" for each in row) for row in doubts[0]))
    if config.sentence_output:
        shares = (
            sum(chain(words, *gaps)) / max(len(words), 1) for words, *gaps in zip(*doubts[:2], strict=True)
        )
        write_lines(config.sentence_output, (f"{min(share, 1):.4f}" for share in shares))
    thresholds = detector.threshold, detector.gap_threshold, detector.source_threshold
    words, *others = (
        [[each > limit for each in row] for row in rows]
        for rows, limit in zip(doubts, thresholds, strict=False)
    )
    if not any(map(any, words)):
        log.warning(
            "The detector marks no word at all: its highest probability is %.2f, and its threshold %.2f. "
            "Train "
            "it with model.tune_for=f1_mult, which chooses the threshold, or on more text.",
            max(chain(*doubts[0])),
            detector.threshold,
        )
    return (words, others[0], others[1]) if others else (words, None, None)
