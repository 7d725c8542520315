"""The backward n-gram model (Xiong and Zhang 2015, section 2.4.1)."""

from collections.abc import Iterable

from torch import Tensor

from lmsmt.base.tensors import Ragged
from lmsmt.features.language.ngram import NgramLanguageModel
from lmsmt.features.registry import register
from lmsmt.search.chart.kernel.forms import NgramForm
from lmsmt.tables.lm import fragments
from lmsmt.tables.lm.fragments import Fragments


@register("backward_lm")
class BackwardLanguageModel(NgramLanguageModel):
    """An n-gram model that predicts each word from those after it. An ARPA file must be of reversed text."""

    initial_weights = (0.05,)
    scores_neighbors = False

    def estimate(self, sentences: Iterable[list[str]]) -> None:
        super().estimate(words[::-1] for words in sentences)

    def as_model_text(self, context: Tensor, text: Ragged) -> Ragged:
        return super().as_model_text(context, text).reversed()

    def join_states(
        self, context: Tensor, first: Fragments, second: Fragments, inverted: Tensor
    ) -> tuple[Tensor, Fragments]:
        return super().join_states(context, second, first, inverted)

    def kernel_form(self) -> NgramForm | None:
        return self._form_as(BackwardLanguageModel, is_backward=True)

    def begin_sentence(self, context: Tensor, state: Fragments) -> tuple[Tensor, Fragments]:
        scores, states = fragments.end_sentence(self.model, state)  # The start is where this model stops.
        return scores[:, None], states

    def end_sentence(self, context: Tensor, state: Fragments) -> Tensor:
        return (fragments.begin_sentence(self.model, state)[0] + fragments.marker_gains(self.model))[:, None]
