"""The n-gram language model as a feature (Xiong and Zhang 2015, section 2.3)."""

from dataclasses import dataclass, field
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.features.learning import LearntFeature, TrainingData
from lmsmt.features.registry import register
from lmsmt.io.errors import require, require_at_least
from lmsmt.lm import fragments
from lmsmt.lm.arpa import read_arpa
from lmsmt.lm.fragments import Fragments
from lmsmt.lm.kneser_ney import estimate
from lmsmt.lm.model import NgramModel
from lmsmt.search.derivations import Derivations
from lmsmt.search.feature import StateFeature
from lmsmt.search.inputs import Options, Source
from lmsmt.tensors import Ragged, take


@dataclass(frozen=True)
class NgramConfig:
    """Where the model comes from."""

    order: int = 5
    """The longest n-gram."""
    monolingual: list[Path] = field(default_factory=list)
    """More text in the target language to estimate from. It is tokenised as the corpus is."""
    arpa: Path | None = None
    """Read this ARPA file instead of estimating a model."""

    def __post_init__(self) -> None:
        require_at_least(1, order=self.order)
        require(
            not (self.arpa and self.monolingual),
            "Give either arpa or monolingual: an ARPA model is used as it is.",
        )


@register("lm")
class NgramLanguageModel(StateFeature, LearntFeature):
    """The natural log probability of the translation under a back-off n-gram model."""

    Config = NgramConfig
    initial_weights = (0.15,)
    needs_links = False

    model: NgramModel
    model_ids: Tensor  # (target word,)

    def fit(self, data: TrainingData) -> None:
        if self.config.arpa:
            ngrams = read_arpa(self.config.arpa, data.encoding)
        else:
            sentences = self.vocabularies.target.decode(data.corpus.target)
            for path in self.config.monolingual:
                sentences += data.read_target_text(path)
            ngrams = estimate(sentences, self.config.order)
        self.use(NgramModel.build(ngrams))

    def use(self, model: NgramModel) -> None:
        """Score with `model` from now on."""
        self.model = model
        self.register_buffer("model_ids", self.vocabularies.target.ids_in(model.vocabulary))

    def save(self, directory: Path) -> None:
        self.model.save(directory)

    def load(self, directory: Path) -> None:
        self.use(NgramModel.load(directory))

    def prepare(self, source: Source) -> Tensor:
        """The model's id of each target word of the batch. It may know words that the bitext lacks."""
        return torch.cat(
            [self.model_ids, self.model_ids.new_tensor(self.model.vocabulary.ids(source.new_words))]
        )

    def start_states(self, context: Tensor, options: Options) -> tuple[Tensor, Fragments]:
        scores, states = fragments.score_fragments(self.model, _in_model_ids(options.target.words, context))
        return scores[:, None], states

    def join_states(
        self, context: Tensor, first: Fragments, second: Fragments, inverted: Tensor
    ) -> tuple[Tensor, Fragments]:
        scores, states = fragments.join_fragments(self.model, first, second)
        return scores[:, None], states

    def begin_sentence(self, context: Tensor, state: Fragments) -> tuple[Tensor, Fragments]:
        scores, states = fragments.begin_sentence(self.model, state)
        return scores[:, None], states

    def end_sentence(self, context: Tensor, state: Fragments) -> Tensor:
        return fragments.end_sentence(self.model, state)[:, None]

    def rest_costs(self, context: Tensor, state: Fragments) -> Tensor:
        return fragments.rest_costs(self.model, state)[:, None]

    def score_derivations(self, context: Tensor, derivations: Derivations) -> Tensor:
        return self.model(_in_model_ids(derivations.words, context))[:, None]


def _in_model_ids(text: Ragged, model_ids: Tensor) -> Ragged:
    return text.with_values(take(model_ids, text.values))
