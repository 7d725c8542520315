"""Between raw text and its tokens."""

from lmsmt.corpus.languages import is_written_without_spaces
from lmsmt.corpus.raw.scanning import ProtectionConfig
from lmsmt.corpus.tokenizers.base import Tokenizer
from lmsmt.corpus.tokenizers.characters import CharacterTokenizer
from lmsmt.corpus.tokenizers.imported import ImportedTokenizer
from lmsmt.corpus.tokenizers.moses import MosesTokenizer
from lmsmt.corpus.tokenizers.plain_pieces import PlainPieceTokenizer
from lmsmt.corpus.tokenizers.reversible import ReversibleTokenizer, SubwordTokenizer

__all__ = [
    "TOKENIZERS",
    "ImportedTokenizer",
    "MosesTokenizer",
    "ReversibleTokenizer",
    "Tokenizer",
    "new_tokenizer",
    "plain_tokenizer",
]

TOKENIZERS: dict[str, type[Tokenizer]] = {
    "none": Tokenizer,
    "reversible": ReversibleTokenizer,
    "sentencepiece": SubwordTokenizer,
    "moses": MosesTokenizer,
    "characters": CharacterTokenizer,
}
"""The classes of tokeniser, by the names that `data.tokenizer` takes."""


def new_tokenizer(name: str | None, language: str, protection: ProtectionConfig) -> Tokenizer:
    """An untrained tokeniser of the kind `name`. Without a name it is the reversible one."""
    kind = TOKENIZERS[name or "reversible"]
    return kind(language, protection) if issubclass(kind, ReversibleTokenizer) else kind(language)


def plain_tokenizer(tokenizer: ReversibleTokenizer) -> Tokenizer:
    """The untrained tokeniser that format version 1 has in the place of this one."""
    has_pieces = tokenizer.cuts_all_words or is_written_without_spaces(tokenizer.language)
    return (PlainPieceTokenizer if has_pieces else MosesTokenizer)(tokenizer.language)
