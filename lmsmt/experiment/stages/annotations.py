"""The stages that parse a text, and keep the annotations of the training text."""

from dataclasses import dataclass, replace
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.io.digests import digest
from lmsmt.base.io.storage import load_record, load_tensors, save_record
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.syntax.fitting import fitted
from lmsmt.corpus.syntax.parse import Parse
from lmsmt.corpus.syntax.parser import Parser
from lmsmt.corpus.syntax.tensors import Syntax
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.stages.cache import Stages
from lmsmt.system.corpus import load_bitext
from lmsmt.tables.align.links import AlignedBitext, AnnotatedBitext

_TENSORS = "annotations.safetensors"


@dataclass(frozen=True)
class _Encoded:
    syntax: Syntax
    document: Tensor


def with_parses(
    stages: Stages,
    split: str,
    corpus: Path,
    text: ParallelText,
    parser: Parser,
    anew: bool,
    side: str = "source",
) -> ParallelText:
    """`text`, parsed in the tokens of `corpus`. Parses that it came with stay, unless it is parsed `anew`."""
    if text.annotations.parses is not None and not anew:
        return text

    def make(directory: Path) -> None:
        tokenizer = Tokenizer.load(corpus / side)
        Annotations(parser.parse(list(map(tokenizer.tokenize, text.source)), tokenizer)).save(directory)

    inputs = {"corpus": corpus.name, "text": digest(text.source), "parser": parser.identity}
    parses = Annotations.load(stages.ensure(f"parse-{split}", inputs, make)).parses
    return replace(text, annotations=replace(text.annotations, parses=parses))


def keep_annotations(stages: Stages, corpus: Path, text: ParallelText) -> Path | None:
    """The annotations of the training pairs that were kept, if there are any, checked against the tokens."""

    def make(directory: Path) -> None:
        rows = load_tensors(corpus / "lines.safetensors")["kept"].tolist()
        kept, mapping = text.annotations.select(rows), TextMapping.load(corpus)
        source = Vocabularies.load(corpus).source.decode(load_bitext(corpus).source)
        if kept.parses:
            raw = mapping.raw_tokens(text.source[row] for row in rows)
            kept = replace(kept, parses=list(map(fitted, kept.parses, source, raw)))
        parses = kept.parses or [Parse()] * len(source)
        numbers = torch.tensor(kept.document_numbers(len(source)), device="cpu")
        save_record(directory / _TENSORS, _Encoded(Syntax.encode(parses), numbers))
        kept.save(directory)

    digests = annotation_digests(text.annotations)
    return stages.ensure("annotations", [corpus.name, digests], make) if digests else None


def annotation_digests(annotations: Annotations) -> list[str]:
    """Stands for `annotations` among a stage's inputs."""
    return [digest(item) for item in annotations.as_json().items()]


def annotate_corpus(pairs: AlignedBitext, stage: Path) -> AnnotatedBitext:
    """The training text with what `keep_annotations` kept."""
    encoded = load_record(stage / _TENSORS, _Encoded)
    return AnnotatedBitext(pairs.source, pairs.target, pairs.links, encoded.syntax, encoded.document)
