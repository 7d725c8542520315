"""A trained system, ready to translate."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch

from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.io.errors import require, require_at_least
from lmsmt.io.text import normalize
from lmsmt.phrases.table import PhraseTable
from lmsmt.pipeline.feature_stages import FeaturePlan, code_digest, load_feature
from lmsmt.pipeline.local_stage import load_local
from lmsmt.pipeline.manifest import Manifest, stage_path
from lmsmt.pipeline.runtime import choose_device
from lmsmt.pipeline.settings import build
from lmsmt.rescoring.ranking import Reranker
from lmsmt.search.config import SearchConfig
from lmsmt.search.decoder import Decoder
from lmsmt.search.model import is_searchable
from lmsmt.search.pieces import require_all_translatable
from lmsmt.search.translation import Translation

_ENTRIES_AT_ONCE = 200_000  # Bounds the memory of the lists that wait for the second pass.


@dataclass(frozen=True)
class System:
    """Tokenisers around a decoder and its second pass. Get one from `System.load`."""

    source_tokenizer: Tokenizer
    target_tokenizer: Tokenizer
    decoder: Decoder
    reranker: Reranker | None = None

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
        local, reranker = None, None
        if manifest.local:
            local = load_local(stage_path(directory, manifest.local), manifest.weights, vocabularies.source)
        if local or not all(map(is_searchable, features.values())):
            reranker = Reranker(manifest.rescoring_weights, local)
        return cls(Tokenizer.load(corpus / "source"), Tokenizer.load(corpus / "target"), decoder, reranker)

    def translate(self, sentences: Iterable[str]) -> list[str]:
        """The best translation of each sentence. Both are written as the training text was."""
        return [self.text(best) for best, *_ in self.nbest(sentences, 1)]

    def nbest(self, sentences: Iterable[str], size: int, *, trees: bool = False) -> list[list[Translation]]:
        """Up to `size` distinct translations of each sentence, best first."""
        return self.decode(list(map(self.tokenize, _lines(sentences))), size, trees)

    def decode(self, sentences: Sequence[Tokens], size: int, trees: bool = False) -> list[list[Translation]]:
        """`nbest` for tokenised sentences."""
        if self.reranker is None:
            return self.decoder.decode(sentences, size, trees)
        require_at_least(1, nbest=size)
        require_all_translatable(sentences)
        depth = max(size, self.decoder.config.rescore)
        step, lists = 1 + _ENTRIES_AT_ONCE // depth, []
        for start in range(0, len(sentences), step):
            block = sentences[start : start + step]
            lists += [
                found[:size] for found in self.reranker(block, self.decoder.decode(block, depth, trees))
            ]
        return lists

    def force(
        self, sentences: Iterable[str], references: Iterable[str], *, trees: bool = False
    ) -> list[Translation | None]:
        """The best derivation of each sentence's reference, or None where the search finds none."""
        targets = [self.target_tokenizer.tokenize(normalize(line)) for line in _lines(references)]
        sources = list(map(self.tokenize, _lines(sentences)))
        derived = self.decoder.force(sources, targets, trees)
        if self.reranker is None:
            return derived
        lists = self.reranker(sources, [[each] if each else [] for each in derived])
        return [found[0] if found else None for found in lists]

    def tokenize(self, sentence: str) -> list[str]:
        """The source tokens that a translation's links and tree refer to."""
        return self.source_tokenizer.tokenize(normalize(sentence))

    def tokenize_references(self, references: Sequence[Sequence[str]]) -> list[list[Tokens]]:
        """From the lines of each reference file to the references of each sentence. Blanks are dropped."""
        return [
            [self.target_tokenizer.tokenize(line) for line in lines if line]
            for lines in zip(*references, strict=True)
        ]

    def text(self, translation: Translation) -> str:
        """A translation's words, detokenised and cased."""
        return self.target_tokenizer.detokenize(translation.words)


def search_part(directory: Path, manifest: Manifest) -> Manifest:
    """The system without its second pass."""
    vocabularies = Vocabularies.load(stage_path(directory, manifest.corpus))
    features = {
        name: replace(stored, rescoring_weights=None)
        for name, stored in manifest.features.items()
        if is_searchable(FeaturePlan.parse(name, {}, stored).create(vocabularies))
    }
    search = replace(manifest.search, rescore=SearchConfig.rescore)
    return replace(manifest, features=features, search=search, local=None)


def system_identity(manifest: Manifest) -> dict[str, Any]:
    """Stands for all that a system's translations depend on, among a stage's inputs."""
    return {
        "manifest": manifest,
        "code": [code_digest(feature.type) for feature in manifest.features.values()],
    }


def _lines(sentences: Iterable[str]) -> Iterable[str]:
    require(not isinstance(sentences, str), "Give a list of sentences, not one string: [sentence].")
    return sentences
