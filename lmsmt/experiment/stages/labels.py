"""The stage that labels the spans of the training text, for a grammar whose rules have labels."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import read_json, write_json
from lmsmt.base.io.storage import load_tensors, save_tensors
from lmsmt.base.progress import log
from lmsmt.corpus.annotations import PARSES, Annotations
from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.syntax.fitting import fitted
from lmsmt.corpus.syntax.parse import UNLABELLED, Parse
from lmsmt.corpus.tokenizers import ReversibleTokenizer
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.data import DataConfig
from lmsmt.experiment.stages.annotations import annotation_digests
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.parsers import side_parses
from lmsmt.system.corpus import has_copies, load_corpus
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.rules.choosing import choose_labels
from lmsmt.tables.phrases.rules.config import RuleConfig
from lmsmt.tables.phrases.rules.extract import RuleFinder
from lmsmt.tables.phrases.rules.labels import (
    LabelledBitext,
    Labeller,
    label_spans,
    mean_reach,
    with_head_tags,
)

_TENSORS, _NAMES = "labels.safetensors", "names.json"
_SIDES = ("source", "target")


def label_sides(data: DataConfig, config: RuleConfig) -> list[str]:
    """The sides whose parses give the labels."""
    wanted = _SIDES if config.labels.side == "both" else (config.labels.side,)
    has = {"source": data.offers([PARSES]), "target": data.target_parser or data.offers_target_parses()}
    sides = [side for side in wanted if has[side]] or [side for side in _SIDES if has[side]]
    require(
        bool(sides),
        "The labels of rules come from parses, and the training text has none. Give data.target_parser= or "
        "data.parser=, or put the parses beside the text as PREFIX.LANGUAGE.conllu.",
    )
    return sides


def label_corpus(
    stages: Stages,
    corpus: Path,
    alignment: Path,
    text: ParallelText,
    data: DataConfig,
    config: RuleConfig,
    runtime: RuntimeConfig,
) -> Path:
    """The source of `text` is parsed already, if there is a parser."""
    sides = label_sides(data, config)
    log.info("The labels come from the parses of the %s.", " and the ".join(sides))
    parses = {side: side_parses(stages, corpus, text, side, data, runtime) or [] for side in sides}

    def make(directory: Path) -> None:
        pairs, words = load_corpus(corpus, alignment), Vocabularies.load(corpus)
        trees = {side: _fitted(corpus, text, side, parses[side]) for side in parses}
        if config.labels.head_tags:
            trees = {side: list(map(with_head_tags, each)) for side, each in trees.items()}
        tables = {side: label_spans(each, config.span, config.labels.combine) for side, each in trees.items()}
        tensors = {side: table for side, (table, _) in tables.items()}
        finder = RuleFinder(LabelledBitext.of(pairs, **tensors), config, 1, Labeller.without_labels())
        labeller, names = choose_labels(
            finder, [tables[side][1] if side in tables else [] for side in _SIDES]
        )
        side = min(trees)
        reach = mean_reach(pairs, trees[side], side == "source", len(words.source))
        save_tensors(
            directory / _TENSORS,
            {**tensors, "pairs": labeller.pairs, "labels": labeller.labels, "reach": reach},
        )
        write_json(directory / _NAMES, names)

    digests = {side: annotation_digests(Annotations(each)) for side, each in parses.items()}
    return stages.ensure(
        "labels",
        {"alignment": alignment.name, "parses": digests, "rules": replace(config, min_count=1)},
        make,
    )


def rule_finder(
    corpus: Path, versions: Sequence[AlignedBitext], labels: Path | None, config: RuleConfig, max_length: int
) -> RuleFinder:
    """The rule finder over all `versions` of the training text in a row. They differ only in their links."""
    stored = load_tensors(labels / _TENSORS) if labels else {}
    labelled = [LabelledBitext.of(each, stored.get("source"), stored.get("target")) for each in versions]
    labeller = Labeller(stored["pairs"], stored["labels"]) if stored else Labeller.without_labels()
    stand_ins = Vocabularies.load(corpus) if has_copies(corpus) else None
    return RuleFinder(
        LabelledBitext.concatenate(labelled), config, max_length, labeller, stand_ins, stored.get("reach")
    )


def label_names(labels: Path | None) -> list[str]:
    """The names of the grammar's labels."""
    return read_json(labels / _NAMES) if labels else [UNLABELLED]


def _fitted(corpus: Path, text: ParallelText, side: str, parses: Sequence[Parse]) -> list[Parse]:
    """The parses of the pairs that the corpus has kept, over its tokens."""
    rows, tokenizer = (
        load_tensors(corpus / "lines.safetensors")["kept"].tolist(),
        getattr(TextMapping.load(corpus), side),
    )
    sentences = getattr(Vocabularies.load(corpus), side).decode(getattr(load_corpus(corpus), side))
    lines, is_raw = getattr(text, side), isinstance(tokenizer, ReversibleTokenizer)
    return [
        fitted(parses[row], words, tokenizer.scan(lines[row]) if is_raw else None)
        for row, words in zip(rows, sentences, strict=True)
    ]
