"""The stage that builds the phrase table."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_choice
from lmsmt.base.io.atomic import read_json
from lmsmt.base.io.storage import load_record, save_record
from lmsmt.base.progress import log
from lmsmt.base.settings import build
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.stages.alignment import load_alignments
from lmsmt.experiment.stages.annotations import annotate_corpus
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.labels import label_names, rule_finder
from lmsmt.experiment.stages.shards import Shards
from lmsmt.models.itg.corpus import ForestCorpus
from lmsmt.models.itg.ergodic import ErgodicConfig
from lmsmt.models.itg.uses import parse_corpus
from lmsmt.system.corpus import has_copies, load_bitext, load_corpus
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.extract import Occurrences, find_occurrences
from lmsmt.tables.phrases.memory import Memory
from lmsmt.tables.phrases.rules.config import RuleConfig
from lmsmt.tables.phrases.rules.extract import RuleFinder
from lmsmt.tables.phrases.rules.grammar import Grammar
from lmsmt.tables.phrases.rules.outlines import Outlines, RuleTranscriber
from lmsmt.tables.phrases.scoring import PhraseConfig, build_phrase_table
from lmsmt.tables.phrases.stand_ins import SameStandIns
from lmsmt.tables.phrases.table import PhraseTable

_WORDS_PER_SHARD = 250_000  # Several of the chunks that extraction works in, so none is empty.
_WORDS_PER_RULE_SHARD = 50_000


@dataclass(frozen=True)
class PhraseOptions(PhraseConfig):
    """Which phrase pairs there are, and how they are scored."""

    extraction: str = "links"
    """links takes all pairs that are consistent with them. itg takes the nodes of the best ITG parses, and
    linguistic those under the grammar from the source's trees. model takes those that aligner=bayesian
    memorises, with its probabilities."""
    grammar: ErgodicConfig = field(default_factory=lambda: ErgodicConfig(iterations=2))
    rules: RuleConfig | None = None
    """rules={} adds rules with gaps, which makes the table a hierarchical grammar."""
    combination: str | None = None
    """For data.domains: hierarchical chains their Pitman-Yor processes, linear averages their tables, and
    concatenation trains on all text at once. Unset, it is the first with extraction=model, and else
    linear."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("extraction", self.extraction, ("links", "itg", "linguistic", "model"))
        require_choice(
            "combination", self.combination or "linear", ("hierarchical", "linear", "concatenation")
        )
        require(
            self.combination != "hierarchical" or self.extraction == "model",
            "combination=hierarchical needs the counts of recipe=bayesian. Use that, or combination=linear.",
        )
        require(not self.rules or self.extraction == "links", "Rules with gaps need extraction=links.")

    @property
    def has_labels(self) -> bool:
        return self.rules is not None and self.rules.labels.side != "none"

    @property
    def needs_parses(self) -> bool:
        return self.extraction == "linguistic"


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
        """That of a finished stage."""
        inputs = read_json(phrases / "stage.json")["inputs"]
        labels = phrases.with_name(inputs["labels"]) if "labels" in inputs else None
        return cls(corpus, alignment, build(PhraseOptions, inputs["phrases"]), annotations, labels)

    def stage(self, stages: Stages, device: torch.device) -> Path:
        """The phrase table. Workers, the team and other jobs that need it share its extraction."""
        config, words = self.config, len(load_bitext(self.corpus).source.values)
        count = 1 + words // (_WORDS_PER_RULE_SHARD if config.rules else _WORDS_PER_SHARD)
        shards = Shards(count, partial(self._extract_shard, count)) if config.extraction == "links" else None

        def make(directory: Path) -> None:
            kind = _RuleOccurrences if config.rules else Occurrences
            paths = shards.paths(directory) if shards else []
            table = (
                self._scored(self._pairs(), (load_record(path, kind) for path in paths))
                if shards
                else self.table(device)
            )
            log.info("%s", table.summary())
            table.save(directory)

        used = (
            PhraseConfig(config.max_length, config.smoothing)
            if shards and not config.rules
            else replace(config, combination=None)
        )
        inputs: dict[str, object] = {"alignment": self.alignment.name, "phrases": used}
        inputs |= {"annotations": self.annotations.name} if self.annotations and config.needs_parses else {}
        inputs |= {"labels": self.labels.name} if self.labels else {}
        return stages.ensure("phrases", inputs, make, shards)

    def table(self, device: torch.device, rows: Tensor | None = None) -> PhraseTable:
        """From all pairs, or from `rows: (pair,)`, in this process alone."""
        if self.config.extraction == "model":
            require(
                rows is None,
                "A rehearsal cannot take pairs out of a sampled table. Set phrases.extraction=links.",
            )
            return Memory.load(self.alignment, self.config.max_length).table()
        config, pairs = self.config, self._pairs(rows)
        if config.extraction == "links":
            return self._scored(pairs, self._occurrences(rows))
        corpus = ForestCorpus(pairs, config.grammar.pruning, device, config.needs_parses)
        links, nodes = parse_corpus(corpus, config.grammar)
        pairs = AlignedBitext(pairs.source, pairs.target, links)
        return self._scored(pairs, [Occurrences.of(pairs, nodes, config.max_length)])

    def rules(self, versions: list[AlignedBitext] | None = None) -> RuleFinder | None:
        """What finds the rules of the training text, if they have gaps."""
        if not self.config.rules:
            return None
        versions = versions or [load_corpus(self.corpus, self.alignment)]
        return rule_finder(self.corpus, versions, self.labels, self.config.rules, self.config.max_length)

    def _occurrences(self, rows: Tensor | None, shard: int = 0, shards: int = 1) -> Iterator[Occurrences]:
        versions = self._versions()
        if not (finder := self.rules(versions)):
            return find_occurrences(self._pairs(rows), self.config.max_length, shard, shards)
        if rows is not None:
            finder = finder.part(
                torch.cat([rows + number * len(versions[0]) for number in range(len(versions))])
            )
        return finder.counted(shard, shards)

    def _scored(self, pairs: AlignedBitext, occurrences: Iterable[Occurrences]) -> PhraseTable:
        if rules := self.config.rules:
            table = build_phrase_table(
                pairs, self.config, occurrences, RuleTranscriber(pairs, rules.min_count)
            )
            return Grammar.of(table, label_names(self.labels))
        if has_copies(self.corpus):
            occurrences = map(SameStandIns(pairs, Vocabularies.load(self.corpus)), occurrences)
        return build_phrase_table(pairs, self.config, occurrences)

    def _versions(self) -> list[AlignedBitext]:
        """Where there are several alignments, the text comes once with each, so that their counts add up."""
        text = load_corpus(self.corpus)
        if self.annotations and self.config.needs_parses:
            text = annotate_corpus(text, self.annotations)
        return [replace(text, links=links) for links in load_alignments(self.alignment)]

    def _pairs(self, rows: Tensor | None = None) -> AlignedBitext:
        versions = [each if rows is None else each[rows] for each in self._versions()]
        return versions[0].concatenate(versions)

    def _extract_shard(self, count: int, shard: int, path: Path) -> None:
        save_record(path, Occurrences.concatenate(list(self._occurrences(None, shard, count))))


@dataclass(frozen=True)
class _RuleOccurrences(Occurrences):
    blocks: Outlines
