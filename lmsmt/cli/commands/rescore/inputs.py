"""The files that `lmsmt rescore` reads for one set of sentences."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, chain, groupby, islice

from lmsmt.base.errors import require
from lmsmt.base.io.text import describe
from lmsmt.cli.commands.rescore.generating import Generator
from lmsmt.cli.commands.rescore.lists import (
    read_lists,
    read_pseudo_references,
    require_covering,
    warn_of_gaps,
)
from lmsmt.cli.commands.rescore.options import ListFiles, RescoreConfig
from lmsmt.cli.commands.rescore.sources import Sources
from lmsmt.cli.commands.rescore.spelling import SAMPLE, Spelling, Style
from lmsmt.corpus.readers.markup import evaluation_sets as sets
from lmsmt.metrics import ReferenceSet
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.metrics.utility import Utility
from lmsmt.rescoring.entry_store import EntryStore
from lmsmt.rescoring.pooling import ORIGIN, by_rank, for_pool, with_relative_totals
from lmsmt.rescoring.risk import Risk
from lmsmt.rescoring.scoring import Lists
from lmsmt.search.forest.translation import Translation
from lmsmt.system.system import System

LIST_TOTAL = "list_total"
"""The column of the total that an entry came with. It stands in for all that the list does not spell out."""
_ENTRIES_AT_ONCE = 30_000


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
            store, spelling = read_lists(files, config, system, sources, count, texts[0] if texts else [])
            sources = sources or Sources.missing(count or max(store.sizes) + 1)
            if not config.generate:
                warn_of_gaps(sources, store, config.first_id)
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
        utility = Utility(kind, tokenize, config.aggregate)
        return Risk(utility, self.spelling.scored, sources, self.pseudo_references, self.is_pooled)

    def with_generated(self, generator: Generator, config: RescoreConfig) -> "Inputs":
        """These inputs, after the generator's entries have joined the store, as the last list of any pool."""
        assert self.store
        entries = generator.entries(list(map(self.sources.style.plain, self.sources.lines)))
        if self.is_pooled:
            self.store.add(for_pool(entries, len(config.nbest_input), config.list_count, (), None))
            return self
        # Without files and references, only these entries can tell how BLEU should cut the text.
        head = list(islice(entries, SAMPLE))
        self.store.add(chain(head, entries))
        style = replace(Style.of([" ".join(each.translation.words) for each in head]), is_tokenized=False)
        return (
            self if self.references else replace(self, spelling=replace(self.spelling, of_references=style))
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
