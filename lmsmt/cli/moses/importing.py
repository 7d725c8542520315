"""A system from a Moses model. Features keep Moses' names, and have the values that Moses gives them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import read_json, write_json
from lmsmt.base.io.storage import load_record, save_record
from lmsmt.base.progress import log
from lmsmt.base.settings import build
from lmsmt.cli.moses.features import TEXT_TABLE, counterpart
from lmsmt.cli.moses.glue import find_glue, merge_weight
from lmsmt.cli.moses.ini import MosesFeature, MosesIni, parse_number, read_moses_ini
from lmsmt.cli.moses.verdicts import feature_verdicts, field_verdicts, section_verdicts, sparse_verdicts
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.placement import place
from lmsmt.contract.scorer import Scorer
from lmsmt.contract.traits import Level
from lmsmt.corpus.bitext import encode_bitext
from lmsmt.corpus.tokenizers import ImportedTokenizer
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.stages.cache import Stages, exclusive
from lmsmt.experiment.stages.features import fit_feature
from lmsmt.search.config import SearchConfig, StackConfig
from lmsmt.system.features import FeaturePlan, load_feature
from lmsmt.system.manifest import Manifest, StoredFeature
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.tables.lm.model import NgramModel
from lmsmt.tables.phrases.moses_table import PhrasePairs, TableFindings, TableReading, read_moses_table
from lmsmt.tables.phrases.rules.config import MAX_LABELS
from lmsmt.tables.phrases.rules.grammar import Grammar
from lmsmt.tables.phrases.rules.symbols import TargetSides
from lmsmt.tables.phrases.table import PhraseTable

_FINDINGS = "findings.json"
_ALL_OPTIONS = 1000
_USUAL_SPAN = 10
_PAIRS_PER_CHUNK = 50_000


@dataclass(frozen=True, kw_only=True)
class ImportConfig(RuntimeConfig):
    """Turn a phrase-based or hierarchical Moses model into a system.

    It translates tokenised text, as Moses does.
    """

    ini: Path
    """The moses.ini. Relative paths in it start at its folder."""
    out: Path
    """The system directory to write."""
    languages: list[str] = field(default_factory=lambda: ["source", "target"])
    """The codes of both, as [de,en]. They are the file suffixes for lmsmt tune dev=PREFIX."""
    search: dict[str, Any] = field(default_factory=dict, metadata={"overrides": SearchConfig})
    """Changes to the search options. The distortion limit and the table limit come from the ini file."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(len(self.languages) == 2, "Give two languages, as in languages=[de,en].")


def import_moses(config: ImportConfig) -> list[str]:
    """Write the system, and say what became of each feature, setting and table field of the model."""
    ini = read_moses_ini(config.ini, config.encoding)
    glue = find_glue(ini, config.encoding)
    table = _the_table([each for each in ini.features if each is not glue], config.ini)
    reading = _table_reading(table, ini)
    plans = {}
    notes: list[str] = []
    for feature in ini.features:
        if feature is glue:
            plans[glue.name] = (
                FeaturePlan.parse(glue.name, {"type": "merge_count"}),
                [merge_weight(glue, ini)],
            )
            notes.append(f"{glue.name}: approximated by straight merges, whose results may also fill gaps.")
            continue
        if ours := counterpart(feature):
            settings, weights = ours
            if feature is table and reading.sparse_weights:
                settings, weights = settings | {"columns": len(weights) + 1}, [*weights, 1.0]
            plans[feature.name] = FeaturePlan.parse(feature.name, settings), weights
        notes += feature_verdicts(feature, bool(ours))
    limit = int(parse_number(table.arguments.get("table-limit", "20"), table.where))
    inversion = 0 if glue else ini.limit("distortion-limit")
    defaults = SearchConfig(
        max_inversion=inversion,
        rule_span=max(ini.limit("max-chart-span") or _USUAL_SPAN, 2) if glue else SearchConfig.rule_span,
        options=limit or _ALL_OPTIONS,
        punctuation=ini.is_on("monotone-at-punctuation"),
        stack=StackConfig(order=None if inversion == 0 else "free"),
    )
    search = build(SearchConfig, config.search, "search.", defaults)

    with exclusive(config.out):
        stages = Stages(config.out)
        corpus = _read_table(stages, table, reading, config)
        findings = read_json(corpus / _FINDINGS)
        features = {
            name: replace(fit_feature(plan, stages, corpus, None, config), weights=weights)
            for name, (plan, weights) in plans.items()
        }

        def make(directory: Path) -> None:
            pairs = load_record(corpus / "pairs.safetensors", PhrasePairs)
            promise = _weighted_scores(pairs, features, config.out, Vocabularies.load(corpus))
            built = PhraseTable.build(pairs.sources, pairs.translations, promise)
            (Grammar.of(built, findings["labels"]) if glue else built).save(directory)

        phrases = stages.ensure("phrases", {"corpus": corpus.name, "features": features}, make)
        Manifest(corpus.name, phrases.name, features, search).write(config.out)
    return [
        *notes,
        *sparse_verdicts(table.name, findings["sparse"], ini.other_weights),
        *field_verdicts(table.name, findings["skipped"]),
        *section_verdicts(ini),
    ]


def _the_table(features: list[MosesFeature], path: Path) -> MosesFeature:
    tables = [
        each for each in features if each.kind.startswith("PhraseDictionary") or each.kind == "ProbingPT"
    ]
    require(len(tables) == 1, f"{path} has {len(tables)} phrase tables, and lmsmt takes exactly one.")
    (table,) = tables
    require(
        table.kind == TEXT_TABLE,
        f"{table.where}: a {table.kind} cannot be read. "
        f"Name the text table that it was made from, as a {TEXT_TABLE}.",
    )
    factors = {table.arguments.get(f"{side}-factor", "0") for side in ("input", "output")}
    require(
        factors == {"0"}, f"{table.where}: factored models cannot be imported. Use a table of factor 0 alone."
    )
    return table


def _table_reading(table: MosesFeature, ini: MosesIni) -> TableReading:
    """Moses names the weight of a sparse score after its table, as in `TranslationModel0_medical`."""
    prefix = f"{table.name}_"
    weights = {
        name.removeprefix(prefix): x for name, x in ini.other_weights.items() if name.startswith(prefix)
    }
    return TableReading(
        weights, None if ini.is_hierarchical else ini.limit("max-phrase-length"), ini.is_hierarchical
    )


def _read_table(stages: Stages, table: MosesFeature, reading: TableReading, config: ImportConfig) -> Path:
    """A corpus stage with the table's words and pairs, and no sentences."""

    def make(directory: Path) -> None:
        findings = TableFindings()
        pairs, vocabularies = read_moses_table(table.file(), config.encoding, reading, findings)
        columns = pairs.translations.scores.shape[1] - bool(reading.sparse_weights)
        require(
            columns == len(table.weights),
            f"{table.where}: {table.name} has {len(table.weights)} weights, "
            f"but its table has {columns} scores.",
        )
        if not len(pairs.translations.links.values):
            log.warning("The phrase table has no word links, so translations will have none.")
        require(
            len(findings.labels) <= MAX_LABELS,
            f"{table.where}: the table has over {MAX_LABELS} labels. Use fewer.",
        )
        vocabularies.save(directory)
        save_record(directory / "pairs.safetensors", pairs)
        save_record(directory / "bitext.safetensors", encode_bitext([], [])[0])
        write_json(
            directory / _FINDINGS,
            {"sparse": findings.sparse, "skipped": findings.skipped, "labels": list(findings.labels)},
        )
        for side, code, words in zip(("source", "target"), config.languages, findings.spellings, strict=True):
            ImportedTokenizer.for_table(code, words).save(directory / side)

    inputs = {"table": table.file(), "columns": len(table.weights), "encoding": config.encoding}
    return stages.ensure("corpus", {**inputs, "reading": reading, "languages": config.languages}, make)


def _weighted_scores(
    pairs: PhrasePairs, features: dict[str, StoredFeature], system: Path, vocabularies: Vocabularies
) -> Tensor:
    """`(pair,)`: each pair's score out of context, which is what Moses' table limit goes by."""
    modules = {name: load_feature(name, stored, system, vocabularies) for name, stored in features.items()}
    modules = {name: each for name, each in modules.items() if Level.JUMP not in place(each).levels}
    for part in (part for each in modules.values() for part in each.modules()):
        if isinstance(part, NgramModel):  # Moses makes no guess at the words before a phrase.
            part.left_rest = torch.zeros_like(part.left_rest)
    weights = {name: stored.weights for name, stored in features.items()}
    scorer = Scorer(modules, weights, Source.encode([], vocabularies, torch.device("cpu")))
    scores = []
    for start in range(0, len(pairs), _PAIRS_PER_CHUNK):
        chunk = pairs[start : start + _PAIRS_PER_CHUNK]
        zeros = torch.zeros_like(chunk.sources.lengths)
        own, states = scorer.start(
            Options(
                zeros,
                zeros,
                chunk.sources.lengths,
                torch.arange(len(chunk), device="cpu"),
                replace(chunk.translations, words=TargetSides.read(chunk.translations.words).words),
            )
        )
        scores.append(own + scorer.rest_costs(states, len(chunk)))
    return torch.cat(scores)
