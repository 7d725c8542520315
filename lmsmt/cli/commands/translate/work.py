"""Translating a text block by block. Beside a GPU, other processes tokenise and restore it meanwhile."""

import io
import json
import os
import stat
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

from lmsmt.base.garbage import without_garbage_collection
from lmsmt.base.io.arrivals import blocks_as_they_arrive
from lmsmt.base.io.atomic import open_output
from lmsmt.base.io.text import STANDARD_STREAM, describe, read_lines, require_same_length, stream_lines
from lmsmt.base.parallel.workers import parallel_map
from lmsmt.base.progress import log, progress
from lmsmt.cli.commands.outputs import outputs_of
from lmsmt.cli.commands.translate.options import Config
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import Tokens
from lmsmt.detection.spans import mark
from lmsmt.search.forest.lists import Lists
from lmsmt.search.forest.nbest_file import nbest_lines
from lmsmt.search.forest.translation import Translation
from lmsmt.search.pieces import MAX_SENTENCE_LENGTH, require_translatable
from lmsmt.system.system import System
from lmsmt.tables.align.links import format_links

_LINES_PER_BLOCK = {"cpu": 5000, "cuda": 20_000}
_LINES_PER_FOREST_BLOCK = 50
_TRANSLATIONS_PER_LINE = 20  # A block of longer lists has fewer lines.
_LINES_PER_PART, _MOST_HELPERS = 250, 8
_FEW_CHARACTERS = 100_000  # For fewer, starting helpers takes longer than it saves.

Block = tuple[int, Sequence[Tokens]]
"""The number of a line, and the tokens of the lines from there on."""


@dataclass(frozen=True)
class _Part:
    """Consecutive lines that have been searched."""

    first: int
    sentences: Sequence[Tokens]
    found: Lists | list[list[Translation]]


@dataclass(frozen=True)
class _Written:
    """What a part adds to each output, by the name of its option."""

    texts: dict[str, str]
    lines: int
    copied: int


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
    nbest, device = (config.nbest or 100) if config.nbest_output else 1, system.decoder.device
    size = _LINES_PER_BLOCK[device.type]
    size = min(size, size * _TRANSLATIONS_PER_LINE // nbest + 1)
    size = _LINES_PER_FOREST_BLOCK if "forest_output" in streams else size
    lines, helpers = stream_lines(config.input, config.encoding), 1
    if _is_pipe(config) and not (config.parses or config.documents or config.shards > 1):
        blocks = _blocks_of_pipe(config, system, lines, size)
    else:
        text = list(lines)
        if (
            device.type != "cpu" and sum(map(len, text)) > _FEW_CHARACTERS
        ):  # On a CPU the search has all cores.
            helpers = min(system.decoder.threads, _MOST_HELPERS)
        blocks = _blocks_of_file(config, system, text, size, helpers)

    done = copied = 0
    parts = (part for block in blocks for part in _search(config, system, block, nbest, streams))
    with closing(blocks), _map(partial(_restore, system, list(streams)), parts, helpers) as results:
        for written in results:
            for name, stream in streams.items():
                stream.write(written.texts[name])
                stream.flush()
            done, copied = done + written.lines, copied + written.copied
    log.info("Translated %d lines; %d unknown words were copied through.", done, copied)


def _map(
    job: Callable[[Any], Any], items: Iterable[Any], helpers: int
) -> AbstractContextManager[Iterator[Any]]:
    """`parallel_map`, which would take the threads of a search that runs while there are no helpers."""
    return parallel_map(job, items, helpers) if helpers > 1 else nullcontext(map(job, items))


def _search(
    config: Config, system: System, block: Block, nbest: int, streams: dict[str, TextIO]
) -> Iterator[_Part]:
    """Do all that needs the device. Forests are written at once."""
    (first, sentences), trees = block, "tree_output" in streams
    if "forest_output" in streams:
        for number, pieces in enumerate(system.decoder.forests(sentences), first):
            line = json.dumps({"id": number, "pieces": pieces}, ensure_ascii=False)
            print(line, file=streams["forest_output"])
    if config.mark_errors:
        yield _Part(first, sentences, system.decode(sentences, nbest, trees, doubts=True))
        return
    lists = system.lists(sentences, nbest, trees)
    for start in range(0, len(sentences), _LINES_PER_PART):
        rows = range(len(sentences))[start : start + _LINES_PER_PART]
        yield _Part(first + start, sentences[start : rows.stop], lists.select(rows))


def _restore(system: System, names: list[str], part: _Part) -> _Written:
    if names == ["output"] and isinstance(part.found, Lists):
        lines, copied = system.finish(part.sentences, part.found)
        return _Written({"output": "".join(f"{line}\n" for line in lines)}, len(lines), copied)
    found, streams = part.found, {name: io.StringIO(newline="") for name in names}
    lists = system.spell(part.sentences, found, "tree_output" in names) if isinstance(found, Lists) else found
    for number, translations in enumerate(lists, part.first):
        _write(streams, system, number, translations)
    texts = {name: stream.getvalue() for name, stream in streams.items()}
    return _Written(texts, len(lists), sum(best.copied for best, *_ in lists))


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


def _is_pipe(config: Config) -> bool:
    return str(config.input) == STANDARD_STREAM and not stat.S_ISREG(os.fstat(sys.stdin.fileno()).st_mode)


def _blocks_of_pipe(
    config: Config, system: System, lines: Iterable[str], size: int
) -> Generator[Block, None, None]:
    first = 0
    for block in blocks_as_they_arrive(lines, size):
        tokens = [_tokenize(config, system, number, line) for number, line in enumerate(block, first)]
        yield first, system.annotate(tokens, Annotations())
        first += len(block)


def _blocks_of_file(
    config: Config, system: System, text: list[str], size: int, helpers: int
) -> Generator[Block, None, None]:
    def tokenize(rows: range) -> list[Tokens]:
        return [_tokenize(config, system, row, text[row]) for row in rows]

    for row, line in enumerate(text):  # A line that is too long is refused before any work.
        if 4 * len(line) > MAX_SENTENCE_LENGTH:
            _tokenize(config, system, row, line)
    own, annotations = config.own_lines(len(text)), config.read_annotations(system, text)
    needs_all = bool(config.parses or config.documents)  # They are checked and attached as a whole.
    rows = range(len(text)) if needs_all else own
    parts = [rows[start : start + _LINES_PER_PART] for start in range(0, len(rows), _LINES_PER_PART)]
    with _map(tokenize, parts, helpers) as results:
        sentences: Iterator[Tokens] = chain.from_iterable(results)
        if needs_all:
            sentences = iter(system.annotate(list(sentences), annotations)[own.start : own.stop])
        for first in progress(own[::size], "Input", "block"):
            with without_garbage_collection():
                block = list(islice(sentences, size))
            yield first, block if needs_all else system.annotate(block, annotations)


def _tokenize(config: Config, system: System, row: int, line: str) -> Tokens:
    tokens = system.words_of(line)
    if len(tokens) > MAX_SENTENCE_LENGTH:
        require_translatable(tokens, f"{describe(config.input)}, line {row + 1},")
    return tokens


def _write(
    streams: Mapping[str, TextIO], system: System, number: int, translations: list[Translation]
) -> None:
    best = translations[0] if translations else Translation((), 0.0, {}, [])
    text = system.text(best)
    print(mark(text, best.words, best.suspected) if best.suspected else text, file=streams["output"])
    if "nbest_output" in streams:
        streams["nbest_output"].writelines(f"{line}\n" for line in nbest_lines(number, translations))
    if "alignment_output" in streams:
        print(format_links(best.links), file=streams["alignment_output"])
    if "tree_output" in streams:
        print(best.tree if best.words else "", file=streams["tree_output"])
