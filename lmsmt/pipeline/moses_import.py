"""A system from a Moses model. Features keep Moses' names, and have the values that Moses gives them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from lmsmt.corpus.bitext import encode_bitext
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.language.kenlm_binary import is_kenlm_binary
from lmsmt.io.errors import require
from lmsmt.io.progress import log
from lmsmt.io.settings import build
from lmsmt.io.storage import load_record, save_record
from lmsmt.phrases.moses_table import PhrasePairs, read_moses_table
from lmsmt.phrases.table import PhraseTable
from lmsmt.pipeline.feature_stages import FeaturePlan, fit_feature, load_feature
from lmsmt.pipeline.manifest import Manifest, StoredFeature
from lmsmt.pipeline.moses_ini import MosesFeature, MosesIni, parse_number, read_moses_ini
from lmsmt.pipeline.runtime import RuntimeConfig
from lmsmt.pipeline.stages import Stages, exclusive
from lmsmt.search.config import SearchConfig
from lmsmt.search.inputs import Options, Source
from lmsmt.search.model import Scorer

_TEXT_TABLE = "PhraseDictionaryMemory"
_LANGUAGE_MODELS = ("KENLM", "SRILM", "IRSTLM")
# Our feature for each of Moses' counts, and the factor that turns its weight into ours.
_COUNTS = {
    "WordPenalty": ("word_penalty", 1.0),
    "PhrasePenalty": ("phrase_count", 1.0),
    "UnknownWordPenalty": ("unknown_words", -100.0),
    "Distortion": ("distortion", -2.0),  # Swapping two spans takes jumps of twice their joint length.
}
_ALL_OPTIONS = 1000
_PAIRS_PER_CHUNK = 50_000


@dataclass(frozen=True, kw_only=True)
class ImportConfig(RuntimeConfig):
    """Turn a phrase-based Moses model into a system. It translates tokenised text, as Moses does."""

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
    """Write the system, and say what became of each of Moses' features."""
    ini = read_moses_ini(config.ini, config.encoding)
    table = _the_table(ini, config.ini)
    plans, notes = {}, []
    for feature in ini.features:
        settings, factor = _counterpart(feature)
        if settings:
            default = [1.0] if feature.kind == "UnknownWordPenalty" else []
            weights = [factor * weight for weight in feature.weights or default]
            require(
                bool(weights),
                f"{feature.where}: the section [weight] has nothing for {feature.name}. Add it.",
            )
            plans[feature.name] = FeaturePlan.parse(feature.name, settings), weights
        notes.append(f"{feature.name}: {_verdict(feature, bool(settings), ini)}")
    limit = int(parse_number(table.arguments.get("table-limit", "20"), table.where))
    defaults = SearchConfig(max_inversion=ini.distortion_limit, options=limit or _ALL_OPTIONS)
    search = build(SearchConfig, config.search, "search.", defaults)

    with exclusive(config.out):
        stages = Stages(config.out)
        corpus = _read_table(stages, table, config)
        features = {
            name: replace(fit_feature(plan, stages, corpus, None, config), weights=weights)
            for name, (plan, weights) in plans.items()
        }

        def make(directory: Path) -> None:
            pairs = load_record(corpus / "pairs.safetensors", PhrasePairs)
            promise = _weighted_scores(pairs, features, config.out, Vocabularies.load(corpus))
            PhraseTable.build(pairs.sources, pairs.translations, promise).save(directory)

        phrases = stages.ensure("phrases", {"corpus": corpus.name, "features": features}, make)
        Manifest(corpus.name, phrases.name, features, search).write(config.out)
    return notes


def _the_table(ini: MosesIni, path: Path) -> MosesFeature:
    tables = [
        each for each in ini.features if each.kind.startswith("PhraseDictionary") or each.kind == "ProbingPT"
    ]
    require(len(tables) == 1, f"{path} has {len(tables)} phrase tables, and lmsmt takes exactly one.")
    (table,) = tables
    require(
        table.kind == _TEXT_TABLE,
        f"{table.where}: a {table.kind} cannot be read. "
        f"Name the text table that it was made from, as a {_TEXT_TABLE}.",
    )
    factors = {table.arguments.get(f"{side}-factor", "0") for side in ("input", "output")}
    require(
        factors == {"0"}, f"{table.where}: factored models cannot be imported. Use a table of factor 0 alone."
    )
    return table


def _counterpart(feature: MosesFeature) -> tuple[dict[str, Any], float]:
    """The settings of our feature, which are empty if there is none, and a factor for its weights."""
    if feature.kind == _TEXT_TABLE:
        return {"type": "phrase_scores", "columns": len(feature.weights)}, 1.0
    if feature.kind in _LANGUAGE_MODELS and feature.arguments.get("factor", "0") == "0":
        path = feature.file()
        return {"type": "kenlm", "path": path} if is_kenlm_binary(path) else {"type": "lm", "arpa": path}, 1.0
    if feature.kind in _COUNTS:
        kind, factor = _COUNTS[feature.kind]
        return {"type": kind}, factor
    return {}, 0.0


def _verdict(feature: MosesFeature, carried: bool, ini: MosesIni) -> str:
    if not carried:
        return f"NOT carried over, since lmsmt has nothing like this {feature.kind}. Tune the weights again."
    if feature.kind == "Distortion" and ini.distortion_limit != 0:
        return (
            "approximated by the words under each inversion, which is exact unless inversions nest or adjoin."
        )
    return "carried over."


def _read_table(stages: Stages, table: MosesFeature, config: ImportConfig) -> Path:
    """A corpus stage with the table's words and pairs, and no sentences."""

    def make(directory: Path) -> None:
        pairs, vocabularies = read_moses_table(table.file(), config.encoding)
        columns = pairs.translations.scores.shape[1]
        require(
            columns == len(table.weights),
            f"{table.where}: {table.name} has {len(table.weights)} weights, "
            f"but its table has {columns} scores.",
        )
        if not len(pairs.translations.links.values):
            log.warning("The phrase table has no word links, so translations will have none.")
        vocabularies.save(directory)
        save_record(directory / "pairs.safetensors", pairs)
        save_record(directory / "bitext.safetensors", encode_bitext([], [])[0])
        for side, language in zip(("source", "target"), config.languages, strict=True):
            Tokenizer(language).save(directory / side)

    inputs = {"table": table.file(), "columns": len(table.weights), "encoding": config.encoding}
    return stages.ensure("corpus", {**inputs, "languages": config.languages}, make)


def _weighted_scores(
    pairs: PhrasePairs, features: dict[str, StoredFeature], system: Path, vocabularies: Vocabularies
) -> Tensor:
    """`(pair,)`: each pair's score out of context, which is what Moses' table limit goes by."""
    modules = {name: load_feature(name, stored, system, vocabularies) for name, stored in features.items()}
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
                chunk.translations,
            )
        )
        scores.append(own + scorer.rest_costs(states, len(chunk)))
    return torch.cat(scores)
