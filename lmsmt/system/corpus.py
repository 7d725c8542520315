"""Reading the training text that a system keeps in its corpus stage."""

from pathlib import Path

from lmsmt.base.io.atomic import read_json
from lmsmt.base.io.storage import load_record
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.bitext import Bitext
from lmsmt.tables.align.links import AlignedBitext

COPIES = "copies.safetensors"


def corpus_counts(corpus: Path) -> dict:
    """How many training pairs were kept and skipped."""
    return read_json(corpus / "counts.json")


def has_copies(corpus: Path) -> bool:
    """Whether its text may have stand-ins for protected spans."""
    return (corpus / COPIES).exists()


def load_copies(corpus: Path) -> Ragged:
    """For each pair, the links between its protected spans and their copies."""
    return load_record(corpus / COPIES, Ragged)


def load_bitext(corpus: Path) -> Bitext:
    """The training text, mapped from disk."""
    return load_record(corpus / "bitext.safetensors", Bitext)


def load_corpus(corpus: Path, alignment: Path | None = None) -> AlignedBitext:
    """The training text. Without `alignment` it has no links."""
    bitext = load_bitext(corpus)
    if alignment is None:
        return AlignedBitext(bitext.source, bitext.target, Ragged.from_lists([[]] * len(bitext), columns=2))
    return AlignedBitext(bitext.source, bitext.target, load_record(alignment / "links.safetensors", Ragged))
