"""The stage that builds the phrase table."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.align.links import AlignedBitext
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.io.errors import require_choice
from lmsmt.io.progress import log
from lmsmt.io.storage import load_record, save_record
from lmsmt.itg.corpus import ForestCorpus
from lmsmt.itg.ergodic import ErgodicConfig
from lmsmt.itg.uses import parse_corpus
from lmsmt.phrases.extract import Occurrences, find_occurrences
from lmsmt.phrases.scoring import PhraseConfig, build_phrase_table
from lmsmt.phrases.stand_ins import SameStandIns
from lmsmt.phrases.table import PhraseTable
from lmsmt.stages.alignment import load_alignments
from lmsmt.stages.annotations import annotate_corpus
from lmsmt.stages.cache import Stages
from lmsmt.stages.corpus import has_copies, load_bitext, load_corpus
from lmsmt.stages.shards import Shards

_WORDS_PER_SHARD = 250_000  # Several of the chunks that extraction works in, so none is empty.


@dataclass(frozen=True)
class PhraseOptions(PhraseConfig):
    """Which phrase pairs there are, and how they are scored."""

    extraction: str = "links"
    """links takes all pairs that are consistent with them. itg takes the nodes of the best ITG parses, and
    linguistic those under the grammar from the source's trees."""
    grammar: ErgodicConfig = field(default_factory=lambda: ErgodicConfig(iterations=2))

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("extraction", self.extraction, ("links", "itg", "linguistic"))

    @property
    def needs_parses(self) -> bool:
        return self.extraction == "linguistic"


def extract_phrases(
    stages: Stages,
    corpus: Path,
    alignment: Path,
    config: PhraseOptions,
    device: torch.device,
    annotations: Path | None = None,
) -> Path:
    """The phrase table. Workers, the team and other jobs that need it share its extraction."""
    shards = None
    if config.extraction == "links":
        extract = partial(_extract_shard, corpus, alignment, config.max_length)
        shards = Shards(_shard_count(corpus), extract)

    def make(directory: Path) -> None:
        if shards:
            occurrences = (load_record(path, Occurrences) for path in shards.paths(directory))
            table = _table(corpus, _pairs(corpus, alignment), config, occurrences)
        else:
            table = make_table(corpus, alignment, config, device, annotations=annotations)
        log.info("%d phrase pairs", len(table))
        table.save(directory)

    used = PhraseConfig(config.max_length, config.smoothing) if shards else config
    trees = {"annotations": annotations.name} if annotations and config.needs_parses else {}
    return stages.ensure("phrases", {"alignment": alignment.name, "phrases": used, **trees}, make, shards)


def make_table(
    corpus: Path,
    alignment: Path,
    config: PhraseOptions,
    device: torch.device,
    rows: Tensor | None = None,
    annotations: Path | None = None,
) -> PhraseTable:
    """From all pairs, or from `rows: (pair,)`, in this process alone."""
    pairs = _pairs(corpus, alignment, rows, annotations if config.needs_parses else None)
    if config.extraction == "links":
        return _table(corpus, pairs, config, find_occurrences(pairs, config.max_length))
    links, nodes = parse_corpus(
        ForestCorpus(pairs, config.grammar.pruning, device, config.needs_parses), config.grammar
    )
    pairs = AlignedBitext(pairs.source, pairs.target, links)
    return _table(corpus, pairs, config, [Occurrences.of(pairs, nodes, config.max_length)])


def _table(
    corpus: Path, pairs: AlignedBitext, config: PhraseConfig, occurrences: Iterable[Occurrences]
) -> PhraseTable:
    if has_copies(corpus):
        occurrences = map(SameStandIns(pairs, Vocabularies.load(corpus)), occurrences)
    return build_phrase_table(pairs, config, occurrences)


def _pairs(
    corpus: Path, alignment: Path, rows: Tensor | None = None, annotations: Path | None = None
) -> AlignedBitext:
    """Where there are several alignments, the text comes once with each, so that their counts add up."""
    text = annotate_corpus(load_corpus(corpus), annotations) if annotations else load_corpus(corpus)
    versions = (replace(text, links=links) for links in load_alignments(alignment))
    return text.concatenate([each if rows is None else each[rows] for each in versions])


def _shard_count(corpus: Path) -> int:
    return 1 + len(load_bitext(corpus).source.values) // _WORDS_PER_SHARD


def _extract_shard(corpus: Path, alignment: Path, max_length: int, shard: int, path: Path) -> None:
    parts = list(find_occurrences(_pairs(corpus, alignment), max_length, shard, _shard_count(corpus)))
    save_record(path, Occurrences.concatenate(parts))
