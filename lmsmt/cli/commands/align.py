"""`lmsmt align`"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import open_output
from lmsmt.base.io.text import STANDARD_STREAM, split_tokens
from lmsmt.corpus.bitext import CleaningConfig, ParallelText
from lmsmt.corpus.readers.request import Request, uncompressed_name
from lmsmt.experiment.stages.alignment import ALIGNERS, align_tokens
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.tables.align.links import format_links


@dataclass(frozen=True, kw_only=True)
class Config(RuntimeConfig):
    """Align the words of tokenised parallel text. A skipped pair gets an empty line."""

    input: Path | None = None
    """One file with both languages, as ||| bitext or in any other format of a corpus."""
    columns: list[str] = field(default_factory=list)
    """Its source and target column, as [A,B], by name or by number from 1. Unset, they are found."""
    source: Path | None = None
    """The source text, in place of input. Without target, it is read as input is."""
    target: Path | None = None
    """The target text."""
    output: Path = Path(STANDARD_STREAM)
    """The links, in Pharaoh format: source position first, from 0."""
    aligner: dict[str, Any] = field(metadata={"choices": ALIGNERS})
    cleaning: CleaningConfig = field(default_factory=lambda: CleaningConfig(max_length=250))
    languages: list[str] = field(default_factory=list)
    """The codes of both, as [de,en], for stemming and to find columns. Unset, the files' suffixes."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(len(self.languages) in (0, 2), "Give two languages, as in languages=[de,en].")
        require(
            bool(self.input) != bool(self.source) and not (self.input and self.target),
            "Give either source= and target=, or one file with both languages as input=.",
        )
        require(not (self.columns and self.target), "columns= is for one file with both languages. Drop it.")

    def check_choices(self) -> None:
        super().check_choices()
        ALIGNERS.build(self.aligner)


def main(config: Config) -> None:
    aligner = ALIGNERS.build(config.aligner)
    text, languages = _read(config)
    source, target = ([split_tokens(line) for line in side] for side in (text.source, text.target))
    with open_output(config.output) as output:
        kept, pairs, _ = align_tokens(source, target, aligner, config.cleaning, config, languages)
        links = dict(zip(kept, pairs.links.tolist(), strict=True))
        output.writelines(format_links(links.get(line, [])) + "\n" for line in range(len(source)))


def _read(config: Config) -> tuple[ParallelText, list[str]]:
    """The text, and the codes of its languages, which are blank if nothing tells them."""
    path = config.input or config.source
    assert path
    if config.target is None:
        request = Request(path, config.languages, config.encoding, config.columns)
        return ParallelText.read_file(request), config.languages or ["", ""]
    suffixes = [uncompressed_name(each).suffix.lstrip(".") for each in (path, config.target)]
    return ParallelText.read(path, [config.target], config.encoding), config.languages or suffixes
