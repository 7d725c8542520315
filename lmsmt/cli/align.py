"""`lmsmt align`"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lmsmt.align.aligner import align
from lmsmt.align.links import format_links
from lmsmt.corpus.bitext import CleaningConfig, ParallelText, encode_bitext
from lmsmt.io.atomic import open_output
from lmsmt.io.settings import build_named
from lmsmt.io.text import STANDARD_STREAM, split_tokens
from lmsmt.pipeline.corpus_stages import ALIGNERS, select_pairs
from lmsmt.pipeline.runtime import RuntimeConfig, choose_device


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


def main(config: Config) -> None:
    aligner = build_named("aligner", ALIGNERS, config.aligner)
    text = ParallelText.read(config.source, [config.target], config.encoding)
    source, target = ([split_tokens(line) for line in side] for side in (text.source, text.target))
    kept, _ = select_pairs(source, target, config.cleaning)
    with open_output(config.output) as output:
        bitext, vocabularies = encode_bitext([source[line] for line in kept], [target[line] for line in kept])
        links = dict(
            zip(
                kept, align(bitext, vocabularies, aligner, choose_device(config.device)).tolist(), strict=True
            )
        )
        output.writelines(format_links(links.get(line, [])) + "\n" for line in range(len(source)))
