"""A system's tables, language models and aligned text, in Moses' formats."""

from dataclasses import dataclass
from pathlib import Path

from lmsmt.align.links import format_links
from lmsmt.features.language.ngram import NgramLanguageModel
from lmsmt.io.atomic import write_lines
from lmsmt.io.escaping import escape
from lmsmt.lm.arpa import write_arpa
from lmsmt.phrases.moses_table import write_moses_table
from lmsmt.pipeline.corpus_stages import load_corpus
from lmsmt.pipeline.manifest import Manifest, stage_path
from lmsmt.pipeline.runtime import RuntimeConfig
from lmsmt.pipeline.stages import exclusive
from lmsmt.pipeline.system import System
from lmsmt.search.decoder import Decoder


@dataclass(frozen=True, kw_only=True)
class ExportConfig(RuntimeConfig):
    """Write a system's phrase table, n-gram models and aligned training text in Moses' formats."""

    system: Path
    """The system directory."""
    out: Path
    """The directory for the files."""


def export_moses(config: ExportConfig) -> list[Path]:
    """Write the files, and list them."""
    manifest = Manifest.read(config.system)
    decoder = System.assemble(config.system, manifest, "cpu", config.threads).decoder
    with exclusive(config.out):
        return _write(config, manifest, decoder)


def _write(config: ExportConfig, manifest: Manifest, decoder: Decoder) -> list[Path]:
    written = []

    def new(name: str) -> Path:
        written.append(config.out / name)
        return written[-1]

    write_moses_table(new("phrase-table.gz"), decoder.table, decoder.vocabularies)
    for name, feature in decoder.features.items():
        if isinstance(feature, NgramLanguageModel):
            write_arpa(new(f"{name}.arpa.gz"), feature.model.to_backoff_model())
    if manifest.alignment:
        corpus = load_corpus(
            stage_path(config.system, manifest.corpus), stage_path(config.system, manifest.alignment)
        )
        for side in ("source", "target"):
            sentences = getattr(decoder.vocabularies, side).decode(getattr(corpus, side))
            write_lines(new(f"train.{side}"), (" ".join(map(escape, words)) for words in sentences))
        write_lines(new("train.align"), map(format_links, corpus.links.tolist()))
    return written
