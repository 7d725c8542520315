"""Features that read the source through an encoder: one of their own, or a pretrained one."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch import Tensor, nn

from lmsmt.base.errors import require_at_least
from lmsmt.base.sharing import once
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.vocabulary import END, Vocabularies, Vocabulary
from lmsmt.features.learning import TrainableFeature
from lmsmt.training.layers.config import NetworkConfig
from lmsmt.training.layers.recurrent import Encoder
from lmsmt.training.pretrained.encoding import EncoderConfig, WordEncoder


@dataclass(frozen=True)
class EncodedConfig(NetworkConfig):
    """A network with a source encoder."""

    pretrained: EncoderConfig | None = None
    """pretrained={} or pretrained.model=NAME reads a pretrained encoder in the place of the recurrent one."""
    shared_encoder: str | None = None
    """Features with the same name here have one encoder and are trained together, if they agree on hidden,
    layers, dropout, min_count, pretrained and training."""
    loss_weight: float = 1.0
    """How much its loss counts beside those of the others that share its encoder."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(0, loss_weight=self.loss_weight)

    @property
    def encoder_key(self) -> tuple[Any, ...] | None:
        """Equal for the features that share an encoder, and None for one that has its own."""
        shape = self.hidden, self.layers, self.dropout, self.min_count, self.pretrained
        return (self.shared_encoder, *shape, self.training) if self.shared_encoder else None


class PretrainedEncoder(nn.Module):
    """A pretrained encoder with the interface of the recurrent `Encoder`.

    The end of a sentence gets the mean of its words, through a layer of its own.
    """

    def __init__(self, words: WordEncoder, config: NetworkConfig, vocabulary: Vocabulary) -> None:
        super().__init__()
        self.words, self._vocabulary = words, vocabulary
        self.inner, self.end = (
            nn.Sequential(
                nn.Dropout(config.dropout), nn.Linear(words.size, config.hidden), nn.LayerNorm(config.hidden)
            )
            for _ in range(2)
        )

    def forward(self, sentences: Ragged, tokens: Sequence[Tokens] | None) -> Tensor:
        """`(sentence, longest + 1, hidden)`: a state for each word, and one for the end of its sentence.

        With `tokens`, it knows the words that the vocabulary lacks.
        """
        vectors = self.words.remembering(
            tokens or self._vocabulary.decode(sentences), sentences.values.device
        )
        text = sentences.appended(END)
        ends = self.end(sentences.sum(vectors) / sentences.lengths[:, None])
        states = ends.new_zeros(len(sentences), int(text.lengths.max()), ends.shape[1])
        states[sentences.rows, sentences.positions] = self.inner(vectors)
        states[text.rows[text.offsets[1:] - 1], sentences.lengths] = ends
        return states


class EncodingFeature(TrainableFeature):
    """A trainable feature that encodes the source with a recurrent or a pretrained encoder.

    Its config is an `EncodedConfig`. Subclasses call `survey_source` before training.
    """

    encoder: Any

    def __init__(self, config: EncodedConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.encoder = None if config.pretrained else Encoder(config)

    def survey_source(self, sentences: Ragged) -> None:
        """Learn which words there are, or fetch the encoder that knows them."""
        if self.config.pretrained:
            self._adopt(WordEncoder.fetch(self.config.pretrained))
        else:
            self.encoder.survey(sentences)

    def encode(self, sentences: Ragged, tokens: Sequence[Tokens] | None = None) -> Tensor:
        """`(sentence, longest + 1, hidden)`: a state for each word, and one for the end of its sentence.

        In translation, `tokens` spell the sentences. Other features may get the same tensor: never change it.
        """
        return (
            once(self.encoder, sentences, tokens) if self.config.pretrained else once(self.encoder, sentences)
        )

    def save(self, directory: Path) -> None:
        super().save(directory)
        if self.config.pretrained:
            self.encoder.words.origin.save(directory)

    def load(self, directory: Path) -> None:
        if self.config.pretrained:
            self._adopt(WordEncoder.load(directory, self.config.pretrained))
        super().load(directory)

    def _adopt(self, words: WordEncoder) -> None:
        self.encoder = PretrainedEncoder(words, self.config, self.vocabularies.source)
