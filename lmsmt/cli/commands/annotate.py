"""`lmsmt annotate`: parsing text."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from lmsmt.base.errors import require, require_choice
from lmsmt.base.io.atomic import open_output
from lmsmt.base.io.text import STANDARD_STREAM, read_lines
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.corpus.syntax.conll import format_sentence, read_treebank
from lmsmt.corpus.syntax.dependencies import Word
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.models.parsing.opening import open_parser
from lmsmt.models.parsing.trained import TrainedParser
from lmsmt.system.manifest import Manifest, stage_path
from lmsmt.system.runtime import RuntimeConfig


@dataclass(frozen=True, kw_only=True)
class Config(RuntimeConfig):
    """Parse text, one sentence on each line."""

    parser: str
    """A directory from lmsmt train-parser, or a spaCy pipeline: an installed package, as ja_ginza, or
    a directory."""
    input: Path = Path(STANDARD_STREAM)
    """The text."""
    output: Path = Path(STANDARD_STREAM)
    """The parses of the text, in CoNLL-U."""
    raw: bool = False
    """Let the parser cut the text into words. Otherwise spaces part the tokens."""
    system: Path | None = None
    """Parse the tokens that this system makes of the text."""
    side: str = "source"
    """source or target: which of that system's languages the text is in."""
    treebank: Path | None = None
    """Parse the words of this CoNLL-U file, in the place of input."""
    keep_tags: bool = False
    """Take that file's tags too, for a parser whose scores are templates."""
    tokens_output: Path | None = None
    """The text in the tokens of the parses, to train on with data.tokenizer=none."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(not (self.raw and self.system), "raw=true and system= each choose the tokens. Drop one.")
        require_choice("side", self.side, ("source", "target"))
        require(
            bool(self.system) or self.side == "source", "side= chooses a tokeniser of system=. Give that."
        )
        require(
            not (self.treebank and (self.raw or self.system or self.input != Config.input)),
            "treebank= gives the words. Drop input=, raw= and system=.",
        )
        require(
            bool(self.treebank) or not self.keep_tags, "keep_tags= takes the tags of treebank=. Give that."
        )


def main(config: Config) -> None:
    with ExitStack() as stack:
        output = stack.enter_context(open_output(config.output))
        text = stack.enter_context(open_output(config.tokens_output)) if config.tokens_output else None
        for number, (tokens, words) in enumerate(zip(*_parsed(config), strict=True), 1):
            output.write(format_sentence(number, words))
            if text:
                print(*([word.form for word in words] or tokens), file=text)


def _parsed(config: Config) -> tuple[list[list[str]], list[list[Word]]]:
    """The tokens of each sentence, and its words if it could be parsed."""
    tokenizer, parser = Tokenizer(""), open_parser(config.parser, choose_device(config.device))
    if config.treebank:
        treebank = read_treebank(config.treebank, config.encoding)
        sentences = [[word.form for word in words] for words in treebank]
        if config.keep_tags and isinstance(parser, TrainedParser):
            return sentences, parser.parse_tagged(treebank)
        require(not config.keep_tags, "A spaCy pipeline sets its own tags. Drop keep_tags=.")
        return sentences, parser.parse_tokens(sentences)
    if config.system:
        tokenizer = Tokenizer.load(
            stage_path(config.system, Manifest.read(config.system).corpus) / config.side
        )
    lines = read_lines(config.input, config.encoding)
    sentences = list(map(tokenizer.tokenize, lines))
    return sentences, parser.dependencies_of_text(lines) if config.raw else parser.dependencies(
        sentences, tokenizer
    )
