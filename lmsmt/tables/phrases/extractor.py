"""What all phrase extractors have in common, and the extractors by name."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import torch
from torch import Tensor

from lmsmt.base.errors import LmsmtError
from lmsmt.base.io.storage import load_record
from lmsmt.base.registry import Registry
from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import count
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.tables.align.blocks import Blocks
from lmsmt.tables.align.links import AlignedBitext, Link, distinct_positions
from lmsmt.tables.phrases.extract import Occurrences, Transcriber, in_whole_corpus, shard_chunks
from lmsmt.tables.phrases.rules.extract import RuleFinder
from lmsmt.tables.phrases.scoring import PhraseConfig, build_phrase_table
from lmsmt.tables.phrases.stand_ins import SameStandIns
from lmsmt.tables.phrases.table import PhraseTable

_SPANS = "(source start, source end, target start, target end)"


@dataclass(frozen=True)
class ExtractionJob:
    """The training text that a table is made from, on the CPU."""

    versions: list[AlignedBitext]  # The whole text, once with each of its alignments.
    rows: Tensor | None  # (pair,): the pairs to extract from, unless those are all.
    device: torch.device
    alignment: Path  # The aligner's directory.
    has_copies: bool  # Whether the text has stand-ins for protected spans.
    vocabularies: Callable[[], Vocabularies]
    rule_finder: Callable[[], RuleFinder | None]  # For all of `versions`.
    label_names: list[str]

    @cached_property
    def pairs(self) -> AlignedBitext:
        """The chosen pairs, once with each alignment, so that the counts of the alignments add up."""
        chosen = [each if self.rows is None else each[self.rows] for each in self.versions]
        return chosen[0].concatenate(chosen)


@dataclass(frozen=True)
class Extractor(PhraseConfig):
    """Chooses the phrase pairs of a table. Subclass it, and write `extract`.

    Its fields are filled from the options `phrases.*` of the same names.
    """

    needs_parses: ClassVar[bool] = False
    """Whether the job's text comes with the parses of its source."""
    words_per_shard: ClassVar[int | None] = 250_000
    """The size of the parts that processes share out, or None for an extractor that needs the whole text.
    A part has several of the chunks that extraction works in, so none is empty."""
    shard_record: ClassVar[type[Occurrences]] = Occurrences
    """The type of what `occurrences` gives."""

    def extract(self, source: list[str], target: list[str], links: list[Link]) -> Iterable[Sequence[int]]:
        """The phrase pairs of one sentence pair, as `(source start, source end, target start, target end)`.

        Positions count from 0, and an end is the position after the last word.
        """
        raise LmsmtError(f"{type(self).__name__} has no method extract(source, target, links). Write one.")

    def identity(self, options: PhraseConfig) -> PhraseConfig:
        """The part of `options` that the table depends on, for the inputs of its stage."""
        return options

    def table(self, job: ExtractionJob, shards: Sequence[Path] = ()) -> PhraseTable:
        """The scored table. Any `shards` hold the occurrences, which are otherwise found in this process."""
        stored = (load_record(path, self.shard_record) for path in shards)
        return self.scored(job, job.pairs, stored if shards else self.occurrences(job))

    def occurrences(self, job: ExtractionJob, shard: int = 0, shards: int = 1) -> Iterator[Occurrences]:
        """The occurrences of phrase pairs in one of `shards` parts of the text, chunk by chunk."""
        words = job.vocabularies()
        for rows in shard_chunks(job.pairs, shard, shards):
            chunk = job.pairs[rows]
            found = Occurrences.spelt(self.transcriber(chunk), self._blocks(chunk, words))
            yield in_whole_corpus(found, job.pairs, rows)

    def transcriber(self, pairs: AlignedBitext) -> Transcriber:
        """What gives the words, the links and the lexical weights of the extracted blocks of `pairs`."""
        return _LooseTranscriber(pairs)

    def scored(self, job: ExtractionJob, pairs: AlignedBitext, found: Iterable[Occurrences]) -> PhraseTable:
        """The table of the occurrences that were `found` in `pairs`."""
        if job.has_copies:
            found = map(SameStandIns(pairs, job.vocabularies()), found)
        return build_phrase_table(pairs, self, found, self.transcriber(pairs))

    def _blocks(self, pairs: AlignedBitext, words: Vocabularies) -> Blocks:
        """The checked results of `extract` for all `pairs`, less those above `max_length`."""
        sentences = words.source.decode(pairs.source), words.target.decode(pairs.target), pairs.links.tolist()
        spans = Ragged.from_lists(map(self._spans, *sentences), columns=4)
        source, target = (take(side.offsets, spans.rows) for side in (pairs.source, pairs.target))
        starts = torch.stack([source, source, target, target], dim=1)  # (block, 4): those of its sentences
        blocks = Blocks(*(starts + spans.values).T.contiguous())
        return blocks[pick(blocks.source_length.maximum(blocks.target_length) <= self.max_length)]

    def _spans(self, source: list[str], target: list[str], links: list[list[int]]) -> list[tuple[int, ...]]:
        method, sizes = f"{type(self).__name__}.extract", (len(source), len(target))
        found = self.extract(source, target, [(i, j) for i, j in links])
        spans = distinct_positions(found, 4, method, _SPANS)
        for span in spans:
            if not (0 <= span[0] < span[1] <= sizes[0] and 0 <= span[2] < span[3] <= sizes[1]):
                raise LmsmtError(
                    f"{method} gave {span} for a pair of {sizes[0]} and {sizes[1]} tokens. Give {_SPANS}, "
                    "from 0, with each end one past the last word."
                )
        return spans


class _LooseTranscriber(Transcriber):
    """For blocks that need not be consistent with the links. A link that leaves a block is dropped."""

    def spell(self, blocks: Blocks) -> tuple[Ragged, Ragged, Ragged]:
        source, target, links = super().spell(blocks)
        ends = links.values[:, 1]
        inside = pick((ends >= 0) & (ends < take(blocks.target_length, links.rows)))
        lengths = count(take(links.rows, inside), len(links))
        return source, target, Ragged.from_lengths(take(links.values, inside), lengths)


EXTRACTORS: Registry[Extractor] = Registry("extraction", Extractor)

register = EXTRACTORS.register
