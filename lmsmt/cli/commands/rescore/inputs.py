"""The files that `lmsmt rescore` reads for one set of sentences."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain, groupby
from pathlib import Path

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.text import describe
from lmsmt.base.progress import log
from lmsmt.cli.commands.rescore.lists import open_lists, read_pseudo_references, require_covering
from lmsmt.cli.commands.rescore.options import ListFiles, RescoreConfig
from lmsmt.cli.commands.rescore.spelling import Spelling, Style
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.plain import joined_pieces
from lmsmt.corpus.readers.markup import evaluation_sets as sets
from lmsmt.metrics import ReferenceSet
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.metrics.utility import Utility
from lmsmt.rescoring.companions import require_id_below, require_links_within, with_scores
from lmsmt.rescoring.entry_store import EntryStore
from lmsmt.rescoring.pooling import ORIGIN, by_rank, with_relative_totals
from lmsmt.rescoring.reading import Entry, read_entries
from lmsmt.rescoring.risk import Risk
from lmsmt.rescoring.scoring import MAX_LENGTH, Lists
from lmsmt.search.forest.translation import Translation
from lmsmt.search.pieces import require_translatable
from lmsmt.system.system import System

LIST_TOTAL = "list_total"
"""The column of the total that an entry came with. It stands in for all that the list does not spell out."""
INPUT = "input_"
"""What the columns of an alternative input start with."""
NO_SOURCE = (".",)
"""What features get in the place of a source that is not given."""

_MAX_SENTENCES = 10_000_000  # Ids may have gaps, and each gap costs memory.
_ENTRIES_AT_ONCE = 30_000


@dataclass(frozen=True)
class Sources:
    """The inputs that were translated. Several may be alternatives for one sentence."""

    lines: list[str]
    style: Style
    tokens: Sequence[Tokens]
    annotations: Annotations
    sentence: Sequence[int]
    scores: Sequence[dict[str, list[float]]]

    @classmethod
    def read(cls, path: Path, files: ListFiles, config: RescoreConfig, system: System | None) -> "Sources":
        if config.alternatives:
            entries = read_entries(path, config.encoding)
            lines = [" ".join(each.translation.words) for each in entries]
            sentence, own = [each.sentence for each in entries], _input_scores(entries)
            _require_few(path, max(sentence))
        else:
            lines, *_ = sets.read_segments(path, sets.SOURCE, config.encoding)
            sentence, own = list(range(len(lines))), [{}] * len(lines)
        require(any(lines), f"{describe(path)} has no text. Check the path.")
        style = Style.of(lines, system.source_tokenizer.language if system else "")
        annotations = Annotations.read(files.parses, files.documents, lines, style.language, config.encoding)
        if system and system.source_tokenizer.reads_raw_text:
            lines = list(map(joined_pieces, lines))
        tokens = annotations.attach(list(map(system.words_of if system else style.words, lines)))
        for number, each in enumerate(tokens, 1):
            require_translatable(each, f"{describe(path)}, input {number},")
        return cls(lines, style, tokens, annotations, sentence, own)

    def of_sentences(self) -> list[str]:
        """The first input of each sentence, for a metric that reads the source."""
        first = dict(zip(reversed(self.sentence), reversed(self.lines), strict=True))
        return [first.get(sentence, "") for sentence in range(max(self.sentence) + 1)]

    @classmethod
    def missing(cls, count: int) -> "Sources":
        """Placeholders for `count` sentences whose source is not given."""
        return cls([""] * count, Style.of([]), [NO_SOURCE] * count, Annotations(), range(count), [{}] * count)


@dataclass(frozen=True)
class Block:
    """Consecutive sentences, and the rows of the inputs that belong to them."""

    sentences: range
    rows: list[int]


@dataclass(frozen=True)
class Inputs:
    """Sources with their lists and references."""

    sources: Sources
    store: EntryStore | None  # None if they are still to be translated.
    spelling: Spelling
    references: ReferenceSet | None
    pseudo_references: list[list[str]] | None
    is_pooled: bool

    @classmethod
    def read(cls, files: ListFiles, config: RescoreConfig, system: System | None) -> "Inputs":
        sources = Sources.read(files.source, files, config, system) if files.source else None
        references = [
            (path, lines)
            for path in files.reference
            for lines in sets.read_segments(path, sets.REFERENCE, config.encoding)
        ]
        texts = [lines for _, lines in references]
        count = max(sources.sentence) + 1 if sources else len(texts[0]) if texts else None
        for path, text in references:
            require(
                len(text) == count,
                f"{describe(files.source or files.reference[0])} has {count} sentences but "
                f"{describe(path)} has "
                f"{len(text)} lines. Give one reference line for each sentence.",
            )
        store, spelling = None, Spelling.of([], [], system, retokenize=False)
        if config.list_count:
            count = len(sources.lines) if sources else count
            store, spelling = _read_lists(files, config, system, sources, count, texts[0] if texts else [])
            sources = sources or Sources.missing(count or max(store.sizes) + 1)
            if not config.generate:
                _warn_of_gaps(sources, store, config.first_id)
        assert sources
        plain = sources.of_sentences() if files.source else None
        pseudo_references = None
        if samples := files.pseudo_references:
            pseudo_references = read_pseudo_references(
                samples, config, max(sources.sentence) + 1, system, spelling
            )
            rows = (
                store.sizes
                if store and not config.generate
                else (at for at, line in enumerate(sources.lines) if line)
            )
            require_covering(samples, pseudo_references, (sources.sentence[row] for row in rows))
        scored = spelling.references(texts, plain) if texts else None
        return cls(sources, store, spelling, scored, pseudo_references, config.is_pooled)

    def risk(self, metric: str, config: RescoreConfig) -> Risk:
        """What holds the entries against each other by the `metric` of that name."""
        kind, sources = METRIC_TYPES.find(metric), self.sources.of_sentences() if config.source else None
        kind.require_source(sources)
        tokenize = (self.references or self.spelling.references([[""]], None)).tokenize
        return Risk(
            Utility(kind, tokenize, config.aggregate), self.spelling.scored, sources, self.pseudo_references
        )

    def blocks(self, size: int) -> Iterator[Block]:
        """The sentences in blocks of as many as memory allows.

        `size` is the length of the lists, if they are still to be made.
        """
        rows: list[list[int]] = [[] for _ in range(max(self.sources.sentence) + 1)]
        for row, sentence in enumerate(self.sources.sentence):
            rows[sentence].append(row)
        sizes = (1 + sum(self.store.sizes[row] if self.store else size for row in own) for own in rows)
        start = 0
        for _, group in groupby(end // _ENTRIES_AT_ONCE for end in accumulate(sizes)):
            end = start + len(list(group))
            yield Block(range(start, end), list(chain.from_iterable(rows[start:end])))
            start = end

    def lists(self, block: Block) -> Lists:
        """The entries of each input of `block`, best first.

        If the file gives no totals, an entry's total is minus the log of its rank.
        """
        assert self.store
        lists = []
        for row in block.rows:
            found = [self.spelling.entry(self.sources.tokens[row], each) for each in self.store[row]]
            if self.is_pooled:
                found = with_relative_totals(found)
            elif not self.store.has_totals:
                found = by_rank(found)
            lists.append(sorted(found, key=lambda each: -each.score))
        return lists

    def by_sentence(self, block: Block, lists: Lists) -> Lists:
        """The entries of each sentence, from all its inputs. One that has none gets an empty translation."""
        merged: dict[int, list[Translation]] = {sentence: [] for sentence in block.sentences}
        for row, found in zip(block.rows, lists, strict=True):
            merged[self.sources.sentence[row]] += [
                replace(
                    each, features=each.features | self.sources.scores[row] | {LIST_TOTAL: self._total(each)}
                )
                for each in found
            ]
        return [found or [Translation((), 0.0, {}, [])] for found in merged.values()]

    def _total(self, entry: Translation) -> list[float]:
        """The column of the total. Each list of a pool has its own scale, and so its own value there."""
        return (
            [0 + entry.score * each for each in entry.features[ORIGIN]] if self.is_pooled else [entry.score]
        )


def _read_lists(
    files: ListFiles,
    config: RescoreConfig,
    system: System | None,
    sources: Sources | None,
    count: int | None,
    references: Sequence[str],
) -> tuple[EntryStore, Spelling]:
    """The checked entries of all files of lists, and how they are written."""
    opened = open_lists(files, config, count, system.target_tokenizer.language if system else "")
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


def _warn_of_gaps(sources: Sources, store: EntryStore, first_id: int | None) -> None:
    count = max(sources.sentence) + 1
    if missing := count - len({sources.sentence[row] for row in store.sizes}):
        first = min(store.sizes) + (first_id or 0)
        hint = f" If the ids count from {first}, give first_id={first}." * (0 not in store.sizes)
        log.warning("%d of %d sentences have no entry, and stay empty.%s", missing, count, hint)


def _input_scores(entries: Sequence[Entry]) -> list[dict[str, list[float]]]:
    """The feature values of each alternative input, and its total if any has one, as columns."""
    totals = any(each.translation.score for each in entries)
    return [
        {INPUT + name: values for name, values in each.translation.features.items()}
        | ({f"{INPUT}total": [each.translation.score]} if totals else {})
        for each in entries
    ]


def _require_few(path: Path, sentence: int) -> None:
    require(sentence < _MAX_SENTENCES, f"{describe(path)} has the id {sentence}. Count sentences from 0.")


def _checked(
    entries: Iterable[Entry], path: Path, sources: Sources | None, count: int | None, keeps_links: bool
) -> Iterator[Entry]:
    """`entries`, with their ids and lengths checked. Their links are checked too, or else dropped."""
    for entry in entries:
        if count:
            require_id_below(count, entry, path, "the source" if sources else "the reference")
        elif entry.sentence >= _MAX_SENTENCES:
            _require_few(path, entry.sentence)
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
