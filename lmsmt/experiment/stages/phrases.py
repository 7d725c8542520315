"""The stage that builds the phrase table."""

from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_choice
from lmsmt.base.io.atomic import read_json
from lmsmt.base.io.storage import save_record
from lmsmt.base.progress import log
from lmsmt.base.provenance.digests import code_digest
from lmsmt.base.settings import build
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.stages.alignment import load_alignments
from lmsmt.experiment.stages.annotations import annotate_corpus
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.compiling import load_kernels_for
from lmsmt.experiment.stages.labels import label_names, rule_finder
from lmsmt.experiment.stages.shards import Shards
from lmsmt.models.itg.ergodic import ErgodicConfig
from lmsmt.models.itg.uses import ParseNodes
from lmsmt.system.corpus import has_copies, load_bitext, load_corpus
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.extract import Occurrences
from lmsmt.tables.phrases.extractor import EXTRACTORS, ExtractionJob, Extractor
from lmsmt.tables.phrases.extractors import ConsistentPairs, GappedRules
from lmsmt.tables.phrases.rules.config import RuleConfig
from lmsmt.tables.phrases.rules.extract import RuleFinder
from lmsmt.tables.phrases.scoring import PhraseConfig
from lmsmt.tables.phrases.table import PhraseTable

# Importing a module registers its extractors.
_BUILT_IN = (ConsistentPairs, ParseNodes)


@dataclass(frozen=True)
class PhraseOptions(PhraseConfig):
    """Which phrase pairs there are, and how they are scored."""

    extraction: str = "links"
    """links takes all pairs that are consistent with them. itg takes the nodes of the best ITG parses, and
    linguistic those under the grammar from the source's trees. model takes those that aligner=bayesian
    memorises, with its probabilities. A plugin can add others."""
    grammar: ErgodicConfig = field(default_factory=lambda: ErgodicConfig(iterations=2))
    rules: RuleConfig | None = None
    """rules={} adds rules with gaps, which makes the table a hierarchical grammar."""
    combination: str | None = None
    """For data.domains: hierarchical chains their Pitman-Yor processes, linear averages their tables, and
    concatenation trains on all text at once. Unset, it is the first with extraction=model, and else
    linear."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice(
            "combination", self.combination or "linear", ("hierarchical", "linear", "concatenation")
        )
        require(
            self.combination != "hierarchical" or self.extraction == "model",
            "combination=hierarchical needs the counts of recipe=bayesian. Use that, or combination=linear.",
        )
        require(not self.rules or self.extraction == "links", "Rules with gaps need extraction=links.")

    @property
    def extractor(self) -> Extractor:
        """The chosen extractor, with those of these options that it has as fields."""
        kind: type[Extractor] = GappedRules if self.rules else EXTRACTORS.find(self.extraction)
        return kind(**{each.name: vars(self)[each.name] for each in fields(kind) if each.name in vars(self)})

    @property
    def has_labels(self) -> bool:
        return self.rules is not None and self.rules.labels.side != "none"

    @property
    def needs_parses(self) -> bool:
        return self.extractor.needs_parses


@dataclass(frozen=True)
class Extraction:
    """All that a table is made from. The paths are those of stages."""

    corpus: Path
    alignment: Path
    config: PhraseOptions
    annotations: Path | None = None
    labels: Path | None = None

    @classmethod
    def behind(cls, phrases: Path, corpus: Path, alignment: Path, annotations: Path | None) -> "Extraction":
        """The extraction that made the finished stage `phrases`."""
        inputs = read_json(phrases / "stage.json")["inputs"]
        labels = phrases.with_name(inputs["labels"]) if "labels" in inputs else None
        return cls(corpus, alignment, build(PhraseOptions, inputs["phrases"]), annotations, labels)

    def stage(self, stages: Stages, device: torch.device) -> Path:
        """The phrase table. Workers, the team and other jobs that need it share its extraction."""
        extractor, shards = self.config.extractor, None
        if extractor.words_per_shard:
            count = 1 + len(load_bitext(self.corpus).source.values) // extractor.words_per_shard
            shards = Shards(count, partial(self._extract_shard, count))

        def make(directory: Path) -> None:
            load_kernels_for(self.corpus)
            table = extractor.table(self._job(device), shards.paths(directory) if shards else ())
            log.info("%s", table.summary())
            table.save(directory)

        inputs: dict[str, object] = {
            "alignment": self.alignment.name,
            "phrases": extractor.identity(replace(self.config, combination=None)),
            "code": code_digest(type(extractor)),
        }
        if self.annotations and extractor.needs_parses:
            inputs["annotations"] = self.annotations.name
        if self.labels:
            inputs["labels"] = self.labels.name
        return stages.ensure("phrases", inputs, make, shards)

    def table(self, device: torch.device, rows: Tensor | None = None) -> PhraseTable:
        """The table of all sentence pairs, or of `rows: (pair,)`, made in this process alone."""
        return self.config.extractor.table(self._job(device, rows))

    def rules(self, versions: list[AlignedBitext] | None = None) -> RuleFinder | None:
        """What finds the rules of the training text, if they have gaps."""
        if not self.config.rules:
            return None
        versions = versions or [load_corpus(self.corpus, self.alignment)]
        return rule_finder(self.corpus, versions, self.labels, self.config.rules, self.config.max_length)

    def _job(self, device: torch.device, rows: Tensor | None = None) -> ExtractionJob:
        text = load_corpus(self.corpus)
        if self.annotations and self.config.needs_parses:
            text = annotate_corpus(text, self.annotations)
        versions = [replace(text, links=links) for links in load_alignments(self.alignment)]
        return ExtractionJob(
            versions=versions,
            rows=rows,
            device=device,
            alignment=self.alignment,
            has_copies=has_copies(self.corpus),
            vocabularies=partial(Vocabularies.load, self.corpus),
            rule_finder=partial(self.rules, versions),
            label_names=label_names(self.labels),
        )

    def _extract_shard(self, count: int, shard: int, path: Path) -> None:
        load_kernels_for(self.corpus)
        found = self.config.extractor.occurrences(self._job(torch.device("cpu")), shard, count)
        save_record(path, Occurrences.concatenate(list(found)))
