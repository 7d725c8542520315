"""A KenLM binary model as a feature.

Such a file can be asked about n-grams but cannot list them, so it cannot become a tensor model. Each
distinct seam is scored through the `kenlm` package instead (Xiong and Zhang 2015, equation 2.18), which is
far slower than the feature `lm`, and stays on the CPU.
"""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.errors import LmsmtError
from lmsmt.base.io.atomic import damaged, replacing
from lmsmt.base.io.escaping import escape, moses_escape
from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.base.tensors.groups import first_with_same_key
from lmsmt.base.tensors.hashing import hash_table_rows
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import StateFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.learnt import LearntFeature
from lmsmt.corpus.factors import SURFACE, select_factors, surfaces
from lmsmt.corpus.vocabulary import BEGIN, END, MARKERS, Vocabularies
from lmsmt.features.language.unknown import with_unknown_count
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.tables.lm.arpa import LOG_10

_FILE = "model.klm"
_MAGIC = b"mmap lm "
_PADDING = 0  # No target word has this id.


@dataclass(frozen=True)
class KenlmConfig:
    """Where the model is."""

    path: Path
    """A file from KenLM's build_binary, or any other that KenLM opens. It is copied into the system."""
    count_unknown: bool = False
    """Give a second value, the number of words that the model does not know."""


@dataclass(frozen=True)
class OuterWords(Record):
    """The first and the last words of hypotheses. Each field is `(hypothesis, order - 1)`.

    A short string's padding follows `left` and precedes `right`.
    """

    left: Tensor
    right: Tensor


def is_kenlm_binary(path: Path) -> bool:
    """Whether the file starts as KenLM's binary formats do."""
    with path.open("rb") as stream:
        return stream.read(len(_MAGIC)) == _MAGIC


@register("kenlm")
class KenlmLanguageModel(StateFeature, LearntFeature):
    """The natural log probability of the translation under a KenLM binary model."""

    Config = KenlmConfig
    initial_weights: tuple[float, ...] = (0.15,)
    needs_links = False
    memorizes = False
    needs_tree = False
    takes_gaps = True
    scores_neighbors = True
    scores_text = True

    def __init__(self, config: KenlmConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        if config.count_unknown:
            self.initial_weights = (*self.initial_weights, 0.0)

    def fit(self, data: TrainingData) -> None:
        self._open(self.config.path)

    def save(self, directory: Path) -> None:
        with replacing(directory / _FILE) as temporary:
            shutil.copyfile(self.config.path, temporary)

    def load(self, directory: Path) -> None:
        self._open(directory / _FILE)

    def _open(self, path: Path) -> None:
        try:
            import kenlm
        except ImportError:
            raise LmsmtError("A KenLM binary model needs the kenlm package: pip install kenlm") from None
        try:
            self._model: Any = kenlm.Model(str(path))
        except OSError as error:
            raise damaged(path, " ".join(str(error).split())) from None
        self.file, self.order = path, self._model.order
        self._spelling = [*MARKERS, *map(self._spell, self.vocabularies.target.words[len(MARKERS) :])]
        self._spelling[_PADDING] = ""

    def _spell(self, word: str) -> str:
        """How the model spells a target word.

        A model of text from Moses' tokeniser knows `'s` only as `&apos;s`.
        """
        word = select_factors(word, [SURFACE])
        plain, escaped = escape(word), moses_escape(word)
        return escaped if plain != escaped and plain not in self._model and escaped in self._model else plain

    def export_model(self, stem: Path, spell: Callable[[str], str]) -> tuple[Path, int]:
        """Copy the binary model to a file whose name starts with `stem`, and give that file and the order."""
        with replacing(path := stem.with_name(f"{stem.name}.klm")) as temporary:
            shutil.copyfile(self.file, temporary)
        return path, self.order

    def exported_words(self) -> Sequence[str]:
        """The words that `export_model` spells. A binary model keeps its own spelling, so there are none."""
        return ()

    def known_words(self, spell: Callable[[str], str]) -> int:
        """How many target words the model knows if `spell` writes them."""
        return sum(spell(word) in self._model for word in self.vocabularies.target.words[len(MARKERS) :])

    def prepare(self, source: Source) -> list[str]:
        """How each target id of the batch is spelt."""
        return [*self._spelling, *map(escape, surfaces(source.new_words))]

    def start_states(self, context: list[str], options: Options) -> tuple[Tensor, OuterWords]:
        words = torch.nn.functional.pad(options.target.words.padded(_PADDING), (0, self._model.order))
        values = self._values(context, self._scores(context, words), options.target.words)
        return values, self._outer_words(words, words)

    def join_states(
        self, context: list[str], first: OuterWords, second: OuterWords, inverted: Tensor
    ) -> tuple[Tensor, OuterWords]:
        # A merge adds what the words at its seam score together, less what the two sides scored apart.
        seam = self._scores(context, torch.cat([first.right, second.left], dim=1))
        values = seam - self._scores(context, first.right) - self._scores(context, second.left)
        return self._values(context, values), self._outer_words(
            torch.cat([first.left, second.left], dim=1), torch.cat([first.right, second.right], dim=1)
        )

    def begin_sentence(self, context: list[str], state: OuterWords) -> tuple[Tensor, OuterWords]:
        marker = torch.zeros_like(state.left)
        marker[:, 0] = BEGIN * (state.left[:, 0] != BEGIN)  # The empty string, where it is there already.
        return self.join_states(context, OuterWords(marker, marker.flip(1)), state, marker[:, 0])

    def end_sentence(self, context: list[str], state: OuterWords) -> Tensor:
        closed = torch.nn.functional.pad(state.right, (0, 1), value=END)
        return self._values(context, self._scores(context, closed) - self._scores(context, state.right))

    def score_derivations(self, context: list[str], derivations: Derivations) -> Tensor:
        return self._values(context, self._ask(context, derivations.words, markers=True), derivations.words)

    def _values(self, spelling: list[str], scores: Tensor, text: Ragged | None = None) -> Tensor:
        """`(row, size)`: the log probabilities `scores: (row, 1)`, and a count of unknown words if asked.

        `text` holds the words that the scores bring in, if any.
        """
        if self.size == 1:
            return scores
        if text is not None:
            unknown = [spelling[word] not in self._model for word in text.values.tolist()]
            text = text.with_values(text.values.new_tensor(unknown))
        return with_unknown_count(scores, text)

    def _outer_words(self, left: Tensor, right: Tensor) -> OuterWords:
        """Close the gaps in two `(hypothesis, word)` tensors, and keep their outer ends."""
        width = self._model.order - 1
        return OuterWords(
            left.gather(1, (left == _PADDING).byte().argsort(dim=1, stable=True)[:, :width]),
            right.gather(1, (right != _PADDING).byte().argsort(dim=1, stable=True)[:, -width:]),
        )

    def _scores(self, spelling: list[str], words: Tensor) -> Tensor:
        """`(row, 1)`: the log probability of padded `words: (row, word)`. Each distinct row is asked once."""
        distinct, inverse = first_with_same_key(hash_table_rows(words)).unique(return_inverse=True)
        return take(self._ask(spelling, take(words, distinct), markers=False), inverse)

    def _ask(self, spelling: list[str], rows: Tensor | Ragged, markers: bool) -> Tensor:
        scores = [
            self._model.score(" ".join([spelling[word] for word in row]), markers, markers)
            for row in rows.tolist()
        ]
        device = rows.device if isinstance(rows, Tensor) else rows.values.device
        return LOG_10 * torch.tensor(scores, dtype=torch.float32, device=device)[:, None]
