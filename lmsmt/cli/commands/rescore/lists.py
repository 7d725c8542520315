"""Reading the files of lists for `lmsmt rescore`: one alone, several as a pool, or the pseudo-references."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.text import describe
from lmsmt.base.progress import log
from lmsmt.cli.commands.rescore.options import ListFiles, RescoreConfig
from lmsmt.cli.commands.rescore.sources import MAX_SENTENCES, Sources, require_few
from lmsmt.cli.commands.rescore.spelling import SAMPLE, Spelling, Style
from lmsmt.corpus.tokenizers.forms import UnicodeForm
from lmsmt.rescoring.companions import require_id_below, require_links_within, with_scores
from lmsmt.rescoring.entry_store import EntryStore
from lmsmt.rescoring.pooling import for_pool, shared_columns
from lmsmt.rescoring.reading import Entry, ListLayout, stream_entries
from lmsmt.rescoring.scoring import MAX_LENGTH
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


def _open_lists(files: ListFiles, config: RescoreConfig, count: int | None, language: str) -> list[ListFile]:
    """The files of `nbest_input` for `count` sentences. Those of a pool are made to be written alike."""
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


def read_lists(
    files: ListFiles,
    config: RescoreConfig,
    system: System | None,
    sources: Sources | None,
    count: int | None,
    references: Sequence[str],
) -> tuple[EntryStore, Spelling]:
    """The checked entries of all files of lists, and how they are written."""
    opened = _open_lists(files, config, count, system.target_tokenizer.language if system else "")
    is_text = config.is_pooled or bool(config.generate)
    sample = [entry for each in opened for entry in each.sample]
    spelling = Spelling.of(sample, references, system, is_text or config.retokenize)
    keeps_links = bool(sources) and spelling.is_systems and not config.realign
    lasts = [0] * len(opened)  # The highest id in each file.

    def entries() -> Iterator[Entry]:
        for place, file in enumerate(opened):
            for entry in _checked(file, file.path, sources, count, keeps_links):
                lasts[place] = max(lasts[place], entry.sentence)
                yield entry

    scored = entries()
    for name, column in files.scores.items():
        scored = with_scores(scored, name, column, config.encoding)
    store = EntryStore(scored)
    for file, last in zip(opened, lasts, strict=True):
        require(
            last == lasts[0],
            f"{describe(opened[0].path)} has {lasts[0] + 1} sentences but {describe(file.path)} has "
            f"{last + 1}. Pool the lists of one text.",
        )
    return store, replace(spelling, form=opened[0].form) if opened else spelling


def warn_of_gaps(sources: Sources, store: EntryStore, first_id: int | None) -> None:
    count = max(sources.sentence) + 1
    if missing := count - len({sources.sentence[row] for row in store.sizes}):
        first = min(store.sizes) + (first_id or 0)
        hint = f" If the ids count from {first}, give first_id={first}." * (0 not in store.sizes)
        log.warning("%d of %d sentences have no entry, and stay empty.%s", missing, count, hint)


def _checked(
    entries: Iterable[Entry], path: Path, sources: Sources | None, count: int | None, keeps_links: bool
) -> Iterator[Entry]:
    """`entries`, with their ids and lengths checked. Their links are checked too, or else dropped."""
    for entry in entries:
        if count:
            require_id_below(count, entry, path, "the source" if sources else "the reference")
        elif entry.sentence >= MAX_SENTENCES:
            require_few(path, entry.sentence)
        length = len(sources.tokens[entry.sentence]) if sources else 0
        if (longest := max(length, len(entry.translation.words))) > MAX_LENGTH:
            raise LmsmtError(
                f"{describe(path)}, line {entry.line}: the entry or its source has {longest} tokens, "
                f"and the limit is {MAX_LENGTH}. Put one sentence on each line."
            )
        if keeps_links:
            require_links_within(length, entry, path)
        else:
            entry.translation.links.clear()
        yield entry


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
