"""The stages from raw training text to the phrase table."""

from collections.abc import Sequence
from pathlib import Path

import torch

from lmsmt.align.aligner import AlignerConfig, align
from lmsmt.align.imitation import ImitatingAligner
from lmsmt.align.links import AlignedBitext, read_alignment
from lmsmt.corpus.bitext import Bitext, CleaningConfig, ParallelText, Tokens, clean, encode_bitext
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.io.atomic import read_json, write_json
from lmsmt.io.errors import require
from lmsmt.io.progress import log, progress
from lmsmt.io.storage import load_record, load_tensors, save_record, save_tensors
from lmsmt.phrases.extract import PhraseConfig, build_phrase_table
from lmsmt.pipeline.data import DataConfig
from lmsmt.pipeline.manifest import Manifest, stage_path
from lmsmt.pipeline.stages import Stages, digest
from lmsmt.tensors import Ragged

ALIGNERS: dict[str, type] = {"hmm": AlignerConfig}


def prepare_corpus(stages: Stages, text: ParallelText, data: DataConfig) -> Path:
    """Tokenisers, vocabularies, and the cleaned training text as word ids."""
    tokenizers = data.tokenizers()

    def make(directory: Path) -> None:
        sides = []
        for side, tokenizer, lines in zip(
            ("source", "target"), tokenizers, (text.source, text.target), strict=True
        ):
            tokenizer.train(lines, data.vocabulary_size)
            tokenizer.save(directory / side)
            sides.append([tokenizer.tokenize(line) for line in progress(lines, "Tokenising", "line")])
        kept, skipped = select_pairs(sides[0], sides[1], data.cleaning)
        bitext, vocabularies = encode_bitext(*([side[line] for line in kept] for side in sides))
        vocabularies.save(directory)
        save_record(directory / "bitext.safetensors", bitext)
        sizes = torch.tensor([[len(tokens) for tokens in side] for side in sides], device="cpu").T
        save_tensors(directory / "lines.safetensors", {"kept": sizes.new_tensor(kept), "sizes": sizes})
        write_json(directory / "counts.json", {"pairs": len(kept), "skipped": skipped})

    inputs = {
        "text": [digest(text.source), digest(text.target)],
        "tokenizers": [[each.kind, each.language] for each in tokenizers],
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


def align_corpus(stages: Stages, corpus: Path, config: AlignerConfig, device: torch.device) -> Path:
    """The aligner's links."""

    def make(directory: Path) -> None:
        links = align(load_corpus(corpus), Vocabularies.load(corpus), config, device)
        save_record(directory / "links.safetensors", links)

    return stages.ensure("alignment", {"corpus": corpus.name, "aligner": config}, make)


def adopt_alignment(stages: Stages, corpus: Path, path: Path, encoding: str | None) -> Path:
    """The user's links, less those of the skipped pairs."""
    lines = load_tensors(corpus / "lines.safetensors")
    links = read_alignment(path, lines["sizes"].tolist(), encoding)

    def make(directory: Path) -> None:
        save_record(directory / "links.safetensors", Ragged.from_lists(links, columns=2)[lines["kept"]])

    return stages.ensure("alignment", {"corpus": corpus.name, "links": digest(map(str, links))}, make)


def extract_phrases(stages: Stages, corpus: Path, alignment: Path, config: PhraseConfig) -> Path:
    """The phrase table."""

    def make(directory: Path) -> None:
        table = build_phrase_table(load_corpus(corpus, alignment), config)
        log.info("%d phrase pairs", len(table))
        table.save(directory)

    return stages.ensure("phrases", {"alignment": alignment.name, "phrases": config}, make)


def load_corpus(corpus: Path, alignment: Path | None = None) -> AlignedBitext:
    """The training text. Without `alignment` it has no links."""
    bitext = load_record(corpus / "bitext.safetensors", Bitext)
    if alignment is None:
        return AlignedBitext(bitext.source, bitext.target, Ragged.from_lists([[]] * len(bitext), columns=2))
    return AlignedBitext(bitext.source, bitext.target, load_record(alignment / "links.safetensors", Ragged))


def load_aligner(system: Path, manifest: Manifest, device: torch.device) -> ImitatingAligner:
    """An aligner of new pairs, for a system that has an alignment."""
    corpus, alignment = (stage_path(system, str(name)) for name in (manifest.corpus, manifest.alignment))
    return ImitatingAligner(load_corpus(corpus, alignment), Vocabularies.load(corpus), device)
