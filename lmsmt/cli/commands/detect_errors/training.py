"""The stage that trains a detector, from files or from a system's own errors."""

import shutil
from dataclasses import replace
from pathlib import Path

from lmsmt.base.errors import require
from lmsmt.base.io.digests import digest
from lmsmt.base.io.published import publish
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.base.settings import build_named
from lmsmt.base.tensors import Ragged
from lmsmt.cli.commands.detect_errors.inputs import Judged, Reading
from lmsmt.cli.commands.detect_errors.options import DetectConfig
from lmsmt.corpus.bitext import CleaningConfig, encode_bitext
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.detection.detector import KIND, MODELS
from lmsmt.detection.fitting import Lessons, fit_detector, with_evidence
from lmsmt.detection.held_out_decoding import held_out_lessons
from lmsmt.detection.hypotheses import LIST_SIZE
from lmsmt.detection.link_grammar import link_parser
from lmsmt.experiment.decoding.held_out_decoding import Folds
from lmsmt.experiment.stages.alignment import align_tokens
from lmsmt.experiment.stages.cache import Stages, exclusive
from lmsmt.experiment.stages.features import training_data
from lmsmt.models.parsing.opening import open_parser
from lmsmt.system.manifest import Manifest, stage_path
from lmsmt.system.parts import search_part, system_identity
from lmsmt.tables.align.hmm.aligner import AlignerConfig
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.training.pretrained.hub import require_transformers


def train_detector(config: DetectConfig, directory: Path, reading: Reading) -> None:
    """Check the files, train unless that is done, and make `directory` stand for the result."""
    files, manifest = config.train, Manifest.read(config.system) if config.system else None
    judged = Judged.read(files, reading) if files.has_text else None
    model = with_evidence(
        build_named("model", MODELS, config.model),
        has_source=not judged or bool(files.source),
        has_lists=not judged or bool(files.nbest_input),
    )
    if model.uses("link"):
        link_parser()
    if model.reads_spelling:
        require_transformers()
    require(model.reads_spelling or not files.source_tags, "Only model=pretrained learns from source_tags.")
    require(
        manifest is None or manifest.alignment is not None,
        f"The imported system {config.system} has no training text. Drop system=, and give train.input=.",
    )
    parser = open_parser(config.parser) if config.parser else None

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
    """What the detector learns from: the files in `judged`, or else the system's held-out decoding.

    The aligned corpus is the system's if there is one, and else is made from the files.
    """
    if not (config.system and manifest):
        assert judged
        return Lessons(
            judged.hypotheses,
            judged.labels or [],
            *_own_corpus(judged, config),
            reading.target,
            judged.gaps,
            judged.source_labels,
        )
    corpus, alignment = (
        stage_path(config.system, str(name)) for name in (manifest.corpus, manifest.alignment)
    )
    data = training_data(corpus, alignment, None, stage, config)
    if judged:
        words = Vocabularies.load(corpus)
        return Lessons(
            judged.hypotheses,
            judged.labels or [],
            data.corpus,
            words,
            reading.target,
            judged.gaps,
            judged.source_labels,
        )
    # The system is only read, so the fold's models lie with the unfinished detector.
    folds = Folds(
        Stages(scratch := stage / "fold"), config.system, search_part(config.system, manifest), config
    )
    lessons = held_out_lessons(
        replace(data, rehearse=folds.rehearse), config.sentences, LIST_SIZE, config.labels
    )
    shutil.rmtree(scratch)
    return lessons


def _own_corpus(judged: Judged, config: DetectConfig) -> tuple[AlignedBitext, Vocabularies]:
    """An aligned corpus of the sources and their references, or their translations for want of those."""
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
