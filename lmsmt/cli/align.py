"""`lmsmt align`"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lmsmt.align.links import format_links
from lmsmt.corpus.bitext import CleaningConfig, ParallelText
from lmsmt.io.atomic import open_output
from lmsmt.io.compression import COMPRESSIONS
from lmsmt.io.errors import require
from lmsmt.io.settings import build_named
from lmsmt.io.text import STANDARD_STREAM, split_tokens
from lmsmt.pipeline.corpus_stages import ALIGNERS, align_tokens
from lmsmt.pipeline.runtime import RuntimeConfig


@dataclass(frozen=True, kw_only=True)
class Config(RuntimeConfig):
    """Align the words of tokenised parallel text. A skipped pair gets an empty line."""

    source: Path
    """The source text."""
    target: Path
    """The target text."""
    output: Path = Path(STANDARD_STREAM)
    """The links, in Pharaoh format: source position first, from 0."""
    aligner: dict[str, Any] = field(metadata={"choices": ALIGNERS})
    cleaning: CleaningConfig = field(default_factory=lambda: CleaningConfig(max_length=250))
    languages: list[str] = field(default_factory=list)
    """The codes of both, as [de,en], for stemming. Unset, they are the suffixes of the files."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(len(self.languages) in (0, 2), "Give two languages, as in languages=[de,en].")


def main(config: Config) -> None:
    aligner = build_named("aligner", ALIGNERS, config.aligner)
    text = ParallelText.read(config.source, [config.target], config.encoding)
    source, target = ([split_tokens(line) for line in side] for side in (text.source, text.target))
    languages = config.languages or [_suffix(path) for path in (config.source, config.target)]
    with open_output(config.output) as output:
        kept, pairs, _ = align_tokens(source, target, aligner, config.cleaning, config, languages)
        links = dict(zip(kept, pairs.links.tolist(), strict=True))
        output.writelines(format_links(links.get(line, [])) + "\n" for line in range(len(source)))


def _suffix(path: Path) -> str:
    return (path.with_suffix("") if path.suffix in COMPRESSIONS else path).suffix.lstrip(".")
