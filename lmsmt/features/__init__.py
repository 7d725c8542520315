"""The models that score translations, and what is needed to write another."""

from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import Feature, MergeFeature, OptionSource, RuleFeature, StateFeature
from lmsmt.contract.gaps import Applications, ExpansionFeature, Expansions, GapFeature, Rules
from lmsmt.contract.inputs import Merges, Options, Source, Spans
from lmsmt.contract.jumps import JumpFeature, Phrases
from lmsmt.contract.learnt import LearntFeature
from lmsmt.contract.prefixes import PrefixFeature
from lmsmt.contract.sparse import SparseFeature
from lmsmt.contract.text import TextFeature
from lmsmt.corpus.vocabulary import Vocabularies, Vocabulary
from lmsmt.features import placebo
from lmsmt.features.bracketing import arguments as argument_bracketing
from lmsmt.features.bracketing import constituents, lexicalized, syntax_driven
from lmsmt.features.bracketing import neural as neural_bracketing
from lmsmt.features.channel import feature as channel
from lmsmt.features.classifier import ClassifierConfig, ClassifierFeature, Labelled
from lmsmt.features.hierarchical import counts as rule_counts
from lmsmt.features.hierarchical import examples, subtrees
from lmsmt.features.itg import posteriors, tree
from lmsmt.features.language import backward, characters, classes, kenlm_binary, ngram, recurrent, triggers
from lmsmt.features.learning import TrainableFeature, TrainingData
from lmsmt.features.networks import discriminative
from lmsmt.features.pretrained import language as pretrained_lm
from lmsmt.features.pretrained import similarity
from lmsmt.features.pretrained import translation as translator
from lmsmt.features.registry import register
from lmsmt.features.reordering import arguments as argument_reordering
from lmsmt.features.reordering import (
    boundary_words,
    corrective,
    distortion,
    flat,
    jumps,
    preordering,
    siblings,
    syntactic,
)
from lmsmt.features.reordering import neural as neural_reordering
from lmsmt.features.reordering.examples import extract_block_pairs
from lmsmt.features.reordering.two_neighbor import feature as two_neighbor
from lmsmt.features.sentence_model import SentenceModel
from lmsmt.features.translation import (
    additive,
    counts,
    encoder_decoder,
    lexicon,
    phrase_scores,
    selection,
    sparse_words,
)
from lmsmt.features.translation.joint import seams
from lmsmt.features.translation.proposals import feature as proposals
from lmsmt.features.translation.suggestions import glossary, similar_words, transliteration
from lmsmt.features.translation.topics import feature as topics
from lmsmt.features.translation.tuples import ngram as ngram_tuples
from lmsmt.features.translation.tuples import recurrent as recurrent_tuples
from lmsmt.tables.align.links import AlignedBitext, AnnotatedBitext
from lmsmt.tables.phrases.table import Translations
from lmsmt.training.config import TrainingConfig
from lmsmt.training.measures import Measure

# Importing a module registers its features.
_BUILT_IN = (
    (argument_bracketing, constituents, lexicalized, neural_bracketing, syntax_driven),
    (posteriors, preordering, tree),
    (backward, characters, classes, kenlm_binary, ngram, recurrent, triggers),
    (argument_reordering, boundary_words, distortion, flat, neural_reordering, syntactic, two_neighbor),
    (additive, counts, encoder_decoder, lexicon, phrase_scores, selection, sparse_words, topics),
    (corrective, jumps, ngram_tuples, proposals, recurrent_tuples, seams, siblings),
    (pretrained_lm, similarity, translator),
    (channel, discriminative, glossary, placebo, similar_words, transliteration),
    (examples, rule_counts, subtrees),
)

__all__ = [
    "AlignedBitext",
    "AnnotatedBitext",
    "Applications",
    "ClassifierConfig",
    "ClassifierFeature",
    "Derivations",
    "ExpansionFeature",
    "Expansions",
    "Feature",
    "GapFeature",
    "JumpFeature",
    "Labelled",
    "LearntFeature",
    "Measure",
    "MergeFeature",
    "Merges",
    "OptionSource",
    "Options",
    "Phrases",
    "PrefixFeature",
    "Ragged",
    "Record",
    "RuleFeature",
    "Rules",
    "SentenceModel",
    "Source",
    "Spans",
    "SparseFeature",
    "StateFeature",
    "TextFeature",
    "TrainableFeature",
    "TrainingConfig",
    "TrainingData",
    "Translations",
    "Vocabularies",
    "Vocabulary",
    "extract_block_pairs",
    "register",
    "take",
]
