"""The options through which commands are given the annotations of a source text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lmsmt.corpus.annotations import Annotations
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.system.system import System


@dataclass(frozen=True, kw_only=True)
class SystemOptions(RuntimeConfig):
    """What the commands that run a system on a text have in common."""

    system: Path
    """The system directory. It is not changed."""
    parses: Path | None = None
    """The parses of the source, in CoNLL-U, CoNLL-2009 or Penn brackets, if a feature reads them."""
    parser: str | None = None
    """A parser or a spaCy pipeline to make them with. Unset, it is the one that the system was built
    with, if any."""
    documents: Path | None = None
    """The document id of each source line, for topic features. Unset, each line is its own document."""

    def load_system(self, search: Mapping[str, Any] | None = None) -> System:
        return System.load(
            self.system, device=self.device, threads=self.threads, search=search, parser=self.parser
        )

    def read_annotations(self, system: System, lines: Sequence[str]) -> Annotations:
        """The parses and documents of the source `lines`."""
        language = system.source_tokenizer.language
        return Annotations.read(self.parses, self.documents, lines, language, self.encoding)
