"""A trained feature's examples in any text, with their losses and measures."""

from collections.abc import Iterator, Sequence

import torch

from lmsmt.base.io.spilling.spool import spool
from lmsmt.base.progress import progress
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.syntax.parse import Parse
from lmsmt.corpus.syntax.tensors import Syntax
from lmsmt.features import Feature, TrainableFeature
from lmsmt.rescoring.scoring import Lists
from lmsmt.search.texts import Texts
from lmsmt.tables.align.links import AlignedBitext, AnnotatedBitext
from lmsmt.training.replicas import Replica
from lmsmt.training.validation import validate

_CPU = torch.device("cpu")


def as_corpus(sentences: Sequence[Tokens], lists: Lists, feature: Feature) -> AlignedBitext:
    """Sentences with one translation each, in the form of the feature's training text."""
    texts = Texts.encode(sentences, lists, feature.vocabularies, _CPU)
    pairs = texts.derivations.as_pairs(texts.source, feature.vocabularies.target)
    if not (feature.needs_parses or feature.needs_documents):
        return pairs
    syntax = texts.source.syntax if feature.needs_parses else Syntax.encode([Parse()] * len(pairs))
    return AnnotatedBitext(pairs.source, pairs.target, pairs.links, syntax, texts.source.documents[1])


def measure(feature: TrainableFeature, corpus: AlignedBitext) -> dict[str, float]:
    """The number of examples in `corpus`, and if it has any, their mean loss and the feature's measures."""
    examples = spool(map(feature.extract_examples, corpus.in_chunks()))
    if not len(examples):
        return {"examples": 0}
    size = feature.config.training.batch_size_for(len(examples))
    loss, measures = validate(Replica(feature, feature.loss), examples, feature.held_out_measures, size)
    return {"examples": len(examples), "loss": loss, **measures}


def example_rows(feature: TrainableFeature, corpus: AlignedBitext) -> Iterator[list[dict[str, str | float]]]:
    """For each pair of `corpus`, the readable cells and the loss of each of its examples."""
    replica = Replica(feature, feature.loss)
    for row in progress(range(len(corpus)), "Examples", "pair"):
        pair = corpus[row : row + 1]
        with torch.no_grad(), torch.random.fork_rng(devices=[]):  # An extractor may draw its examples.
            examples = feature.extract_examples(pair)
            losses = replica.loss(examples.to(replica.device)).tolist() if len(examples) else []
        columns = feature.readable_examples(pair) | {"loss": [round(each, 4) for each in losses]}
        yield [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
