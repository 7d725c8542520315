"""A user's glossary, or the result of `lmsmt lexicon`, as options for unknown words or as terms that
are forced."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from lmsmt.base.errors import require_at_least
from lmsmt.base.io.atomic import read_json, write_json
from lmsmt.base.tensors import pick, prefix_sums, take
from lmsmt.contract.inputs import Options, Source
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.glossary import read_glossary
from lmsmt.corpus.raw.scripts import is_unspaced
from lmsmt.corpus.raw.tokens import Token, letters_of
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.features.translation.suggestions.base import SuggestingFeature, Suggestion, raw_tokens

_LEAST_SCORE = 1e-4


@dataclass(frozen=True)
class GlossaryConfig:
    """The terms, and what becomes of them."""

    path: Path
    """A source term, its translation and perhaps a probability on each line, parted by tabs."""
    force: bool = False
    """Translate each term as the file says, wherever it stands. If not, only terms with an unknown
    word are offered."""
    size: int = 3
    """The most translations that one term keeps."""

    def __post_init__(self) -> None:
        require_at_least(1, size=self.size)

    @property
    def needs_source_order(self) -> bool:
        return self.force


@register("glossary")
class Glossary(SuggestingFeature):
    """The number of terms that are used.

    A term matches in any case, and the longest that starts first wins.
    """

    Config = GlossaryConfig

    terms: dict[str, list[tuple[list[str], float]]]  # By their letters.

    def fit(self, data: TrainingData) -> None:
        terms = defaultdict(list)
        for source, target, score in sorted(
            read_glossary(self.config.path, data.encoding), key=lambda term: -term.score
        ):
            terms[letters_of(source).casefold()].append(
                (data.target_tokenizer.tokenize_term(target), math.log(max(score, _LEAST_SCORE)))
            )
        self._use({letters: found[: self.config.size] for letters, found in terms.items()})

    def save(self, directory: Path) -> None:
        write_json(directory / "terms.json", self.terms)

    def load(self, directory: Path) -> None:
        self._use(read_json(directory / "terms.json"))

    def _use(self, terms: dict[str, Any]) -> None:
        self.terms, self._longest = terms, max(map(len, terms))

    def suggest(self, sentences: Sequence[Tokens]) -> list[list[Suggestion]]:
        return list(map(self._suggest, sentences))

    def _suggest(self, tokens: Tokens) -> list[Suggestion]:
        raw, unknown, found, start = raw_tokens(tokens), dict(self.unknown_words(tokens)), [], 0
        while start < len(raw):
            end, translations = self._longest_at(raw, start)
            if self.config.force or unknown.keys() & range(start, end):
                found += [Suggestion(start, end, tuple(words), score) for words, score in translations]
            start = end if self.config.force else start + 1
        return found

    def _longest_at(self, raw: Sequence[Token], start: int) -> tuple[int, list[Any]]:
        """The end and the translations of the longest term at `start`, or `start + 1` and none."""
        best, letters = (start + 1, list[Any]()), ""
        for end in range(start + 1, len(raw) + 1) if _is_cut(raw, start) else ():
            letters += letters_of(raw[end - 1].text).casefold()
            if len(letters) > self._longest:
                break
            if letters in self.terms and _is_cut(raw, end):
                best = end, self.terms[letters]
        return best

    def offer(self, context: Source, options: Options, helpers: Sequence[Any]) -> Options:
        if self.config.force:  # All other options that touch a term are dropped.
            is_term = [
                any(each.start <= at < each.end for each in found)
                for tokens, found in zip(context.tokens, self.suggestions(context.tokens), strict=True)
                for at in range(len(tokens))
            ]
            before = prefix_sums(torch.tensor(is_term, device=options.start.device))  # (word + 1,)
            start, end = options.cuts(context)
            options = options[pick(take(before, end) == take(before, start))]
        return super().offer(context, options, helpers)


def _is_cut(raw: Sequence[Token], place: int) -> bool:
    """Whether a whole word, and not just a subword, may start or end before the token at `place`."""
    if place in (0, len(raw)) or raw[place].gap:
        return True
    return not all(
        each.isalnum() and not is_unspaced(each) for each in (raw[place - 1].text[-1:], raw[place].text[:1])
    )
