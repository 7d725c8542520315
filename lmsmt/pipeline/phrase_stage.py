"""The stage that builds the phrase table."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.align.links import AlignedBitext
from lmsmt.io.errors import require_choice
from lmsmt.io.progress import log
from lmsmt.itg.corpus import ForestCorpus
from lmsmt.itg.ergodic import ErgodicConfig
from lmsmt.itg.uses import parse_corpus
from lmsmt.phrases.extract import PhraseConfig, build_phrase_table
from lmsmt.phrases.table import PhraseTable
from lmsmt.pipeline.corpus_stages import load_alignments, load_corpus
from lmsmt.pipeline.stages import Stages


@dataclass(frozen=True)
class PhraseOptions(PhraseConfig):
    """Which phrase pairs there are, and how they are scored."""

    extraction: str = "links"
    """links takes all pairs that are consistent with them. itg takes the nodes of the best ITG parses."""
    grammar: ErgodicConfig = field(default_factory=lambda: ErgodicConfig(iterations=2))

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("extraction", self.extraction, ("links", "itg"))


def extract_phrases(
    stages: Stages, corpus: Path, alignment: Path, config: PhraseOptions, device: torch.device
) -> Path:
    """The phrase table."""

    def make(directory: Path) -> None:
        table = make_table(corpus, alignment, config, device)
        log.info("%d phrase pairs", len(table))
        table.save(directory)

    used = config if config.extraction == "itg" else PhraseConfig(config.max_length, config.smoothing)
    return stages.ensure("phrases", {"alignment": alignment.name, "phrases": used}, make)


def make_table(
    corpus: Path, alignment: Path, config: PhraseOptions, device: torch.device, rows: Tensor | None = None
) -> PhraseTable:
    """From all pairs, or from `rows: (pair,)`. Where there are several alignments, each adds its counts."""
    text = load_corpus(corpus)
    versions = (replace(text, links=links) for links in load_alignments(alignment))
    pairs = AlignedBitext.concatenate([each if rows is None else each[rows] for each in versions])
    if config.extraction == "links":
        return build_phrase_table(pairs, config)
    links, nodes = parse_corpus(ForestCorpus(pairs, config.grammar.pruning, device), config.grammar)
    return build_phrase_table(replace(pairs, links=links), config, nodes)
