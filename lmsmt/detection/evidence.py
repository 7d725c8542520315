"""All that a model may see of a translation, as tensors."""

import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import torch

from lmsmt.base.errors import require, require_choice
from lmsmt.base.io.text import split_tokens
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.syntax.parser import Parser
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.detection.background import SOURCE_SCORES, WORD_SCORES, Scores
from lmsmt.detection.hypotheses import SHARPNESS, Hypothesis
from lmsmt.detection.link_grammar import link_parser
from lmsmt.tables.align.links import AlignedBitext

KINDS = ("words", "pos", "posterior", "link", "source", "scores")
CRITERIA = ("cer", "f", "f1_mult", "mcc")

UNLABELLED = -1

_LEAST_POSTERIOR = 1e-5


@dataclass(frozen=True)
class DetectorConfig:
    """What all models have in common."""

    reads_spelling: ClassVar[bool] = False

    evidence: tuple[str, ...] | None = None
    """Some of words, pos, posterior, link, source and scores. Unset, all that the files allow but link."""
    tune_for: str | None = None
    """cer, f, f1_mult or mcc: choose the threshold on held-out sentences. Unset, it is one half."""
    sharpness: float = SHARPNESS
    """The totals of an n-best list are multiplied by this to give log probabilities."""

    def __post_init__(self) -> None:
        require(self.evidence != (), f"evidence is empty. Choose from: {', '.join(KINDS)}.")
        for kind in self.evidence or ():
            require_choice("evidence", kind, KINDS)
        if self.tune_for:
            require_choice("criterion", self.tune_for, CRITERIA)

    def uses(self, *kinds: str) -> bool:
        """Whether any of `kinds` is among the evidence."""
        return any(kind in (self.evidence or ()) for kind in kinds)


@dataclass(frozen=True)
class Evidence(AlignedBitext):
    """The input of a detection model, with a row for each translation.

    Words are hashes of their spelling, and evidence that is not in use is 0.
    """

    shapes: Ragged  # (word,): a key for the kinds of its characters and its last two
    tags: Ragged  # (word,)
    has_link: Ragged  # (word,)
    surprise: Ragged  # (word,): minus the log of its posterior
    scores: Scores
    spelling: Ragged  # (byte,): the source and the translation, for a model that has its own vocabulary
    wrong: Ragged  # (word,): the label, in training
    wrong_gaps: Ragged  # (word + 1,): the label of each gap, or UNLABELLED
    wrong_source: Ragged  # (source word,)

    def sentences(self) -> list[list[list[str]]]:
        """The words of each source and translation, from `spelling`."""
        rows = (bytes(row).decode().split("\n") for row in self.spelling.tolist())
        return [list(map(split_tokens, sides)) for sides in rows]


@dataclass(frozen=True)
class EvidenceExtractor:
    """Gathers the evidence that `config` asks for. Without a parser, `classes` stand in for tags."""

    config: DetectorConfig
    tokenizer: Tokenizer
    parser: Parser | None
    classes: Mapping[str, int]

    def __call__(self, hypotheses: Sequence[Hypothesis], scores: Scores | None) -> Evidence:
        uses, texts = self.config.uses, [each.words for each in hypotheses]
        target, source = _keys(texts), _keys(each.source or () for each in hypotheses)
        blank = target.with_values(0 * target.values)
        links = scores.links if scores else Ragged.from_lists([[]] * len(texts), columns=2)
        if not (scores and uses("scores")):
            sizes = (target, WORD_SCORES), (source, SOURCE_SCORES)
            zeros = (
                side.with_values(torch.zeros(len(side.values), size, device="cpu")) for side, size in sizes
            )
            scores = Scores(links, *zeros)
        return Evidence(
            source=source.with_values(source.values * uses("source")),
            target=target if uses("words") else blank,
            links=links,
            shapes=_keys(map(_shape, text) for text in texts) if uses("words") else blank,
            tags=_keys(self._tags(texts)) if uses("pos") else blank,
            has_link=Ragged.from_lists(link_parser()(texts, self.tokenizer)) if uses("link") else blank,
            surprise=blank.with_values(
                self._surprise(hypotheses) if uses("posterior") else blank.values.float()
            ),
            scores=scores,
            spelling=Ragged.from_lists(map(self._spelling, hypotheses)),
            wrong=blank,
            wrong_gaps=blank.with_values(blank.values + UNLABELLED).appended(UNLABELLED),
            wrong_source=source.with_values(torch.full_like(source.values, UNLABELLED)),
        )

    def _spelling(self, hypothesis: Hypothesis) -> list[int]:
        if not self.config.reads_spelling:
            return []
        return list(f"{' '.join(hypothesis.source or ())}\n{' '.join(hypothesis.words)}".encode())

    def _tags(self, texts: Sequence[Tokens]) -> list[list[str]]:
        if self.parser is None:
            return [[str(self.classes.get(word)) for word in text] for text in texts]
        parses = self.parser.dependencies(texts, self.tokenizer)
        return [
            [each.tag for each in words] or [""] * len(text)
            for words, text in zip(parses, texts, strict=True)
        ]

    def _surprise(self, hypotheses: Sequence[Hypothesis]) -> torch.Tensor:
        shares = [share for each in hypotheses for share in each.posteriors(self.config.sharpness)]
        return -torch.tensor(shares, device="cpu").clamp(min=_LEAST_POSTERIOR).log()


def _keys(texts: Iterable[Iterable[str]]) -> Ragged:
    return Ragged.from_lists([zlib.crc32(word.encode()) for word in text] for text in texts)


@lru_cache(maxsize=100_000)
def _shape(word: str) -> str:
    """`Aa-0a ng` for `Covid-19ing`. It tells something of a word that training never saw."""
    kinds = (
        "0" if each.isdigit() else "A" if each.isupper() else "a" if each.isalpha() else each for each in word
    )
    return re.sub(r"(.)\1+", r"\1", "".join(kinds)) + " " + re.sub(r"\d", "0", word[-2:])
