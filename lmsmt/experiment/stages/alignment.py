"""The stages that give the training text its word links."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch

from lmsmt.base.io.digests import digest
from lmsmt.base.io.storage import load_record, load_tensors, save_record
from lmsmt.base.io.text import require_same_length
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.base.provenance.digests import code_digest
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.bitext import CleaningConfig, Origin, ParallelText, Tokens, encode_bitext
from lmsmt.corpus.factors import select_factors
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.data import DataConfig
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.corpus import select_pairs
from lmsmt.models.bayesian.aligner import BayesianConfig
from lmsmt.models.channel.aligner import Model4Config
from lmsmt.models.itg.uses import ItgAlignerConfig
from lmsmt.system.corpus import has_copies, load_copies, load_corpus
from lmsmt.system.manifest import Manifest, stage_path
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.tables.align.aligner import ALIGNERS, Aligner
from lmsmt.tables.align.carrying import Side, carried_links
from lmsmt.tables.align.hmm.aligner import AlignerConfig
from lmsmt.tables.align.hmm.checkpoint import delete_checkpoints
from lmsmt.tables.align.hmm.regularized import RegularizedConfig
from lmsmt.tables.align.imitation import ImitatingAligner
from lmsmt.tables.align.job import Job
from lmsmt.tables.align.links import AlignedBitext, read_links
from lmsmt.tables.align.merged import MergedConfig, majority
from lmsmt.tables.align.pinning import with_pinned
from lmsmt.tables.align.pretrained import PretrainedConfig
from lmsmt.tables.align.recurrent.aligner import RecurrentConfig

# Importing a module registers its aligner.
_BUILT_IN = (
    AlignerConfig,
    BayesianConfig,
    ItgAlignerConfig,
    MergedConfig,
    Model4Config,
    PretrainedConfig,
    RecurrentConfig,
    RegularizedConfig,
)


def link_corpus(
    stages: Stages,
    corpus: Path,
    text: ParallelText,
    data: DataConfig,
    aligner: Mapping[str, Any],
    runtime: RuntimeConfig,
) -> Path:
    """The user's own links if `data` names some, and else the aligner's."""
    if data.alignment:
        return adopt_alignment(stages, corpus, text, data.alignment, data, runtime.encoding)
    return align_corpus(stages, corpus, aligner, runtime, text.origin)


def align_corpus(
    stages: Stages,
    corpus: Path,
    settings: Mapping[str, Any],
    runtime: RuntimeConfig,
    origin: Origin | None = None,
) -> Path:
    """The links of the aligner that `settings` name. `origin` is for a corpus that is part of a text."""
    aligner = ALIGNERS.build(settings)
    lines = load_tensors(corpus / "lines.safetensors")["kept"].tolist()
    inputs = {"corpus": corpus.name, "aligner": aligner, "code": code_digest(type(aligner))}
    if origin:
        lines = [origin.lines[row] for row in lines]
        inputs["lines"] = digest(map(str, lines))

    def make(directory: Path) -> None:
        job = Job(
            load_corpus(corpus),
            Vocabularies.load(corpus),
            choose_device(runtime.device),
            directory,
            [Tokenizer.load(corpus / side).language for side in ("source", "target")],
            lines,
            runtime.encoding,
        )
        if TextMapping.load(corpus).factors:
            job = job.respelt(*[partial(select_factors, names=aligner.factors)] * 2)
        save_alignments(directory, _with_copies(corpus, aligner.alignments(job)))
        delete_checkpoints(directory)

    return stages.ensure("alignment", inputs, make)


def adopt_alignment(
    stages: Stages, corpus: Path, text: ParallelText, path: Path, data: DataConfig, encoding: str | None
) -> Path:
    """The user's links for the lines of `text`, less those of the pairs that are skipped or held out."""
    links = read_links(path, encoding)
    require_same_length(path, links, "the text it aligns", range(text.place.count))
    links = [links[line] for line in text.place.lines]

    def make(directory: Path) -> None:
        mapping = TextMapping.load(corpus)
        source = Side.of(mapping.source, text.source, data.vocabulary_size)
        target = Side.of(mapping.target, text.target, data.vocabulary_size)
        carried = Ragged.from_lists(carried_links(path, links, source, target, text.place.lines), columns=2)
        kept = load_tensors(corpus / "lines.safetensors")["kept"]
        save_alignments(directory, _with_copies(corpus, [carried[kept]]))

    return stages.ensure("alignment", {"corpus": corpus.name, "links": digest(map(str, links))}, make)


def _with_copies(corpus: Path, alignments: Sequence[Ragged]) -> Sequence[Ragged]:
    """Each protected span is linked to its copy alone. An aligner cannot tell two numbers apart."""
    if not has_copies(corpus):
        return alignments
    text, copies = load_corpus(corpus), load_copies(corpus)
    return [with_pinned(replace(text, links=links), copies) for links in alignments]


def save_alignments(directory: Path, alignments: Sequence[Ragged]) -> None:
    """Store the majority of `alignments`. If there are several, store each too, for the phrase table."""
    save_record(directory / "links.safetensors", majority(alignments))
    for number, links in enumerate(alignments if len(alignments) > 1 else []):
        save_record(directory / f"links-{number}.safetensors", links)


def load_alignments(alignment: Path) -> list[Ragged]:
    """The one or more alignments that a finished stage holds."""
    paths = sorted(alignment.glob("links-*.safetensors")) or [alignment / "links.safetensors"]
    return [load_record(path, Ragged) for path in paths]


def load_aligner(system: Path, manifest: Manifest, device: torch.device) -> ImitatingAligner:
    """An aligner of new pairs, for a system that has an alignment."""
    corpus, alignment = (stage_path(system, str(name)) for name in (manifest.corpus, manifest.alignment))
    return ImitatingAligner(load_corpus(corpus, alignment), Vocabularies.load(corpus), device)


def align_tokens(
    source: Sequence[Tokens],
    target: Sequence[Tokens],
    aligner: Aligner,
    cleaning: CleaningConfig,
    runtime: RuntimeConfig,
    languages: Sequence[str] = ("", ""),
) -> tuple[list[int], AlignedBitext, Vocabularies]:
    """Outside any system: the lines of the usable pairs, those pairs with their links, and their words."""
    kept, _ = select_pairs(source, target, cleaning)
    bitext, words = encode_bitext([source[line] for line in kept], [target[line] for line in kept])
    with TemporaryDirectory() as scratch:
        job = Job(
            bitext, words, choose_device(runtime.device), Path(scratch), languages, kept, runtime.encoding
        )
        return kept, AlignedBitext(bitext.source, bitext.target, majority(aligner.alignments(job))), words
