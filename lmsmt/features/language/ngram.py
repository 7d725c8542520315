"""The n-gram language model as a feature (Xiong and Zhang 2015, section 2.3)."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.contract.completeness import overrides
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import StateFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.learnt import LearntFeature
from lmsmt.corpus.factors import SURFACE, require_factors, select_factors
from lmsmt.corpus.vocabulary import MARKERS, UNKNOWN, Vocabularies
from lmsmt.features.language.unknown import with_unknown_count
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.search.chart.kernel.forms import SEARCH_METHODS, NgramForm
from lmsmt.tables.lm import fragments
from lmsmt.tables.lm.arpa import read_arpa, spelt_like, write_arpa
from lmsmt.tables.lm.fragments import Fragments
from lmsmt.tables.lm.kneser_ney import estimate
from lmsmt.tables.lm.model import NgramModel
from lmsmt.tables.lm.ngrams import BackoffModel
from lmsmt.tables.lm.succinct import SuccinctModel


@dataclass(frozen=True)
class NgramConfig:
    """Where the model comes from."""

    order: int = 5
    """The longest n-gram."""
    monolingual: list[Path] = field(default_factory=list)
    """More text in the target language to estimate from. It is tokenised as the corpus is."""
    arpa: Path | None = None
    """Read this ARPA file instead of estimating a model."""
    count_unknown: bool = False
    """For lm: give a second value, the number of words that the model does not know."""
    storage: str = "tables"
    """tables, which are fast, or succinct, which takes a tenth of the space."""
    quantize: bool = False
    """With storage=succinct: keep each probability and back-off in one byte."""
    compress: bool = False
    """With storage=succinct: keep the probabilities and back-offs in compressed blocks."""
    factors: tuple[str, ...] = ()
    """Which of data.target_factors the model reads. Unset, that is all, or the surface for an ARPA file."""

    def __post_init__(self) -> None:
        require_at_least(1, order=self.order)
        require_factors("factors", self.factors)
        require_choice("storage", self.storage, ("tables", "succinct"))
        require(
            self.storage == "succinct" or not (self.quantize or self.compress),
            "quantize and compress need storage=succinct.",
        )
        require(
            not (self.arpa and self.monolingual), "Give arpa or monolingual: an ARPA model is used as it is."
        )


@register("lm")
class NgramLanguageModel(StateFeature, LearntFeature):
    """The natural log probability of the translation under a back-off n-gram model."""

    Config: ClassVar[type] = NgramConfig
    initial_weights: tuple[float, ...] = (0.15,)
    needs_links = False
    needs_tree = False
    takes_gaps = True
    scores_neighbors = True
    scores_text = True

    model: NgramModel | SuccinctModel
    model_ids: Tensor  # (target word,)

    def __init__(self, config: Any, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        if getattr(config, "count_unknown", False):
            reads_other_text = overrides(type(self), NgramLanguageModel, "as_model_text", "ids_in_model")
            require(not reads_other_text, "Only lm and kenlm have count_unknown. Set it there.")
            self.initial_weights = (*self.initial_weights, 0.0)

    @property
    def memorizes(self) -> bool:  # type: ignore[override]
        return getattr(self.config, "arpa", None) is None

    def fit(self, data: TrainingData) -> None:
        if self.config.arpa:
            model = read_arpa(self.config.arpa, data.encoding)
            self.use(self._built(spelt_like(model, self.vocabularies.target)))
        else:
            sentences = data.stream_target_text(self.vocabularies.target, self.config.monolingual)
            self.estimate(map(self._selected, sentences) if self.config.factors else sentences)

    def estimate(self, sentences: Iterable[list[str]]) -> None:
        """Score with a model of `sentences` from now on."""
        self.use(self._built(estimate(sentences, self.config.order)))

    def _built(self, model: BackoffModel) -> NgramModel | SuccinctModel:
        if self._is_succinct:
            return SuccinctModel.build(model, self.config.quantize, self.config.compress)
        return NgramModel.build(model)

    @property
    def _is_succinct(self) -> bool:
        return getattr(self.config, "storage", None) == "succinct"

    def use(self, model: NgramModel | SuccinctModel) -> None:
        """Score with `model` from now on."""
        self.model = model
        ids = [UNKNOWN] * len(MARKERS) + self.ids_in_model(self.vocabularies.target.words[len(MARKERS) :])
        self.register_buffer("model_ids", torch.tensor(ids, device="cpu"))

    def ids_in_model(self, words: list[str]) -> list[int]:
        """The ids that the n-gram model has for these target words."""
        return self.model.vocabulary.ids(self._selected(words))

    def _selected(self, words: list[str]) -> list[str]:
        names = getattr(self.config, "factors", ()) or [SURFACE] * bool(getattr(self.config, "arpa", None))
        return [select_factors(word, names) for word in words] if names else words

    def save(self, directory: Path) -> None:
        self.model.save(directory)

    def load(self, directory: Path) -> None:
        self.use((SuccinctModel if self._is_succinct else NgramModel).load(directory))

    def export_model(self, stem: Path, spell: Callable[[str], str]) -> tuple[Path, int]:
        """Write the model as an ARPA file whose name starts with `stem`, and give that file and the order."""
        model, path = self.model.to_backoff_model(), stem.with_name(f"{stem.name}.arpa.gz")
        write_arpa(path, model, spell)
        return path, len(model.orders)

    def exported_words(self) -> Sequence[str]:
        """The words that `export_model` spells."""
        return self.model.vocabulary.words[len(MARKERS) :]

    def known_words(self, spell: Callable[[str], str]) -> int:
        """How many target words depend on `spell` to be found. None does, as the export is spelt anew."""
        return 0

    def prepare(self, source: Source) -> Tensor:
        """The model's id of each target word of the batch. It may know words that the bitext lacks."""
        return torch.cat([self.model_ids, self.model_ids.new_tensor(self.ids_in_model(source.new_words))])

    def as_model_text(self, context: Tensor, text: Ragged) -> Ragged:
        """Target words as the model reads them."""
        return text.with_values(take(context, text.values))

    def start_states(self, context: Tensor, options: Options) -> tuple[Tensor, Fragments]:
        first, rows = options.distinct()
        text = self.as_model_text(context, options.target.words[first])
        scores, states = fragments.score_fragments(self.model, text)
        return take(self._values(scores, text), rows), states[rows]

    def join_states(
        self, context: Tensor, first: Fragments, second: Fragments, inverted: Tensor
    ) -> tuple[Tensor, Fragments]:
        scores, states = fragments.join_fragments(self.model, first, second)
        return self._values(scores), states

    def join_rows(
        self, context: Tensor, states: Fragments, first: Tensor, second: Tensor, inverted: Tensor
    ) -> tuple[Tensor, Record]:
        # A subclass may join in its own way.
        if overrides(type(self), NgramLanguageModel, "join_states") or isinstance(self.model, SuccinctModel):
            return super().join_rows(context, states, first, second, inverted)
        scores, joined = fragments.join_fragment_rows(self.model, states, first, states, second)
        return self._values(scores), joined

    def kernel_form(self) -> NgramForm | None:
        """What the chart's kernel needs to apply the model itself, if it can."""
        return self._form_as(NgramLanguageModel, is_backward=False)

    def _form_as(self, kind: type, is_backward: bool) -> NgramForm | None:
        if overrides(type(self), kind, *SEARCH_METHODS) or not isinstance(self.model, NgramModel):
            return None
        is_usual = self.model.order > 1 and self.model.children_table.values.dtype == torch.int32
        return NgramForm(self.model, is_backward) if is_usual and not self.ranks_splits else None

    def begin_sentence(self, context: Tensor, state: Fragments) -> tuple[Tensor, Fragments]:
        scores, states = fragments.begin_sentence(self.model, state)
        return self._values(scores), states

    def end_sentence(self, context: Tensor, state: Fragments) -> Tensor:
        return self._values(fragments.end_sentence(self.model, state)[0] + fragments.marker_gains(self.model))

    def rest_costs(self, context: Tensor, state: Fragments) -> Tensor:
        return self._values(fragments.rest_costs(self.model, state))

    def score_derivations(self, context: Tensor, derivations: Derivations) -> Tensor:
        text = self.as_model_text(context, derivations.words)
        return self._values(self.model(text), text)

    def _values(self, scores: Tensor, text: Ragged | None = None) -> Tensor:
        """`(row, size)`: the log probabilities `scores: (row,)`, and a count of unknown words if asked.

        `text` holds the words that the scores bring in, if any.
        """
        if self.size == 1:
            return scores[:, None]
        return with_unknown_count(
            scores[:, None], None if text is None else text.with_values(text.values == UNKNOWN)
        )
