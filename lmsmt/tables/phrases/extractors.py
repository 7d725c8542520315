"""The extractors that need only what the aligner has left: its links, or the pairs that it memorised."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import torch

from lmsmt.base.errors import require
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.extract import Occurrences, Transcriber, find_occurrences
from lmsmt.tables.phrases.extractor import ExtractionJob, Extractor, register
from lmsmt.tables.phrases.memory import Memory
from lmsmt.tables.phrases.rules.config import RuleConfig
from lmsmt.tables.phrases.rules.grammar import Grammar
from lmsmt.tables.phrases.rules.outlines import Outlines, RuleTranscriber
from lmsmt.tables.phrases.scoring import PhraseConfig, build_phrase_table
from lmsmt.tables.phrases.table import PhraseTable


@register("links")
class ConsistentPairs(Extractor):
    """All phrase pairs that are consistent with the links."""

    def identity(self, options: PhraseConfig) -> PhraseConfig:
        return PhraseConfig(self.max_length, self.smoothing)

    def occurrences(self, job: ExtractionJob, shard: int = 0, shards: int = 1) -> Iterator[Occurrences]:
        return find_occurrences(job.pairs, self.max_length, shard, shards)

    def transcriber(self, pairs: AlignedBitext) -> Transcriber:
        return Transcriber(pairs)


@dataclass(frozen=True)
class _RuleOccurrences(Occurrences):
    blocks: Outlines


@dataclass(frozen=True, kw_only=True)
class GappedRules(Extractor):
    """The consistent phrase pairs, and the rules that come from cutting gaps into them."""

    words_per_shard = 50_000
    shard_record = _RuleOccurrences

    rules: RuleConfig

    def occurrences(self, job: ExtractionJob, shard: int = 0, shards: int = 1) -> Iterator[Occurrences]:
        finder = job.rule_finder()
        assert finder
        if job.rows is not None:  # The finder has the text once for each alignment.
            size = len(job.versions[0])
            finder = finder.part(torch.cat([job.rows + number * size for number in range(len(job.versions))]))
        return finder.counted(shard, shards)

    def transcriber(self, pairs: AlignedBitext) -> Transcriber:
        return RuleTranscriber(pairs, self.rules.min_count)

    def scored(self, job: ExtractionJob, pairs: AlignedBitext, found: Iterable[Occurrences]) -> PhraseTable:
        return Grammar.of(build_phrase_table(pairs, self, found, self.transcriber(pairs)), job.label_names)


@register("model")
class MemorizedPairs(Extractor):
    """The phrase pairs that aligner=bayesian has memorised, with its probabilities."""

    words_per_shard = None

    def table(self, job: ExtractionJob, shards: Sequence[Path] = ()) -> PhraseTable:
        require(
            job.rows is None,
            "Held-out decoding cannot take pairs out of a sampled table. Set phrases.extraction=links.",
        )
        return Memory.load(job.alignment, self.max_length).table()
