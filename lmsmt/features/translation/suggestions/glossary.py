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
    """Terms with their translations and perhaps probabilities: TSV, CSV, TBX, or any format of a corpus."""
    force: bool = False
    """Translate each term as the file says, wherever it stands. If not, only terms with an unknown
    word are offered."""
    size: int = 3
    """The most translations that one term keeps."""
    columns: tuple[str, ...] = ()
    """The source and the target column, as [A,B]. Unset, a header tells, or else they are the first two."""

    def __post_init__(self) -> None:
        require_at_least(1, size=self.size)

    @property
    def needs_source_order(self) -> bool:
        return self.force


@register("glossary")
class Glossary(SuggestingFeature):
    """The number of terms that are used.

    A term matches in any case, unless it is all capitals. The longest that starts first wins.
    """

    Config = GlossaryConfig

    # By their letters in lower case: the translation's words, its log probability, and the term as written.
    # A system of format 1 or 2 lacks the last.
    terms: dict[str, list[Any]]

    def fit(self, data: TrainingData) -> None:
        config, terms = self.config, defaultdict(list)
        found = read_glossary(
            config.path, data.encoding, data.languages, config.columns, "features.glossary.columns"
        )
        for source, target, score in sorted(found, key=lambda term: -term.score):
            words = data.target_tokenizer.tokenize_term(target)
            terms[letters_of(source).casefold()].append((words, math.log(max(score, _LEAST_SCORE)), source))
        self._use(dict(terms))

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
                found += [Suggestion(start, end, tuple(words), score) for words, score, *_ in translations]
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
                text = "".join(gap + text for text, _, gap in raw[start:end])
                if found := [
                    each for each in self.terms[letters] if len(each) < 3 or _matches(each[2], text)
                ]:
                    best = end, found[: self.config.size]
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


def _matches(term: str, text: str) -> bool:
    """Whether a `text` with the letters of `term` is that term: `setup` is not `set up`, nor `us` `US`."""
    is_acronym = term.isupper() and sum(map(str.isalpha, term)) > 1
    return _spaced_words(term) == _spaced_words(text) and (text.isupper() or not is_acronym)


def _spaced_words(text: str) -> list[str]:
    """The runs of letters, in lower case and without those of scripts in which spaces say nothing."""
    return "".join(
        each if each.isalpha() and not is_unspaced(each) else " " for each in text.casefold()
    ).split()


def _is_cut(raw: Sequence[Token], place: int) -> bool:
    """Whether a whole word, and not just a subword, may start or end before the token at `place`."""
    if place in (0, len(raw)) or raw[place].gap:
        return True
    return not all(
        each.isalnum() and not is_unspaced(each) for each in (raw[place - 1].text[-1:], raw[place].text[:1])
    )
