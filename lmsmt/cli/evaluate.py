"""`lmsmt evaluate`"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lmsmt.align.links import read_gold_links, read_links
from lmsmt.io.errors import require, require_choice
from lmsmt.io.text import STANDARD_STREAM, read_lines, require_same_length
from lmsmt.metrics.alignment import alignment_scores
from lmsmt.metrics.corpus import METRICS, TOKENIZATIONS, compare, evaluate
from lmsmt.pipeline.runtime import RuntimeConfig

_GAIN = "BLEU gain {gain:+.2f}, 95% interval {low:+.2f} to {high:+.2f}, p = {p:.4f}"
_TITLES = METRICS | {"aer": "AER", "precision": "precision", "recall": "recall"}


@dataclass(frozen=True, kw_only=True)
class Config(RuntimeConfig):
    """Score translations against references, or word links against gold links."""

    input: Path = Path(STANDARD_STREAM)
    """The translations, or the links."""
    reference: list[Path] = field(default_factory=list)
    """One file, or several as [A,B]. In any but the first, a blank line means no reference."""
    baseline: Path | None = None
    """Another system's translations, to test the gain in BLEU against by paired bootstrap."""
    gold: Path | None = None
    """Gold links instead of references: 0-1 is sure, 0?1 possible."""
    tokenize: str = "13a"
    """sacreBLEU's tokeniser: none for tokenised text, else 13a, intl, zh or char."""
    json: bool = False
    """Print JSON."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(bool(self.reference) != bool(self.gold), "Give either reference=FILE or gold=FILE.")
        require(not (self.baseline and self.gold), "baseline= compares translations. Give reference=FILE.")
        require_choice("tokenisation", self.tokenize, TOKENIZATIONS)


def main(config: Config) -> None:
    scores: dict[str, Any]
    test: dict[str, float] = {}
    if config.gold:
        found = read_links(config.input, config.encoding)
        sure, possible = read_gold_links(config.gold, config.encoding)
        require_same_length(config.input, found, config.gold, possible)
        scores = alignment_scores(found, sure, possible)
    else:
        translations, *references = (
            read_lines(path, config.encoding) for path in (config.input, *config.reference)
        )
        for path, lines in zip(config.reference, references, strict=True):
            require_same_length(config.input, translations, path, lines)
        scores = evaluate(translations, references, config.tokenize)
        if config.baseline:
            baseline = read_lines(config.baseline, config.encoding)
            require_same_length(config.input, translations, config.baseline, baseline)
            test = compare([translations], [baseline], references, config.tokenize)
    print(
        json.dumps(scores | test)
        if config.json
        else f"{format_scores(scores)}  {scores.get('signature', '')}".rstrip()
    )
    if test and not config.json:
        print(_GAIN.format_map(test))


def format_scores(scores: dict[str, Any]) -> str:
    """The scores on one line."""
    return "  ".join(f"{title} {scores[key]:.2f}" for key, title in _TITLES.items() if key in scores)
