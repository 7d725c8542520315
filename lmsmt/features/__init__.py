"""The models that score translations, and what is needed to write another."""

from lmsmt.features.language import ngram
from lmsmt.features.learning import LearntFeature, TrainableFeature, TrainingData
from lmsmt.features.registry import register
from lmsmt.features.reordering import boundary_words, distortion, flat
from lmsmt.features.translation import counts, phrase_scores
from lmsmt.search.feature import Feature, MergeFeature, RuleFeature, StateFeature

_BUILT_IN = (boundary_words, counts, distortion, flat, ngram, phrase_scores)  # Importing registers them.

__all__ = [
    "Feature",
    "LearntFeature",
    "MergeFeature",
    "RuleFeature",
    "StateFeature",
    "TrainableFeature",
    "TrainingData",
    "register",
]
