"""`lmsmt evaluate`: scoring translations, links or parses."""

from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require, require_choice
from lmsmt.base.io.text import STANDARD_STREAM, describe, require_same_length, tidy
from lmsmt.base.progress import log
from lmsmt.corpus.readers.markup import evaluation_sets as sets
from lmsmt.corpus.syntax.conll import read_treebank
from lmsmt.metrics import ReferenceSet
from lmsmt.metrics.corpus import compare, evaluate
from lmsmt.metrics.gold.alignment import alignment_scores, counted_alike
from lmsmt.metrics.gold.attachment import attachment_scores
from lmsmt.metrics.references import TAB_MEANINGS, split_references, warn_of_other_form
from lmsmt.metrics.tokenization import TOKENIZATIONS, tokenization_by_script, tokenization_for
from lmsmt.system.scoring import ScoringConfig
from lmsmt.tables.align.links import read_gold_links, read_links
from lmsmt.tools.grading.frames import coder_agreement, coverage, read_frames


@dataclass(frozen=True, kw_only=True)
class Config(ScoringConfig):
    """Score translations against references, word links against gold links, or parses against a treebank."""

    input: Path = Path(STANDARD_STREAM)
    """The translations, the links, or the parses."""
    reference: list[Path] = field(default_factory=list)
    """One file, or several as [A,B]: plain text, or WMT's SGML or XML. A blank line means no reference."""
    hypothesis: str | None = None
    """The system to score, if the input is a test set with the outputs of several."""
    source: Path | None = None
    """The text that was translated, for a metric that reads it."""
    tabs: str = "auto"
    """What tabs in a reference file are: columns, each with a reference, or spaces. auto tells by length."""
    baseline: Path | None = None
    """Another system's translations, to test the gain against by paired bootstrap."""
    gold: Path | None = None
    """Gold links instead of references: 0-1 is sure, 0?1 possible."""
    gold_base: int | None = None
    """The first position in the gold links, 0 or 1. Unset, the links themselves tell."""
    treebank: Path | None = None
    """Gold trees in CoNLL-U, to score parses by UAS and LAS. A gold= file with that suffix counts as one."""
    punctuation: bool = True
    """Count the attachment of punctuation too."""
    frames: list[Path] = field(default_factory=list)
    """A file of interlingua frames, for their coverage, or two coders' files as [A,B], for their
    agreement too."""
    language: str | None = None
    """The code of the translations' language, which chooses the tokeniser."""
    tokenize: str | None = None
    """sacreBLEU's tokeniser: none for tokenised text, else 13a, intl, zh or char. Unset, it is the one for
    the language, or else for the script of the references."""
    json: bool = False
    """Print JSON."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            sum(map(bool, (self.reference, self.gold, self.treebank, self.frames))) == 1,
            "Give either reference=FILE or gold=FILE, or treebank=FILE for parses, or frames=FILE.",
        )
        require(len(self.frames) <= 2, "frames= takes the files of one or two coders.")
        require(not self.frames or self.input == Config.input, "frames= names all that is read. Drop input=.")
        require(
            bool(self.reference) or not self.baseline, "baseline= compares translations. Give reference=FILE."
        )
        require(
            bool(self.reference) or (self.metric == Config.metric and not self.source),
            "metric= and source= are for translations. Give reference=FILE.",
        )
        require(self.punctuation or bool(self.trees), "punctuation= is for parses. Give treebank=FILE.")
        require(self.gold_base in (None, 0, 1), "gold_base must be 0 or 1.")
        require(self.gold_base is None or bool(self.gold), "gold_base= describes gold=FILE. Drop it.")
        require_choice("meaning of tabs", self.tabs, TAB_MEANINGS)
        if self.tokenize is not None:
            require_choice("tokenisation", self.tokenize, TOKENIZATIONS)

    @property
    def trees(self) -> Path | None:
        return self.gold if self.gold and ".conllu" in self.gold.suffixes else self.treebank


def score(config: Config) -> dict[str, Any]:
    """The scores of the frames, of the parses, of the links, or of the translations."""
    if config.frames:
        return _score_frames(config)
    if config.trees:
        found, gold = (read_treebank(path, config.encoding) for path in (config.input, config.trees))
        return attachment_scores(found, gold, config.punctuation)
    return _score_links(config, config.gold) if config.gold else _score_translations(config)


def _score_frames(config: Config) -> dict[str, Any]:
    coders = [read_frames(path, config.encoding) for path in config.frames]
    require_same_length(config.frames[0], coders[0], config.frames[-1], coders[-1])
    scores = {
        "coverage": {str(path): coverage(each) for path, each in zip(config.frames, coders, strict=True)}
    }
    return scores | ({"agreement": coder_agreement(*coders)} if len(coders) == 2 else {})


def _score_links(config: Config, gold: Path) -> dict[str, Any]:
    found = read_links(config.input, config.encoding)
    sure, possible = read_gold_links(gold, config.encoding)
    require_same_length(config.input, found, gold, possible)
    return alignment_scores(*counted_alike(found, sure, possible, config.gold_base))


def _score_translations(config: Config) -> dict[str, Any]:
    """Accents stay as the files write them, so that the scores are those that sacreBLEU gives."""

    def read(path: Path, role: str, name: str | None = None) -> sets.Version:
        return sets.choose_version(path, sets.read_versions(path, role, config.encoding), name, "hypothesis")

    def in_step(path: Path, version: sets.Version) -> list[str]:
        require_same_length(config.input, translations, path, version.lines)
        return version.in_order_of(output).lines

    def read_parallel(path: Path | None, role: str) -> list[str] | None:
        return list(map(tidy, in_step(path, read(path, role)))) if path else None

    output = read(config.input, sets.HYPOTHESIS, config.hypothesis)
    translations, references = list(map(tidy, output.lines)), []
    baseline, sources = (
        read_parallel(config.baseline, sets.HYPOTHESIS),
        read_parallel(config.source, sets.SOURCE),
    )
    for path in config.reference:
        versions = sets.read_versions(path, sets.REFERENCE, config.encoding)
        own = [
            lines
            for each in versions
            for lines in split_references(path, in_step(path, each), translations, config.tabs)
        ]
        references += own
        for scored, lines in ((config.input, translations), (config.baseline, baseline)):
            if scored and lines:
                warn_of_other_form(describe(scored), lines, describe(path), own)
    if config.source and not config.metric_type.needs_source:
        log.warning("source= has no effect, since metric=%s does not read it.", config.metric)
    tokenize = _tokenization(config, references)
    scores = evaluate(translations, references, tokenize, metric=config.metric, sources=sources)
    if baseline is None:
        return scores
    metric = config.metric_type(ReferenceSet.of_files(references, tokenize, sources))
    return scores | compare([translations], [baseline], metric)


def _tokenization(config: Config, references: list[list[str]]) -> str:
    """The one that is given, or else the language's, or else the one that the references' script needs."""
    if config.tokenize:
        if config.language:
            log.warning("language=%s has no effect, since tokenize= is given.", config.language)
        return config.tokenize
    by_script = tokenization_by_script(chain(*references))
    chosen = tokenization_for(config.language) if config.language else by_script
    if chosen != "13a":
        reason = f"the language {config.language}" if config.language else "the script of the references"
        log.info("Scoring by characters, with tokenize=%s, since %s has no spaces.", chosen, reason)
    elif by_script != "13a":
        message = "language=%s is scored by words, but the references lack spaces. Try tokenize=%s."
        log.warning(message, config.language, by_script)
    return chosen
