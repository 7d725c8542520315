"""A trained system, ready to translate."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from torch import nn

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.garbage import without_garbage_collection
from lmsmt.base.io.text import normalize
from lmsmt.base.progress import log
from lmsmt.base.provenance.record import warn_of_changed_code
from lmsmt.contract.feature import Feature
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.mapping.factoring import Factoring
from lmsmt.corpus.syntax.parse import Parse
from lmsmt.corpus.syntax.parser import Parser
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.detection.detector import Detector
from lmsmt.detection.error_probabilities import needs_lists, with_error_probabilities
from lmsmt.detection.hypotheses import LIST_SIZE
from lmsmt.metrics import ReferenceSet
from lmsmt.models.parsing.opening import open_parser, stored_parser
from lmsmt.rescoring.ranking import Reranker
from lmsmt.search.config import require_list_size
from lmsmt.search.decoder import Decoder
from lmsmt.search.forest.lists import Lists
from lmsmt.search.forest.reading import read_out
from lmsmt.search.forest.translation import Translation
from lmsmt.search.pieces import require_all_translatable
from lmsmt.system.forest import TranslationForest
from lmsmt.system.loading import load_decoder
from lmsmt.system.local import load_local
from lmsmt.system.manifest import STAGES, Manifest, stage_path
from lmsmt.system.parts import feature_types
from lmsmt.system.trainable import Trainable
from lmsmt.system.written import as_written, reference_set, unknown_words, written_list

_ENTRIES_AT_ONCE = 200_000  # Bounds the memory of the lists that wait for the second pass.


@dataclass(frozen=True)
class System:
    """Tokenisers around a decoder and its second pass. Get one from `System.load`."""

    source_tokenizer: Tokenizer
    target_tokenizer: Tokenizer
    decoder: Decoder
    reranker: Reranker | None = None
    parser: Parser | None = None
    detector: Detector | None = None
    preorderer: Feature | None = None
    factors: tuple[Factoring, Factoring] | None = None
    origin: tuple[Path, Manifest] | None = None  # Where it was loaded from.

    @classmethod
    def load(
        cls,
        directory: str | Path,
        *,
        device: str = "auto",
        threads: int | None = None,
        search: Mapping[str, Any] | None = None,
        parser: str | None = None,
        detector: str | Path | None = None,
    ) -> "System":
        """Open a system directory. `search` overrides its search options, as in `{"beam": 100}`.

        `parser` names a parser for sentences that come without parses, in place of the system's.
        `detector` is a directory from `lmsmt detect-errors`, which then gives the doubts of words.
        """
        manifest = Manifest.read(Path(directory))
        warn_of_changed_code(Path(directory), feature_types(manifest))
        system = cls.assemble(Path(directory), manifest, device, threads, search)
        return (
            replace(system, parser=open_parser(parser, system.decoder.device)) if parser else system
        ).with_detector(detector)

    def with_detector(self, directory: str | Path | None) -> "System":
        """The system with the detector of `directory` in place of its own, if that is set."""
        if directory is None:
            return self
        detector = Detector.open(Path(directory))
        detector.model.to(self.decoder.device)
        return replace(self, detector=detector)

    @classmethod
    def assemble(
        cls,
        directory: Path,
        manifest: Manifest,
        device: str,
        threads: int | None,
        search: Mapping[str, Any] | None = None,
    ) -> "System":
        """Open a system from a manifest that need not be written yet."""
        decoder, preorderer = load_decoder(directory, manifest, device, threads, search)
        features, corpus = decoder.features, stage_path(directory, manifest.corpus)
        local, reranker = None, None
        if manifest.local:
            local = load_local(
                stage_path(directory, manifest.local), manifest.weights, decoder.vocabularies.source
            )
        if local or len(decoder.searched) < len(features):
            reranker = Reranker(manifest.rescoring_weights, local)
        parser = (
            stored_parser(manifest.parser, directory / STAGES, decoder.device) if manifest.parser else None
        )
        held = (getattr(each, "detector", None) for each in features.values() if not each.needs_marginals)
        detector = next((each for each in held if isinstance(each, Detector)), None)
        mapping, origin = TextMapping.load(corpus), (directory.absolute(), manifest)
        return cls(
            mapping.source,
            mapping.target,
            decoder,
            reranker,
            parser,
            detector,
            preorderer,
            mapping.factors,
            origin,
        )

    @cached_property
    def mapping(self) -> TextMapping:
        """Between the tokens of both sides and the words of the models."""
        return TextMapping(
            self.source_tokenizer, self.target_tokenizer, self.decoder.vocabularies, self.factors
        )

    def translate(
        self,
        sentences: Iterable[str],
        *,
        parses: Sequence[Parse] | None = None,
        documents: Sequence[str] | None = None,
    ) -> list[str]:
        """The best translation of each sentence. Both are written as the training text was.

        Syntactic features read `parses`, as from `lmsmt.read_parses`, unless the system has a parser.
        Topic features read `documents`, which hold an id for each sentence.
        """
        tokens = self.tokenize_all(sentences, Annotations(parses, documents))
        return self.finish(tokens, self.lists(tokens, 1))[0]

    def finish(self, sentences: Sequence[Tokens], lists: Lists) -> tuple[list[str], int]:
        """The text of the best of each of `lists`, and how many unknown words those copy.

        It is that of `spell` and `text`, without the tokens between them.
        """
        with without_garbage_collection():
            found = [best for best, *_ in read_out(lists.first(1), self.decoder.vocabularies.target)]
            finishers = map(self.mapping.finisher, sentences)
            lines = [finish(each.words, each.links) for finish, each in zip(finishers, found, strict=True)]
        return lines, sum(unknown_words(self.mapping, each.words, each.copied) for each in found)

    def nbest(
        self,
        sentences: Iterable[str],
        size: int,
        *,
        trees: bool = True,
        doubts: bool = False,
        parses: Sequence[Parse] | None = None,
        documents: Sequence[str] | None = None,
    ) -> list[list[Translation]]:
        """Up to `size` distinct translations of each sentence, best first. Only that one gets `doubts`."""
        return self.decode(self.tokenize_all(sentences, Annotations(parses, documents)), size, trees, doubts)

    def decode(
        self, sentences: Sequence[Tokens], size: int, trees: bool = False, doubts: bool = False
    ) -> list[list[Translation]]:
        """`nbest` for sentences from `tokenize_all`."""
        if not doubts:
            return self.spell(sentences, self.lists(sentences, size, trees), trees)
        require_list_size(1, nbest=size)
        depth = max(size, LIST_SIZE) if needs_lists(self.detector) and not self.reranker else size
        lists, target = [], self.decoder.vocabularies.target
        for block, ranked in self._ranked(sentences, depth, trees):
            found = read_out(ranked.first(size), target, trees)
            alternatives = read_out(ranked.first(LIST_SIZE), target) if needs_lists(self.detector) else found
            lists += with_error_probabilities(block, found, alternatives, self.detector)
        return self._written(sentences, lists)

    def lists(self, sentences: Sequence[Tokens], size: int, trees: bool = False) -> Lists:
        """The part of `decode` that needs the device. `spell` does the rest."""
        if self.reranker is None or not sentences:
            return self.decoder.lists(sentences, size, trees)
        require_list_size(1, nbest=size)
        return Lists.concatenate([ranked.first(size) for _, ranked in self._ranked(sentences, size, trees)])

    def spell(
        self, sentences: Sequence[Tokens], lists: Lists, trees: bool = False
    ) -> list[list[Translation]]:
        """The translations that `lists` holds for `sentences`. This needs no device."""
        return self._written(sentences, read_out(lists, self.decoder.vocabularies.target, trees))

    def _ranked(
        self, sentences: Sequence[Tokens], size: int, trees: bool
    ) -> Iterator[tuple[Sequence[Tokens], Lists]]:
        """Blocks of `sentences` with their lists, after any second pass, which may have made them longer."""
        require_all_translatable(sentences)
        depth = self.decoder.config.rescore if self.reranker else 1
        step = 1 + _ENTRIES_AT_ONCE // max(size, depth)
        for start in range(0, len(sentences), step):
            block = sentences[start : start + step]
            lists = self.decoder.lists(block, max(size, depth), trees)
            yield block, self.reranker.lists(block, lists) if self.reranker else lists

    def _written(
        self, sentences: Sequence[Tokens], lists: list[list[Translation]]
    ) -> list[list[Translation]]:
        if not self.mapping.changes_words:
            return lists
        with without_garbage_collection():
            return [written_list(self.mapping, *each) for each in zip(sentences, lists, strict=True)]

    def force(
        self,
        sentences: Iterable[str],
        references: Iterable[str],
        *,
        trees: bool = True,
        parses: Sequence[Parse] | None = None,
        documents: Sequence[str] | None = None,
    ) -> list[Translation | None]:
        """The best derivation of each sentence's reference, or None where the search finds none."""
        return self.derive(self.tokenize_all(sentences, Annotations(parses, documents)), references, trees)

    def derive(
        self, sources: Sequence[Tokens], references: Iterable[str], trees: bool
    ) -> list[Translation | None]:
        """`force` for sentences from `tokenize_all`."""
        lines = list(map(normalize, _lines(references)))
        require(
            len(sources) == len(lines), f"There are {len(sources)} sentences but {len(lines)} references."
        )
        derived = self.decoder.force(
            sources, list(map(self.mapping.translation_words, lines, sources)), trees
        )
        if self.reranker:
            lists = self.reranker(sources, [[each] if each else [] for each in derived])
            derived = [found[0] if found else None for found in lists]
        return [
            found and as_written(self.mapping, source, found, self.target_tokenizer.tokenize(line))
            for source, found, line in zip(sources, derived, lines, strict=True)
        ]

    def forest(
        self,
        sentences: Iterable[str],
        *,
        sharpness: float | None = None,
        parses: Sequence[Parse] | None = None,
        documents: Sequence[str] | None = None,
    ) -> TranslationForest:
        """The chart's pruned forest of a batch of lines, with gradients for `parameters`.

        Each line is searched as one sentence. Unset, `sharpness` is `search.sharpness`.
        """
        tokens = self.tokenize_all(sentences, Annotations(parses, documents))
        sharpness = self.decoder.config.sharpness if sharpness is None else sharpness
        return TranslationForest(self.decoder, self.mapping, tokens, self._trainable.weights, sharpness)

    def parameters(self) -> Iterator[nn.Parameter]:
        """The weights of the chart's features, and the parameters of its rule and merge features.

        A change to any of them takes effect in the next translation.
        """
        return (each for _, each in self.named_parameters())

    def named_parameters(self) -> Iterator[tuple[str, nn.Parameter]]:
        """`parameters`, as `weights.FEATURE` and `features.FEATURE.NAME`."""
        return self._trainable.named_parameters()

    def save(self, directory: str | Path) -> None:
        """Write the system with its present `parameters` to a new directory."""
        assert self.origin
        self._trainable.save(*self.origin, Path(directory))

    @cached_property
    def _trainable(self) -> Trainable:
        return Trainable.of(self.decoder)

    def tokenize(self, sentence: str) -> list[str]:
        """The source tokens that a translation's links and tree refer to."""
        return self.source_tokenizer.tokenize(normalize(sentence))

    def tokenize_all(self, sentences: Iterable[str], annotations: Annotations) -> list[Tokens]:
        """`words_of` each sentence, and then `annotate`."""
        return self.annotate(list(map(self.words_of, _lines(sentences))), annotations)

    def words_of(self, sentence: str) -> Tokens:
        """What the models see: a word for each token."""
        return self.mapping.source_words(normalize(sentence))

    def annotate(self, sentences: Sequence[Tokens], annotations: Annotations) -> list[Tokens]:
        """`sentences` with their annotations. Missing parses are made if a feature reads them."""
        gives_factors = self.parser and self.factors and {"lemma", "tag"} & {*self.factors[0].names}
        if self._readers_of_parses or gives_factors:
            annotations = self.with_parses(sentences, annotations)
        return list(map(self.mapping.with_parsed_factors, annotations.attach(sentences)))

    def with_parses(self, sentences: Sequence[Tokens], annotations: Annotations) -> Annotations:
        """The annotations of some sentences, with the parser's parses unless they have their own."""
        if annotations.parses is not None:
            return annotations
        tokens = list(map(self.mapping.source_tokens, sentences))
        return replace(annotations, parses=self._require_parser().parse(tokens, self.source_tokenizer))

    def check_annotations(self, has_parses: bool, has_documents: bool) -> None:
        """Tell what the features will miss, before any text is read."""
        if self._readers_of_parses and not has_parses:
            self._require_parser()
        if not has_documents and any(each.needs_documents for each in self.decoder.features.values()):
            log.warning("There is no documents=, so the topics of each line come from that line alone.")

    @property
    def _readers_of_parses(self) -> list[str]:
        models = {**self.decoder.features, "preorder": self.preorderer}
        return [name for name, model in models.items() if model and model.needs_parses]

    def _require_parser(self) -> Parser:
        if self.parser is None:
            raise LmsmtError(
                f"The source must be parsed for {', '.join(self._readers_of_parses) or 'this'}. "
                "Give the parses as parses=, or a parser as parser=."
            )
        return self.parser

    def reference_set(
        self, references: Sequence[Sequence[str]], sources: Sequence[str] | None
    ) -> ReferenceSet:
        """What this system's translations are scored against, from the lines of each reference file."""
        return reference_set(self.target_tokenizer, references, sources)

    def text(self, translation: Translation) -> str:
        """A translation's words, as a person would write them."""
        return self.target_tokenizer.detokenize(translation.words)


def _lines(sentences: Iterable[str]) -> Iterable[str]:
    require(not isinstance(sentences, str), "Give a list of sentences, not one string: [sentence].")
    return sentences
