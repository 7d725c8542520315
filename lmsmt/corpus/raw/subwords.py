"""Training, storing and opening SentencePiece models."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import torch

from lmsmt.base.errors import LmsmtError
from lmsmt.base.io.storage import load_tensors, save_tensors

_FILE = "sentencepiece.safetensors"


def train_sentencepiece(
    texts: Iterable[str], vocabulary_size: int, bpe: bool, add_dummy_prefix: bool
) -> bytes:
    """Train a SentencePiece model that changes no character, and return its bytes."""
    import sentencepiece

    model = io.BytesIO()
    try:
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=iter(texts),
            model_writer=model,
            model_type="bpe" if bpe else "unigram",
            vocab_size=vocabulary_size,
            hard_vocab_limit=False,
            normalization_rule_name="identity",
            add_dummy_prefix=add_dummy_prefix,
            num_threads=1,  # The model would otherwise depend on the machine.
            minloglevel=2,
        )
    except RuntimeError as error:
        raise LmsmtError(
            f"SentencePiece cannot learn {vocabulary_size} pieces. "
            f"Try a larger data.vocabulary_size. It says: {error}"
        ) from None
    return model.getvalue()


def open_sentencepiece(model: bytes | None) -> Any:
    """The SentencePiece processor for the bytes of a model."""
    import sentencepiece

    return sentencepiece.SentencePieceProcessor(model_proto=model)


def save_sentencepiece(directory: Path, model: bytes) -> None:
    """Store a model beside its tokeniser."""
    save_tensors(directory / _FILE, {"model": torch.frombuffer(bytearray(model), dtype=torch.uint8)})


def load_sentencepiece(directory: Path) -> bytes:
    """What `save_sentencepiece` stored."""
    return load_tensors(directory / _FILE)["model"].numpy().tobytes()
