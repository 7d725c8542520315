"""`lmsmt translate`: translating text with a system."""

import json
import os
import stat
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.io.arrivals import blocks_as_they_arrive
from lmsmt.base.io.atomic import open_output
from lmsmt.base.io.text import STANDARD_STREAM, describe, read_lines, require_same_length, stream_lines
from lmsmt.base.progress import log, progress
from lmsmt.cli.commands.outputs import outputs_of
from lmsmt.cli.commands.system_options import SystemOptions
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import Tokens
from lmsmt.detection.spans import mark
from lmsmt.search.config import SearchConfig, require_list_size
from lmsmt.search.forest.nbest_file import nbest_lines
from lmsmt.search.forest.translation import Translation
from lmsmt.search.pieces import require_translatable
from lmsmt.system.system import System
from lmsmt.tables.align.links import format_links

_LINES_PER_BLOCK = 5000
_FORESTS_PER_BLOCK = 50
_TRANSLATIONS_PER_BLOCK = 100_000


@dataclass(frozen=True, kw_only=True)
class Config(SystemOptions):
    """Translate text, one line out for each line in."""

    input: Path = Path(STANDARD_STREAM)
    """The text, written as the training text was. A pipe is answered line by line."""
    output: Path = Path(STANDARD_STREAM)
    """The translations."""
    nbest: int | None = None
    """How many distinct translations of each line go to nbest_output. Unset, 100."""
    nbest_output: Path | None = None
    """N-best lists in Moses' format, with word links."""
    alignment_output: Path | None = None
    """The word links of each best translation, in Pharaoh format."""
    tree_output: Path | None = None
    """The BTG tree of each best translation."""
    forest_output: Path | None = None
    """The pruned forest of each line, as JSON lines."""
    mark_errors: bool = False
    """Put doubtful words between ⟦ and ⟧."""
    detector: Path | None = None
    """For mark_errors, a directory from lmsmt detect-errors. Unset, the system's own, or posteriors."""
    reference: Path | None = None
    """Forced decoding: derive these translations. A line that cannot be derived stays empty."""
    shards: int = 1
    """Cut the input into this many runs of lines, each for a job of its own."""
    shard: int | None = None
    """The one to translate, from 0. Joined in order, the outputs of all are those of the whole input."""
    search: dict[str, Any] = field(default_factory=dict, metadata={"overrides": SearchConfig})
    """Changes to the search options that the system stores."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_list_size(1, nbest=self.nbest)
        require(
            self.nbest in (None, 1) or bool(self.nbest_output),
            "nbest= needs a file to write: nbest_output=FILE.",
        )
        require(
            not (self.reference and (self.forest_output or (self.nbest or 1) > 1)),
            "Forced decoding gives one derivation and no forest. Drop nbest= and forest_output=.",
        )
        require(
            not (self.reference and self.mark_errors), "Forced decoding marks no errors. Drop one of the two."
        )
        require(
            self.mark_errors or not self.detector, "detector= is for marking words. Add mark_errors=true."
        )
        require_at_least(1, shards=self.shards)
        require(
            self.shard in range(self.shards) or (self.shard, self.shards) == (None, 1),
            f"Give shards=N with a shard= from 0 to N - 1, not shards={self.shards} with shard={self.shard}.",
        )

    def own_lines(self, count: int) -> range:
        """The numbers of this shard's lines, among the `count` of the input."""
        shard = self.shard or 0
        return range(count * shard // self.shards, count * (shard + 1) // self.shards)


def main(config: Config) -> None:
    system = config.load_system(config.search).with_detector(config.detector)
    system.check_annotations(bool(config.parses), bool(config.documents))
    with ExitStack() as stack:
        streams = {name: stack.enter_context(open_output(path)) for name, path in outputs_of(config).items()}
        if config.reference:
            _force(config, config.reference, system, streams)
        else:
            _translate(config, system, streams)


def _translate(config: Config, system: System, streams: dict[str, TextIO]) -> None:
    nbest = (config.nbest or 100) if config.nbest_output else 1
    size = (
        _FORESTS_PER_BLOCK
        if "forest_output" in streams
        else min(_LINES_PER_BLOCK, _TRANSLATIONS_PER_BLOCK // nbest + 1)
    )
    done = copied = 0
    for first, block in _blocks(config, system, size):
        if "forest_output" in streams:
            for number, pieces in enumerate(system.decoder.forests(block), first):
                line = json.dumps({"id": number, "pieces": pieces}, ensure_ascii=False)
                print(line, file=streams["forest_output"])
        lists = system.decode(block, nbest, trees="tree_output" in streams, doubts=config.mark_errors)
        for number, translations in enumerate(lists, first):
            _write(streams, system, number, translations)
            done, copied = done + 1, copied + translations[0].copied
        for stream in streams.values():
            stream.flush()
    log.info("Translated %d lines; %d unknown words were copied through.", done, copied)


def _force(config: Config, reference: Path, system: System, streams: dict[str, TextIO]) -> None:
    sentences, references = (read_lines(path, config.encoding) for path in (config.input, reference))
    require_same_length(config.input, sentences, reference, references)
    sources = system.tokenize_all(sentences, config.read_annotations(system, sentences))
    own = config.own_lines(len(sentences))
    derived = system.derive(
        sources[own.start : own.stop], references[own.start : own.stop], "tree_output" in streams
    )
    for number, translation in zip(own, derived, strict=True):
        _write(streams, system, number, [translation] if translation else [])
    log.info("Derived %d of %d references.", len(derived) - derived.count(None), len(derived))


def _blocks(config: Config, system: System, size: int) -> Iterator[tuple[int, Sequence[Tokens]]]:
    """Tokenised lines, with the number of the first. A file is read whole, to refuse a bad line at once."""
    number = 0

    def tokenize(line: str) -> Tokens:
        nonlocal number
        number += 1
        tokens = system.words_of(line)
        require_translatable(tokens, f"{describe(config.input)}, line {number},")
        return tokens

    lines = stream_lines(config.input, config.encoding)
    is_pipe = str(config.input) == STANDARD_STREAM and not stat.S_ISREG(os.fstat(sys.stdin.fileno()).st_mode)
    if is_pipe and not (config.parses or config.documents or config.shards > 1):
        for block in blocks_as_they_arrive(lines, size):
            yield number, system.annotate(list(map(tokenize, block)), Annotations())
    else:
        text = list(lines)
        sentences = system.annotate(list(map(tokenize, text)), config.read_annotations(system, text))
        own = config.own_lines(len(sentences))
        for start in progress(own[::size], "Input", "block"):
            yield start, sentences[start : min(start + size, own.stop)]


def _write(streams: dict[str, TextIO], system: System, number: int, translations: list[Translation]) -> None:
    best = translations[0] if translations else Translation((), 0.0, {}, [])
    text = system.text(best)
    print(mark(text, best.words, best.suspected) if best.suspected else text, file=streams["output"])
    if "nbest_output" in streams:
        streams["nbest_output"].writelines(f"{line}\n" for line in nbest_lines(number, translations))
    if "alignment_output" in streams:
        print(format_links(best.links), file=streams["alignment_output"])
    if "tree_output" in streams:
        print(best.tree if best.words else "", file=streams["tree_output"])
