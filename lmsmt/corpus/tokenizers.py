"""Between raw text and the tokens that the models see."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import torch

from lmsmt.corpus.languages import base_language, is_written_without_spaces
from lmsmt.corpus.truecasing import Truecaser
from lmsmt.io.atomic import interpreting, read_json, write_json
from lmsmt.io.errors import LmsmtError
from lmsmt.io.storage import load_tensors, save_tensors
from lmsmt.io.text import split_tokens
from lmsmt.parallel.workers import map_slices

_LINES_PER_JOB = 5000


@dataclass(frozen=True)
class TokenizedLines(Sequence[list[str]]):
    """Sentences that are split only when they are read. As lists, they would take ten times the memory."""

    lines: list[str]

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, line: Any) -> Any:
        return split_tokens(self.lines[line])

    def only(self, lines: Iterable[int]) -> "TokenizedLines":
        """Some of the sentences."""
        return TokenizedLines([self.lines[line] for line in lines])


class Tokenizer:
    """For text that is tokenised already: spaces part the tokens, and case is left alone."""

    kind: ClassVar[str] = "none"

    def __init__(self, language: str, truecaser: Truecaser | None = None) -> None:
        self.language = language
        self.truecaser = truecaser or Truecaser()

    def train(self, lines: Sequence[str], vocabulary_size: int) -> None:
        """Learn from the training text whatever this kind of tokeniser needs."""

    def tokenize(self, line: str) -> list[str]:
        """The tokens of a line that the text reader has normalised."""
        return self._split(self.truecaser.truecase(line))

    def tokenize_corpus(self, lines: Sequence[str], workers: int) -> "TokenizedLines":
        """`tokenize` for much text."""

        def work(rows: slice) -> list[str]:
            return [" ".join(self.tokenize(line)) for line in lines[rows]]

        return TokenizedLines(map_slices(work, len(lines), _LINES_PER_JOB, workers, "Tokenising"))

    def detokenize(self, tokens: Sequence[str]) -> str:
        """Text as a person would write it."""
        return self.truecaser.restore(self._join(tokens))

    def save(self, directory: Path) -> None:
        settings = {
            "kind": self.kind,
            "language": self.language,
            "capitalizes": self.truecaser.capitalizes,
            "lower_case_words": sorted(self.truecaser.lower_case_words),
        }
        write_json(directory / "tokenizer.json", settings)

    @staticmethod
    def load(directory: Path) -> "Tokenizer":
        with interpreting(directory):
            settings = read_json(directory / "tokenizer.json")
            truecaser = Truecaser(frozenset(settings["lower_case_words"]), settings["capitalizes"])
            tokenizer = TOKENIZERS[settings["kind"]](settings["language"], truecaser)
            tokenizer._load_model(directory)
        return tokenizer

    def _load_model(self, directory: Path) -> None:
        pass

    def _split(self, line: str) -> list[str]:
        return split_tokens(line)

    def _join(self, tokens: Sequence[str]) -> str:
        return " ".join(tokens)


class MosesTokenizer(Tokenizer):
    """Moses' rules, for languages that are written with spaces."""

    kind = "moses"
    # Tags, entities, variables and bars would be cut apart and never put together again.
    _PROTECTED = (r"</?\w+>", r"&#?\w+;", r"\$\{\w+\}", r"\|{2,}")
    _MOST_PROTECTED = 1000  # In one call of sacremoses.

    def train(self, lines: Sequence[str], vocabulary_size: int) -> None:
        self.truecaser = Truecaser.train(lines)

    @cached_property
    def _moses(self) -> tuple[Any, Any]:
        import sacremoses  # Slow to import, and most systems do without it.

        language = base_language(self.language)
        moses = sacremoses.MosesTokenizer(language)
        # Its own two tests build these sets again for every full stop, which takes most of its time.
        lower, letters = frozenset(moses.IsLower), frozenset(moses.IsAlpha)
        moses.islower, moses.isanyalpha = lower.issuperset, lambda text: not letters.isdisjoint(text)
        return moses, sacremoses.MosesDetokenizer(language)

    def _split(self, line: str) -> list[str]:
        signs = sum(map(line.count, "<&$|"))
        if signs > self._MOST_PROTECTED:
            words = line.split()
            if len(words) == 1:
                return words
            halves = words[: len(words) // 2], words[len(words) // 2 :]
            return [token for half in halves for token in self._split(" ".join(half))]
        protected = self._PROTECTED if signs else None
        return self._moses[0].tokenize(line, escape=False, protected_patterns=protected)

    def _join(self, tokens: Sequence[str]) -> str:
        return self._moses[1].detokenize(tokens, unescape=False)


class SentencePieceTokenizer(Tokenizer):
    """Subwords learnt from the corpus. It needs no spaces, so it suits Chinese and Japanese."""

    kind = "sentencepiece"
    _SPACE = "\u2581"
    _MAX_TRAINING_LINES = 100_000  # More would take minutes and gigabytes.

    def train(self, lines: Sequence[str], vocabulary_size: int) -> None:
        import sentencepiece

        self.truecaser = Truecaser.train(lines)
        sample = lines[:: len(lines) // self._MAX_TRAINING_LINES + 1]
        spaced = 20 * sum(line.count(" ") for line in sample) > sum(map(len, sample))
        model = io.BytesIO()
        try:
            sentencepiece.SentencePieceTrainer.train(
                sentence_iterator=(self._plain(self.truecaser.truecase(line)) for line in sample),
                model_writer=model,
                # The unigram trainer sees each spaced word once, and so shatters even frequent ones.
                model_type="bpe" if spaced else "unigram",
                vocab_size=vocabulary_size,
                hard_vocab_limit=False,
                normalization_rule_name="identity",
                add_dummy_prefix=spaced,
                num_threads=1,  # The model would otherwise depend on the machine.
                minloglevel=2,
            )
        except RuntimeError as error:
            raise LmsmtError(
                f"SentencePiece cannot learn {vocabulary_size} pieces of '{self.language}'. "
                f"Try a larger data.vocabulary_size. It says: {error}"
            ) from None
        self._open(model.getvalue())

    def save(self, directory: Path) -> None:
        super().save(directory)
        model = torch.frombuffer(bytearray(self._pieces.serialized_model_proto()), dtype=torch.uint8)
        save_tensors(directory / "sentencepiece.safetensors", {"model": model})

    def _load_model(self, directory: Path) -> None:
        self._open(load_tensors(directory / "sentencepiece.safetensors")["model"].numpy().tobytes())

    def spell(self, piece: str) -> str:
        """The characters that a token stands for, with its space."""
        return piece.replace(self._SPACE, " ")

    @staticmethod
    def _plain(line: str) -> str:
        """In raw text, a no-break or ideographic space parts words like any other."""
        return " ".join(line.split())

    def _open(self, model: bytes) -> None:
        import sentencepiece

        self._pieces = sentencepiece.SentencePieceProcessor(model_proto=model)

    def _split(self, line: str) -> list[str]:
        return self._pieces.encode(self._plain(line), out_type=str)

    def _join(self, tokens: Sequence[str]) -> str:
        return " ".join(filter(None, "".join(tokens).split(self._SPACE)))


TOKENIZERS = {each.kind: each for each in (Tokenizer, MosesTokenizer, SentencePieceTokenizer)}


def default_tokenizer(language: str) -> str:
    """The kind of tokeniser that suits raw text with this language code."""
    return "sentencepiece" if is_written_without_spaces(language) else "moses"
