"""The ARPA text format of back-off models, which uses logarithms to base 10."""

import math
import re
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import torch

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.atomic import write_lines
from lmsmt.base.io.escaping import are_moses_escaped, escape, moses_unescape, unescape
from lmsmt.base.io.spilling.columns import stretches
from lmsmt.base.io.text import describe, stream_lines
from lmsmt.base.tensors.hashing import hash_table_rows
from lmsmt.corpus.vocabulary import BEGIN, END, MARKERS, UNKNOWN, Vocabulary
from lmsmt.tables.lm.ngrams import BackoffModel, Ngrams

LOG_10 = math.log(10)
_FLOOR = -100.0  # What KenLM gives to a missing <unk>; it also stands in for minus infinity.


@dataclass
class _Section:
    """The entries of one order, as they are read."""

    order: int
    words: array = field(default_factory=lambda: array("q"))
    scores: array = field(default_factory=lambda: array("f"))

    def add(self, fields: list[str], ids: dict[str, int]) -> None:
        if len(fields) - self.order not in (1, 2):
            raise ValueError(f"expected a probability, {self.order} words and perhaps a back-off")
        probability, backoff = float(fields[0]), float(fields[-1]) if len(fields) - self.order == 2 else 0.0
        if not (probability < math.inf and backoff < math.inf):
            raise ValueError("a score is not a finite number")
        if self.order == 1:
            ids.setdefault(fields[1], len(ids))
        self.words.extend([ids[word] for word in fields[1 : self.order + 1]])
        self.scores.extend((max(probability, _FLOOR), max(backoff, _FLOOR)))

    def ngrams(self) -> Ngrams:
        """The entries that were read, as tensors with natural logarithms."""
        scores = torch.from_numpy(np.array(self.scores).reshape(-1, 2)) * LOG_10
        return Ngrams(torch.from_numpy(np.array(self.words).reshape(-1, self.order)), *scores.unbind(1))


def read_arpa(path: str | Path, encoding: str | None = None) -> BackoffModel:
    """Read a model, compressed or not."""
    name = describe(path)
    ids = {marker: index for index, marker in enumerate(MARKERS)}
    promised: list[int] = []
    sections: list[_Section] = []
    for number, line in enumerate(stream_lines(path, encoding), 1):
        if line == "\\end\\":
            break
        if line == f"\\{len(sections) + 1}-grams:":
            sections.append(_Section(len(sections) + 1))
        elif not sections:
            promised += map(int, re.findall(r"^ngram \d+ ?= ?(\d{1,18})$", line))
        elif line:
            try:
                sections[-1].add(line.split(" "), ids)
            except KeyError as word:
                raise LmsmtError(f"{name}, line {number}: {word} has no unigram. Add one.") from None
            except ValueError as error:
                raise LmsmtError(f"{name}, line {number}: {error}. Is the file whole?") from None
    else:
        raise LmsmtError(f"{name} has no \\end\\ line: it is truncated or not an ARPA file.")
    orders = [section.ngrams() for section in sections]
    found = [len(ngrams) for ngrams in orders]
    require(
        bool(found) and found == promised,
        f"{name} promises {promised} n-grams but holds {found}. Is the file whole?",
    )
    for ngrams in orders:
        repeats = len(ngrams) - len(hash_table_rows(ngrams.words).unique())
        require(
            not repeats, f"{name} repeats {repeats} of its {ngrams.words.shape[1]}-grams. Keep each once."
        )
    vocabulary = Vocabulary(map(unescape, list(ids)[len(MARKERS) :]))
    return BackoffModel(vocabulary, [_every_unigram(orders[0], len(ids), name), *orders[1:]])


def _every_unigram(unigrams: Ngrams, vocabulary_size: int, name: str) -> Ngrams:
    """The unigrams in the order of their ids, with `<unk>` even if the file lacks it."""
    for marker in (BEGIN, END):
        require(bool((unigrams.words == marker).any()), f"{name} has no unigram {MARKERS[marker]}. Add one.")
    complete = unigrams.blank(vocabulary_size)
    complete.log_probability[UNKNOWN] = _FLOOR * LOG_10
    complete.put(unigrams.words[:, 0], unigrams)
    complete.log_probability[BEGIN] = 0.0  # Some toolkits write -99, but <s> is never predicted.
    return complete


def spelt_like(model: BackoffModel, vocabulary: Vocabulary) -> BackoffModel:
    """The model without Moses' escapes, such as `&apos;s`, if it then knows more words of `vocabulary`."""
    words = model.vocabulary.words[len(MARKERS) :]
    spellings = list(map(escape, words))
    if not are_moses_escaped(spellings):
        return model
    plain = list(map(moses_unescape, spellings))
    is_better = sum(word in vocabulary for word in plain) > sum(word in vocabulary for word in words)
    return replace(model, vocabulary=Vocabulary(plain)) if is_better else model


def write_arpa(path: str | Path, model: BackoffModel, spell: Callable[[str], str] = escape) -> None:
    """Write a model that KenLM and Moses can read."""
    write_lines(path, _arpa_lines(model, spell))


def _arpa_lines(model: BackoffModel, spell: Callable[[str], str]) -> Iterator[str]:
    """The lines of the file. A string may hold many."""
    spelt = Vocabulary(map(spell, model.vocabulary.words[len(MARKERS) :]))
    yield "\\data\\"
    for order, ngrams in enumerate(model.orders, 1):
        yield f"ngram {order}={len(ngrams)}"
    if is_unigram := len(model.orders) == 1:  # KenLM refuses such a model, but not one with no bigrams.
        yield "ngram 2=0"
    for order, ngrams in enumerate(model.orders, 1):
        yield f"\n\\{order}-grams:"
        for rows in stretches(len(ngrams)) if len(ngrams) else ():
            yield _entries(ngrams[rows], spelt, has_backoffs=order < len(model.orders))
    if is_unigram:
        yield "\n\\2-grams:"
    yield "\n\\end\\"


def _entries(ngrams: Ngrams, vocabulary: Vocabulary, has_backoffs: bool) -> str:
    """A line for each of `ngrams`."""
    # Each column is a list with an item for each n-gram.
    columns = [(ngrams.log_probability.double() / LOG_10).tolist()]
    columns += vocabulary.spellings[ngrams.words.T.numpy()].tolist()
    template = "%.7g\t" + " ".join(["%s"] * ngrams.words.shape[1])
    if has_backoffs:
        columns.append((ngrams.log_backoff.double() / LOG_10).tolist())
        template += "\t%.7g"
    return "\n".join([template % fields for fields in zip(*columns, strict=True)])
