"""`lmsmt annotate`"""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from lmsmt.corpus.syntax.conll import format_sentence
from lmsmt.corpus.syntax.parser import Parser
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.io.atomic import open_output
from lmsmt.io.errors import require
from lmsmt.io.text import STANDARD_STREAM, read_lines
from lmsmt.system.manifest import Manifest, stage_path
from lmsmt.system.runtime import RuntimeConfig


@dataclass(frozen=True, kw_only=True)
class Config(RuntimeConfig):
    """Parse text with a spaCy pipeline, one sentence on each line. It runs on the CPU."""

    parser: str
    """The pipeline: an installed package, as en_core_web_sm or ja_ginza, or a directory."""
    input: Path = Path(STANDARD_STREAM)
    """The text."""
    output: Path = Path(STANDARD_STREAM)
    """Its parses, in CoNLL-U."""
    raw: bool = False
    """Let the pipeline cut the text into words. Otherwise spaces part the tokens."""
    system: Path | None = None
    """Parse the tokens that this system makes of the text."""
    tokens_output: Path | None = None
    """The text in the tokens of the parses, to train on with data.tokenizer=none."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(not (self.raw and self.system), "raw=true and system= each choose the tokens. Drop one.")


def main(config: Config) -> None:
    tokenizer, parser = Tokenizer(""), Parser(config.parser)
    if config.system:
        tokenizer = Tokenizer.load(stage_path(config.system, Manifest.read(config.system).corpus) / "source")
    lines = read_lines(config.input, config.encoding)
    sentences = list(map(tokenizer.tokenize, lines))
    with ExitStack() as stack:
        output = stack.enter_context(open_output(config.output))
        text = stack.enter_context(open_output(config.tokens_output)) if config.tokens_output else None
        parsed = (
            parser.dependencies_of_text(lines) if config.raw else parser.dependencies(sentences, tokenizer)
        )
        for number, (tokens, words) in enumerate(zip(sentences, parsed, strict=True), 1):
            output.write(format_sentence(number, words))
            if text:
                print(*([word.form for word in words] or tokens), file=text)
