"""The models that score translations, and what is needed to write another."""

from lmsmt.align.links import AlignedBitext
from lmsmt.features.language import backward, classes, kenlm_binary, ngram, triggers
from lmsmt.features.learning import LearntFeature, TrainableFeature, TrainingData
from lmsmt.features.registry import register
from lmsmt.features.reordering import boundary_words, distortion, flat
from lmsmt.features.translation import counts, phrase_scores
from lmsmt.search.derivations import Derivations
from lmsmt.search.feature import Feature, MergeFeature, RuleFeature, StateFeature
from lmsmt.search.inputs import Merges, Options, Source
from lmsmt.tensors import Ragged, Record
from lmsmt.training.loop import TrainingConfig

# Importing a module registers its features.
_BUILT_IN = (
    backward,
    boundary_words,
    classes,
    counts,
    distortion,
    flat,
    kenlm_binary,
    ngram,
    phrase_scores,
    triggers,
)

__all__ = [
    "AlignedBitext",
    "Derivations",
    "Feature",
    "LearntFeature",
    "MergeFeature",
    "Merges",
    "Options",
    "Ragged",
    "Record",
    "RuleFeature",
    "Source",
    "StateFeature",
    "TrainableFeature",
    "TrainingConfig",
    "TrainingData",
    "register",
]
