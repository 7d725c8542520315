"""Analysing how a system, or another decoder, reorders the constituents of a text."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import starmap, zip_longest
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require, require_at_least
from lmsmt.cli.commands.system_options import SystemOptions
from lmsmt.corpus.bitext import ParallelText, Tokens
from lmsmt.corpus.syntax.fitting import fitted
from lmsmt.experiment.stages.alignment import load_aligner
from lmsmt.rescoring.scoring import MAX_LENGTH, add_links
from lmsmt.search.forest.translation import Translation
from lmsmt.system.manifest import Manifest
from lmsmt.system.system import System
from lmsmt.tables.align.carrying import read_carried
from lmsmt.tables.align.imitation import ImitatingAligner
from lmsmt.tools.analysis.matching import matched_constituents, matching_rates
from lmsmt.tools.analysis.reordering import Aligned, by_rule, judge, summarize


@dataclass(frozen=True, kw_only=True)
class AnalysisConfig(SystemOptions):
    """Compare how a translation and the references reorder the constituents of the source."""

    source: Path
    """The text, written as the training text was."""
    reference: list[Path] = field(default_factory=list)
    """One file, or several as [A,B]. A blank line means no reference."""
    reference_alignment: list[Path] = field(default_factory=list)
    """The links of each reference, in the system's tokens. Unset, the system aligns them."""
    input: Path | None = None
    """Translations to analyse. Unset, the system translates the source itself."""
    alignment: Path | None = None
    """The links of input. Unset, the system aligns it."""
    rules: int = 13
    """How many of the most frequent kinds of constituent are also listed alone."""
    json: bool = False
    """Print JSON."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(0, rules=self.rules)
        require(bool(self.reference), "Give the references as reference=FILE.")
        require(
            len(self.reference_alignment) in (0, len(self.reference)),
            "Give one reference_alignment for each reference, or none.",
        )
        require(
            bool(self.input) or not self.alignment, "alignment= holds the links of input=. Give that too."
        )


def analyze(config: AnalysisConfig) -> dict[str, Any]:
    """The scores of all constituents and of the frequent ones, and for derivations the matching rates."""
    system = config.load_system()
    text = ParallelText.read(
        config.source, [*config.reference, *filter(None, [config.input])], config.encoding
    )
    tokens = list(map(system.words_of, text.source))
    annotations = system.with_parses(tokens, config.read_annotations(system, text.source))
    sentences = annotations.attach(tokens)
    parses = list(map(fitted, annotations.parses or [], tokens, system.mapping.raw_tokens(text.source)))

    aligner = _Aligner(config, system, text.source, tokens)
    references = list(
        starmap(aligner, zip_longest(text.references[: len(config.reference)], config.reference_alignment))
    )
    results = {}
    if config.input:
        translations = aligner(text.references[-1], config.alignment)
    else:
        system.check_annotations(True, bool(config.documents))
        best = [first for first, *_ in system.decode(sentences, 1, trees=True)]
        translations = [Aligned(each.words, each.links) for each in best]
        rates = matching_rates(
            found
            for parse, each in zip(parses, best, strict=True)
            if each.tree
            for found in matched_constituents(parse, each.tree)
        )
        results = {} if system.decoder.preorder else {"matching": rates}  # Its trees are over other spans.
    verdicts = [
        verdict
        for parse, translation, *own in zip(parses, translations, *references, strict=True)
        for verdict in judge(parse, translation, [each for each in own if each.words])
    ]
    return {"all": summarize(verdicts), "rules": by_rule(verdicts, config.rules), **results}


class _Aligner:
    """Gives the lines of a translation their tokens and links."""

    def __init__(
        self, config: AnalysisConfig, system: System, lines: Sequence[str], sources: Sequence[Tokens]
    ) -> None:
        self._config, self._system, self._lines, self._sources = config, system, lines, sources

    def __call__(self, lines: Sequence[str], links_file: Path | None) -> list[Aligned]:
        targets = list(map(self._system.target_tokenizer.tokenize, lines))
        sizes = [(len(source), len(target)) for source, target in zip(self._sources, targets, strict=True)]
        if links_file:
            links = read_carried(links_file, self._system.mapping, self._lines, lines, self._config.encoding)
            return list(map(Aligned, targets, links))
        for number, size in enumerate(sizes, 1):
            require(
                max(size) <= MAX_LENGTH,
                f"Line {number} of {self._config.source} or of a translation has {max(size)} tokens, "
                f"and the limit is {MAX_LENGTH}. Put one sentence on each line.",
            )
        words = map(self._system.mapping.translation_words, lines, self._sources)
        lists = [[Translation(tuple(each), 0.0, {}, [])] for each in words]
        lists = add_links(self._sources, lists, self._model, self._system.decoder.vocabularies)
        return [Aligned(tokens, each.links) for tokens, (each,) in zip(targets, lists, strict=True)]

    @cached_property
    def _model(self) -> ImitatingAligner:
        manifest = Manifest.read(self._config.system)
        require(
            manifest.alignment is not None,
            f"The imported system {self._config.system} has no aligned text to make links from. "
            "Give reference_alignment=, and alignment= for input.",
        )
        return load_aligner(self._config.system, manifest, self._system.decoder.device)
