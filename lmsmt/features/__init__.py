"""The models that score translations, and what is needed to write another."""

from lmsmt.align.links import AlignedBitext
from lmsmt.features.bracketing import neural as neural_bracketing
from lmsmt.features.language import backward, classes, kenlm_binary, ngram, recurrent, triggers
from lmsmt.features.learning import LearntFeature, TrainableFeature, TrainingData
from lmsmt.features.registry import register
from lmsmt.features.reordering import boundary_words, distortion, flat
from lmsmt.features.reordering import neural as neural_reordering
from lmsmt.features.reordering.examples import extract_block_pairs
from lmsmt.features.sentence_model import SentenceModel
from lmsmt.features.sparse import SparseFeature
from lmsmt.features.translation import (
    additive,
    counts,
    encoder_decoder,
    lexicon,
    phrase_scores,
    sparse_words,
    tuples,
)
from lmsmt.search.derivations import Derivations
from lmsmt.search.feature import Feature, MergeFeature, RuleFeature, StateFeature
from lmsmt.search.inputs import Merges, Options, Source
from lmsmt.tensors import Ragged, Record
from lmsmt.training.loop import TrainingConfig

# Importing a module registers its features.
_BUILT_IN = (
    (neural_bracketing,),
    (backward, classes, kenlm_binary, ngram, recurrent, triggers),
    (boundary_words, distortion, flat, neural_reordering),
    (additive, counts, encoder_decoder, lexicon, phrase_scores, sparse_words, tuples),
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
    "SentenceModel",
    "Source",
    "SparseFeature",
    "StateFeature",
    "TrainableFeature",
    "TrainingConfig",
    "TrainingData",
    "extract_block_pairs",
    "register",
]
