"""The stages from raw training text to its word links."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch

from lmsmt.align.aligner import AlignerConfig
from lmsmt.align.carrying import Side, carried_links
from lmsmt.align.imitation import ImitatingAligner
from lmsmt.align.job import Job
from lmsmt.align.links import AlignedBitext, read_links
from lmsmt.align.merged import MergedConfig, majority
from lmsmt.align.pinning import with_pinned
from lmsmt.align.recurrent.aligner import RecurrentConfig
from lmsmt.align.regularized import RegularizedConfig
from lmsmt.corpus.bitext import Bitext, CleaningConfig, Origin, ParallelText, Tokens, clean, encode_bitext
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.io.atomic import read_json, write_json
from lmsmt.io.digests import digest
from lmsmt.io.errors import require
from lmsmt.io.progress import log
from lmsmt.io.settings import build_named
from lmsmt.io.storage import load_record, load_tensors, save_record, save_tensors
from lmsmt.io.text import require_same_length
from lmsmt.itg.uses import ItgAlignerConfig
from lmsmt.stages.cache import Stages
from lmsmt.stages.data import DataConfig
from lmsmt.system.manifest import Manifest, stage_path
from lmsmt.system.runtime import RuntimeConfig, choose_device
from lmsmt.tensors import Ragged

ALIGNERS: dict[str, type] = {
    "hmm": AlignerConfig,
    "regularized": RegularizedConfig,
    "recurrent": RecurrentConfig,
    "itg": ItgAlignerConfig,
    "merged": MergedConfig,
}
_COPIES = "copies.safetensors"


def prepare_corpus(stages: Stages, text: ParallelText, data: DataConfig) -> Path:
    """Tokenisers, vocabularies, and the cleaned training text as word ids."""
    mapping = TextMapping(*data.tokenizers())

    def make(directory: Path) -> None:
        mapping.train(text.source, text.target, data.vocabulary_size)
        mapping.save(directory)
        source, target, copies = mapping.corpus(text.source, text.target, torch.get_num_threads())
        kept, skipped = select_pairs(source, target, data.cleaning)
        bitext, vocabularies = encode_bitext(source.only(kept), target.only(kept))
        vocabularies.save(directory)
        save_record(directory / "bitext.safetensors", bitext)
        rows = torch.tensor(kept, device="cpu")
        save_tensors(directory / "lines.safetensors", {"kept": rows})
        if mapping.copying:
            save_record(directory / _COPIES, copies[rows])
        write_json(directory / "counts.json", {"pairs": len(kept), "skipped": skipped})

    inputs = {
        "text": [digest(text.source), digest(text.target)],
        "tokenizers": [[each.kind, each.language] for each in (mapping.source, mapping.target)],
        "protect": [data.protect, data.protect_patterns],
        "vocabulary_size": data.vocabulary_size,
        "cleaning": data.cleaning,
    }
    return stages.ensure("corpus", inputs, make)


def select_pairs(
    source: Sequence[Tokens], target: Sequence[Tokens], config: CleaningConfig
) -> tuple[list[int], dict[str, int]]:
    """`clean`, with a report."""
    kept, skipped = clean(source, target, config)
    reasons = ", ".join(f"{count} {reason}" for reason, count in skipped.items())
    require(
        bool(kept),
        f"No sentence pair is usable ({reasons}). Check the files, the tokeniser and the cleaning limits.",
    )
    if skipped:
        log.warning("Using %d of %d pairs; skipped %s.", len(kept), len(source), reasons)
    return kept, skipped


def corpus_counts(corpus: Path) -> dict:
    """How many training pairs were kept and skipped."""
    return read_json(corpus / "counts.json")


def align_corpus(
    stages: Stages,
    corpus: Path,
    settings: Mapping[str, Any],
    runtime: RuntimeConfig,
    origin: Origin | None = None,
) -> Path:
    """The links of the aligner that `settings` name. `origin` is for a corpus that is part of a text."""
    aligner = build_named("aligner", ALIGNERS, settings)
    lines = load_tensors(corpus / "lines.safetensors")["kept"].tolist()
    inputs = {"corpus": corpus.name, "aligner": aligner}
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
        save_alignments(directory, _with_copies(corpus, aligner.alignments(job)))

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


def has_copies(corpus: Path) -> bool:
    """Whether its text may have stand-ins for protected spans."""
    return (corpus / _COPIES).exists()


def _with_copies(corpus: Path, alignments: Sequence[Ragged]) -> Sequence[Ragged]:
    """Each protected span is linked to its copy alone. An aligner cannot tell two numbers apart."""
    if not has_copies(corpus):
        return alignments
    text, copies = load_corpus(corpus), load_record(corpus / _COPIES, Ragged)
    return [with_pinned(replace(text, links=links), copies) for links in alignments]


def save_alignments(directory: Path, alignments: Sequence[Ragged]) -> None:
    """Several are each kept for the phrase table. Everything else reads their majority."""
    save_record(directory / "links.safetensors", majority(alignments))
    for number, links in enumerate(alignments if len(alignments) > 1 else []):
        save_record(directory / f"links-{number}.safetensors", links)


def load_alignments(alignment: Path) -> list[Ragged]:
    """What `save_alignments` was given."""
    paths = sorted(alignment.glob("links-*.safetensors")) or [alignment / "links.safetensors"]
    return [load_record(path, Ragged) for path in paths]


def load_bitext(corpus: Path) -> Bitext:
    """The training text, mapped from disk."""
    return load_record(corpus / "bitext.safetensors", Bitext)


def load_corpus(corpus: Path, alignment: Path | None = None) -> AlignedBitext:
    """The training text. Without `alignment` it has no links."""
    bitext = load_bitext(corpus)
    if alignment is None:
        return AlignedBitext(bitext.source, bitext.target, Ragged.from_lists([[]] * len(bitext), columns=2))
    return AlignedBitext(bitext.source, bitext.target, load_record(alignment / "links.safetensors", Ragged))


def load_aligner(system: Path, manifest: Manifest, device: torch.device) -> ImitatingAligner:
    """An aligner of new pairs, for a system that has an alignment."""
    corpus, alignment = (stage_path(system, str(name)) for name in (manifest.corpus, manifest.alignment))
    return ImitatingAligner(load_corpus(corpus, alignment), Vocabularies.load(corpus), device)


def align_tokens(
    source: Sequence[Tokens],
    target: Sequence[Tokens],
    aligner: AlignerConfig,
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
