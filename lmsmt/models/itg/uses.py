"""What else the best parses of a corpus give: word links, and phrase pairs (section 4.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import torch

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.models.itg.biparser import best_biparses
from lmsmt.models.itg.bispans import PruningConfig
from lmsmt.models.itg.corpus import ForestCorpus
from lmsmt.models.itg.ergodic import ErgodicConfig, infer_ergodic
from lmsmt.models.itg.linguistic import infer_linguistic
from lmsmt.tables.align.aligner import ALIGNERS
from lmsmt.tables.align.blocks import Blocks
from lmsmt.tables.align.hmm.aligner import AlignerConfig, read_off_links, train_models
from lmsmt.tables.align.hmm.batches import with_links
from lmsmt.tables.align.job import Job
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.extract import Occurrences, Transcriber
from lmsmt.tables.phrases.extractor import EXTRACTORS, ExtractionJob, Extractor
from lmsmt.tables.phrases.table import PhraseTable


def parse_corpus(forests: ForestCorpus, config: ErgodicConfig) -> tuple[Ragged, Blocks]:
    """Infer a grammar, from the source's trees if `forests` are bracketed by those.

    Give each pair's links, and the nodes with words on both sides, on the CPU.
    """
    grammar, corpus = infer_ergodic(forests, config), forests.corpus
    if forests.bracketed:
        grammar = infer_linguistic(forests, grammar, config.smoothing)
    rows, links, blocks = [], [], []
    for own, forest in forests.forests(rules=len(grammar.rules)):
        parses = best_biparses(grammar, forest)
        rows.append(own)
        links.append(parses.links(len(own)).to("cpu"))
        nodes = parses.nodes[pick(parses.nodes.source_length * parses.nodes.target_length > 0)].to("cpu")
        source, target = (
            take(side.offsets, take(own, nodes.sentence)) for side in (corpus.source, corpus.target)
        )
        blocks.append(
            Blocks(
                source + nodes.source_start,
                source + nodes.source_end,
                target + nodes.target_start,
                target + nodes.target_end,
            )
        )
    return Ragged.concatenate(links)[torch.cat(rows).argsort()], Blocks.concatenate(blocks)


@ALIGNERS.register("itg")
@dataclass(frozen=True)
class ItgAlignerConfig(AlignerConfig):
    """The links of the best ITG parses. The HMMs, which have the other options, start and prune it."""

    grammar: ErgodicConfig = field(
        default_factory=lambda: ErgodicConfig(
            symbols=1, iterations=3, pruning=PruningConfig(margin=1.0, splits=4, max_length=16)
        )
    )

    def alignments(self, job: Job) -> list[Ragged]:
        forward, backward, batches = train_models(job, self)
        links = read_off_links(forward, backward, batches, self)
        forests = ForestCorpus(with_links(batches, links), self.grammar.pruning, job.device)
        return [parse_corpus(forests, self.grammar)[0]]


@EXTRACTORS.register("itg")
@dataclass(frozen=True, kw_only=True)
class ParseNodes(Extractor):
    """The nodes of the best ITG parse of each pair, with the links of that parse."""

    words_per_shard = None

    grammar: ErgodicConfig

    def table(self, job: ExtractionJob, shards: Sequence[Path] = ()) -> PhraseTable:
        forests = ForestCorpus(job.pairs, self.grammar.pruning, job.device, self.needs_parses)
        links, nodes = parse_corpus(forests, self.grammar)
        pairs = AlignedBitext(job.pairs.source, job.pairs.target, links)
        return self.scored(job, pairs, [Occurrences.of(pairs, nodes, self.max_length)])

    def transcriber(self, pairs: AlignedBitext) -> Transcriber:
        return Transcriber(pairs)


@EXTRACTORS.register("linguistic")
class LinguisticParseNodes(ParseNodes):
    """The nodes of the best parses under the ITG that is inferred from the source's trees."""

    needs_parses = True
