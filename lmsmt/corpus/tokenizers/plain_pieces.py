"""SentencePiece on whole lines, with no protected spans."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lmsmt.corpus.raw.subwords import (
    load_sentencepiece,
    open_sentencepiece,
    save_sentencepiece,
    train_sentencepiece,
)
from lmsmt.corpus.raw.tokens import SPACER
from lmsmt.corpus.tokenizers.base import Tokenizer
from lmsmt.corpus.tokenizers.reversible import spread_sample
from lmsmt.corpus.tokenizers.truecasing import Truecaser


class PlainPieceTokenizer(Tokenizer):
    """SentencePiece on whole truecased lines, with no protected spans.

    Systems of format version 1 have it, and links may have been made for its tokens.
    """

    kind = "sentencepiece"
    reads_raw_text = True

    def train(self, lines: Sequence[str], vocabulary_size: int) -> None:
        self.truecaser = Truecaser.train(lines)
        sample = spread_sample(lines)
        spaced = 20 * sum(line.count(" ") for line in sample) > sum(map(len, sample))
        texts = (self._plain(self.truecaser.truecase(line)) for line in sample)
        self._open(train_sentencepiece(texts, vocabulary_size, bpe=spaced, add_dummy_prefix=spaced))

    def save(self, directory: Path) -> None:
        super().save(directory)
        save_sentencepiece(directory, self._pieces.serialized_model_proto())

    def _restore(self, learnt: dict[str, Any], directory: Path) -> None:
        super()._restore(learnt, directory)
        self._open(load_sentencepiece(directory))

    def spell(self, tokens: Sequence[str]) -> list[str]:
        return [piece.replace(SPACER, " ") for piece in tokens]

    @staticmethod
    def _plain(line: str) -> str:
        """`line` with single spaces. In raw text, a no-break or ideographic space parts words too."""
        return " ".join(line.split())

    def _open(self, model: bytes) -> None:
        self._pieces = open_sentencepiece(model)

    def _split(self, line: str) -> list[str]:
        return self._pieces.encode(self._plain(line), out_type=str)

    def _join(self, tokens: Sequence[str]) -> str:
        return " ".join(filter(None, "".join(tokens).split(SPACER)))
