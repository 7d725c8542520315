"""Reading the files of lists for `lmsmt rescore`: one alone, several as a pool, or the pseudo-references."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

from lmsmt.base.errors import require
from lmsmt.base.io.text import describe
from lmsmt.cli.commands.rescore.options import ListFiles, RescoreConfig
from lmsmt.cli.commands.rescore.spelling import SAMPLE, Spelling, Style
from lmsmt.corpus.tokenizers.forms import UnicodeForm
from lmsmt.rescoring.companions import require_id_below
from lmsmt.rescoring.pooling import for_pool, shared_columns
from lmsmt.rescoring.reading import Entry, ListLayout, stream_entries
from lmsmt.search.forest.translation import Translation
from lmsmt.system.system import System


@dataclass(frozen=True)
class ListFile:
    """A file that is being read. Its first entries tell how it is written, and the others still stream."""

    path: Path
    head: list[Entry]
    rest: Iterable[Entry]
    form: UnicodeForm

    @classmethod
    def open(cls, path: Path, encoding: str | None, layout: ListLayout) -> "ListFile":
        entries = stream_entries(path, encoding, layout)
        head = list(islice(entries, SAMPLE))
        return cls(path, head, entries, UnicodeForm.of(layout.first_lines))

    def __iter__(self) -> Iterator[Entry]:
        return chain(self.head, self.rest)

    @property
    def sample(self) -> list[Translation]:
        """The translations of the first entries."""
        return [each.translation for each in self.head]


def open_lists(files: ListFiles, config: RescoreConfig, count: int | None, language: str) -> list[ListFile]:
    """The files of `nbest_input` for `count` sentences. Those of a pool are made to be written alike."""
    # Without a source or references, the plain outputs in a pool have one line for each sentence.
    layouts = (
        ListLayout(config.nbest, count, config.costs, config.first_id, config.is_pooled)
        for _ in files.nbest_input
    )
    opened = [
        ListFile.open(path, config.encoding, layout)
        for path, layout in zip(files.nbest_input, layouts, strict=True)
    ]
    if not config.is_pooled:
        return opened
    columns = () if config.generate else shared_columns([each.sample[0] for each in opened])
    are_tokenized = [
        Style.of([" ".join(entry.words) for entry in each.sample]).is_tokenized for each in opened
    ]
    stay_tokenized = all(are_tokenized) and not config.generate
    pool = []
    for place, (each, is_tokenized) in enumerate(zip(opened, are_tokenized, strict=True)):
        how = place, config.list_count, columns, language if is_tokenized and not stay_tokenized else None
        pool.append(replace(each, head=list(for_pool(each.head, *how)), rest=for_pool(each.rest, *how)))
    return pool


def read_pseudo_references(
    path: Path, config: RescoreConfig, count: int, system: System | None, spelling: Spelling
) -> list[list[str]]:
    """The finished text of each sentence's pseudo-references, tokenised only if the entries' is."""
    file = ListFile.open(path, config.encoding, ListLayout(sentences=count, first_id=config.first_id))
    own = replace(
        Spelling.of(file.sample, [], system, config.retokenize), of_references=spelling.scored_style
    )
    found: list[list[str]] = [[] for _ in range(count)]
    for entry in file:
        require_id_below(count, entry, path, "nbest_input")
        found[entry.sentence].append(
            own.scored(entry.translation if own.is_systems else own.entry((), entry.translation))
        )
    return found


def require_covering(
    path: Path, pseudo_references: Sequence[Sequence[str]], sentences: Iterable[int]
) -> None:
    """Refuse pseudo-references that leave out one of the `sentences` that have a list."""
    bare = min((each for each in sentences if not pseudo_references[each]), default=None)
    require(bare is None, f"{describe(path)} has no entry for sentence {bare}. Give every sentence some.")
