"""A trained system, ready to translate."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.io.errors import require, require_at_least
from lmsmt.io.text import normalize
from lmsmt.phrases.table import PhraseTable
from lmsmt.pipeline.feature_stages import load_feature
from lmsmt.pipeline.manifest import Manifest, stage_path
from lmsmt.pipeline.runtime import choose_device
from lmsmt.pipeline.settings import build
from lmsmt.search.config import SearchConfig
from lmsmt.search.decoder import Decoder
from lmsmt.search.translation import Translation


@dataclass(frozen=True)
class System:
    """Tokenisers around a decoder. Get one from `System.load`."""

    source_tokenizer: Tokenizer
    target_tokenizer: Tokenizer
    decoder: Decoder

    @classmethod
    def load(
        cls,
        directory: str | Path,
        *,
        device: str = "auto",
        threads: int | None = None,
        search: Mapping[str, Any] | None = None,
    ) -> "System":
        """Open a system directory. `search` overrides its search options, as in `{"beam": 100}`."""
        return cls.assemble(Path(directory), Manifest.read(Path(directory)), device, threads, search)

    @classmethod
    def assemble(
        cls,
        directory: Path,
        manifest: Manifest,
        device: str,
        threads: int | None,
        search: Mapping[str, Any] | None = None,
    ) -> "System":
        """`load`, with a manifest that need not be written yet."""
        require_at_least(1, threads=threads)
        config = build(SearchConfig, search or {}, "search.", manifest.search)
        chosen = choose_device(device)
        corpus = stage_path(directory, manifest.corpus)
        vocabularies = Vocabularies.load(corpus)
        features = {
            name: load_feature(name, stored, directory, vocabularies).to(chosen)
            for name, stored in manifest.features.items()
        }
        table = PhraseTable.load(stage_path(directory, manifest.phrases))
        decoder = Decoder(
            table,
            vocabularies,
            features,
            manifest.weights,
            config,
            chosen,
            threads or torch.get_num_threads(),
        )
        return cls(Tokenizer.load(corpus / "source"), Tokenizer.load(corpus / "target"), decoder)

    def translate(self, sentences: Iterable[str]) -> list[str]:
        """The best translation of each sentence. Both are written as the training text was."""
        return [self.text(best) for best, *_ in self.nbest(sentences, 1)]

    def nbest(self, sentences: Iterable[str], size: int, *, trees: bool = False) -> list[list[Translation]]:
        """Up to `size` distinct translations of each sentence, best first."""
        return self.decoder.decode(list(map(self.tokenize, _lines(sentences))), size, trees)

    def force(
        self, sentences: Iterable[str], references: Iterable[str], *, trees: bool = False
    ) -> list[Translation | None]:
        """The best derivation of each sentence's reference, or None where the search finds none."""
        targets = [self.target_tokenizer.tokenize(normalize(line)) for line in _lines(references)]
        return self.decoder.force(list(map(self.tokenize, _lines(sentences))), targets, trees)

    def tokenize(self, sentence: str) -> list[str]:
        """The source tokens that a translation's links and tree refer to."""
        return self.source_tokenizer.tokenize(normalize(sentence))

    def text(self, translation: Translation) -> str:
        """A translation's words, detokenised and cased."""
        return self.target_tokenizer.detokenize(translation.words)


def _lines(sentences: Iterable[str]) -> Iterable[str]:
    require(not isinstance(sentences, str), "Give a list of sentences, not one string: [sentence].")
    return sentences
