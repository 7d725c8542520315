"""Features that count something in each phrase pair."""

import torch
from torch import Tensor

from lmsmt.contract.feature import RuleFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.features.registry import register


@register("word_count")
class WordCount(RuleFeature):
    """The number of target words, which offsets the language model's taste for short output."""

    initial_weights: tuple[float] = (0.25,)
    needs_links = False
    scores_text = True
    takes_gaps = True
    ignores_context = True

    def score_rules(self, context: Source, options: Options) -> Tensor:
        return options.target.words.lengths[:, None].float()


@register("word_penalty")
class WordPenalty(WordCount):
    """Minus the number of target words, which is how Moses counts them."""

    initial_weights = (-0.25,)

    def score_rules(self, context: Source, options: Options) -> Tensor:
        return -super().score_rules(context, options)


@register("phrase_count")
class PhraseCount(RuleFeature):
    """The number of phrase pairs."""

    initial_weights = (0.0,)
    takes_gaps = True
    ignores_context = True

    def score_rules(self, context: Source, options: Options) -> Tensor:
        return torch.ones_like(options.start[:, None], dtype=torch.float32)


@register("rare_phrases")
class RarePhrases(RuleFeature):
    """The number of phrase pairs that were extracted once, and of those that were extracted twice."""

    initial_weights = (0.0, 0.0)
    takes_gaps = True
    ignores_context = True

    def score_rules(self, context: Source, options: Options) -> Tensor:
        return torch.stack([options.target.count == 1, options.target.count == 2], dim=1).float()


@register("unknown_words")
class UnknownWords(RuleFeature):
    """The number of source words copied through. Its weight is fixed, so that copying stays a last resort."""

    initial_weights = (-5.0,)
    tunable = False
    takes_gaps = True
    ignores_context = True

    def score_rules(self, context: Source, options: Options) -> Tensor:
        return options.copied_words(context)[:, None].float()
