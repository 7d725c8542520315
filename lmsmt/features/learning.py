"""What features learn from, and the base class of those that learn by gradient descent."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.io.spilling.spool import spool
from lmsmt.base.io.text import stream_lines
from lmsmt.base.progress import log, progress
from lmsmt.base.tensors import Record
from lmsmt.contract.completeness import overrides
from lmsmt.contract.feature import Feature, Requirements
from lmsmt.contract.learnt import LearntFeature
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.corpus.vocabulary import Vocabulary
from lmsmt.features.held_out_decoding import HeldOutDecoding
from lmsmt.features.starting import take_parameters
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.lm.text import spelt_out
from lmsmt.tables.phrases.rules.extract import RuleFinder
from lmsmt.training.batches import hold_out
from lmsmt.training.config import TrainingConfig
from lmsmt.training.loop import train
from lmsmt.training.measures import Measure
from lmsmt.training.readable import Columns, readable

AFTER_TRAINING = "after_training"
"""Marks, in its metadata, a feature's option that `fit` does not read. Changing it trains nothing again."""

_WORDS_PER_CHUNK = 100_000


@dataclass(frozen=True)
class TrainingData:
    """What a feature may learn from."""

    corpus: AlignedBitext
    """The training text, on the CPU. A feature that reads annotations gets an `AnnotatedBitext`."""
    directory: Path
    """A folder for logs and checkpoints, which outlives an interruption."""
    device: torch.device
    """Where to train."""
    target_tokenizer: Tokenizer
    """The tokeniser of the target side."""
    encoding: str | None = None
    """The encoding of the user's files."""
    rehearse: Callable[[int], HeldOutDecoding] | None = None
    """With `needs_rehearsal`: gives held-out decoding of at most so many sentences. That is some training
    pairs, and a decoder that was built without them."""
    target_words: Callable[[str], list[str]] | None = None
    """Gives the words that the models see in a target line, where those differ from its tokens."""
    rules: RuleFinder | None = None
    """With `reads_rules`: finds the rules with gaps of the training text, if the system has any."""
    initial: Feature | None = None
    """The trained feature that `training.init_from` names."""
    folds: Callable[[], Iterator[HeldOutDecoding]] | None = None
    """Gives the held-out decoding of each fold. Together they hold out all pairs."""
    languages: Sequence[str] = ()
    """The codes of the source and the target language."""

    def held_out_decodings(self, sentences: int | None) -> Iterator[HeldOutDecoding]:
        """Held-out decoding of so many training pairs, or of all, in as many folds as that takes."""
        assert self.rehearse
        wanted = sentences or len(self.corpus)
        for fold in self.folds() if self.folds else [self.rehearse(wanted)]:
            yield fold.first(wanted)
            if (wanted := wanted - len(fold.sources)) <= 0:
                return

    def target_text(self, vocabulary: Vocabulary, monolingual: Sequence[Path]) -> list[list[str]]:
        """The corpus' target side as words, and then the lines of further files, tokenised alike."""
        return list(self.stream_target_text(vocabulary, monolingual))

    def stream_target_text(self, vocabulary: Vocabulary, monolingual: Sequence[Path]) -> Iterator[list[str]]:
        """The sentences of `target_text` one at a time, for text that is too large for memory."""
        yield from spelt_out(self.corpus.target, vocabulary)
        lines = (line for path in monolingual for line in stream_lines(path, self.encoding) if line)
        yield from map(self.target_words or self.target_tokenizer.tokenize, lines)


@dataclass(frozen=True)
class TrainableConfig:
    """The options of a trainable feature that declares none."""

    training: TrainingConfig = field(default_factory=TrainingConfig)


class TrainableFeature(LearntFeature):
    """A feature that is trained by gradient descent. Its config has a field `training: TrainingConfig`."""

    Config: ClassVar[type] = TrainableConfig
    _requires: ClassVar[Requirements] = {"extract_examples": ("fit",), "loss": ("fit", "fit_examples")}

    @property
    def learns_from_pairs(self) -> bool:
        """Whether it has a loss on examples that sentence pairs give by themselves, without the decoder."""
        has_methods = all(
            overrides(type(self), TrainableFeature, name) for name in ("extract_examples", "loss")
        )
        return has_methods and not (self.starts_blank or self.needs_rehearsal)

    def extract_examples(self, corpus: Any) -> Record:
        """The training examples of a part of `TrainingData.corpus`, one in each row."""
        raise NotImplementedError

    def survey(self, examples: Any) -> None:
        """See all examples once before training, as for sizing a vocabulary."""

    def loss(self, examples: Any) -> Tensor:
        """`(example,)`: the loss of each example."""
        raise NotImplementedError

    def held_out_measures(self, examples: Any, losses: Tensor) -> dict[str, Measure]:
        """What each epoch reports beside the loss, for a batch of examples with their `(example,)` losses.

        An example is `{"accuracy": Measure.accuracy(is_right)}`.
        """
        return {}

    def readable_examples(self, corpus: Any) -> Columns:
        """The examples of `corpus` as text. A field whose name starts with source or target shows words."""
        return readable(self.extract_examples(corpus), self.vocabularies)

    def fit(self, data: TrainingData) -> None:
        corpus = data.corpus
        require(
            len(corpus) > 1, f"{type(self).__name__} cannot be trained on one sentence pair. Give it more."
        )
        torch.manual_seed(self.config.training.seed)
        # Examples of one sentence are much alike, so whole sentences are held out.
        parts = hold_out(len(corpus), self.config.training.held_out)
        held_out, examples = (self._examples(corpus[rows]) for rows in parts)
        self.fit_examples(examples, held_out, data)

    def fit_examples(self, examples: Record, held_out: Record, data: TrainingData) -> None:
        """Train on `examples`, and stop early by `held_out`. A `fit` of your own may call it."""
        require(
            len(examples) > 0,
            f"The corpus gives {type(self).__name__} no training examples. "
            "Check its alignment and annotations, and the options of the feature.",
        )
        self.survey(examples)
        if data.initial:
            self.start_from(data.initial, data.corpus)
        config = self.config.training
        module, judged = self.to(data.device), held_out or examples
        curve = train(
            module,
            self.loss,
            examples,
            judged,
            config,
            data.directory,
            self.held_out_measures,
            keeps_last=True,
        )
        best = min(epoch.held_out_loss for epoch in curve)
        log.info("%d examples, %d epochs, held-out loss %.4f", len(examples), len(curve), best)

    def start_from(self, other: Feature, corpus: AlignedBitext) -> None:
        """Take the parameters of a trained feature of this class, after `survey` has seen `corpus`."""
        missed = take_parameters(self, other, corpus)
        require(
            len(missed) < len(list(self.parameters())),
            f"No parameter of training.init_from fits this {type(self).__name__}. "
            "Give both the same options.",
        )
        if missed:
            log.warning("training.init_from has nothing that fits %s, which start anew.", ", ".join(missed))

    def _examples(self, corpus: AlignedBitext) -> Record:
        chunks = progress(list(corpus.source.chunks(_WORDS_PER_CHUNK)), "Examples", "chunk")
        return spool(self.extract_examples(corpus[rows]) for rows in chunks)
