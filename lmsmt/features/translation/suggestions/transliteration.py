"""Spelling out names with a character model (Neubig, Watanabe, Mori and Kawahara 2012) of the corpus' rare
words."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import torch

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.io.atomic import read_json, write_json
from lmsmt.base.progress import log, silenced
from lmsmt.base.tensors import pick, take
from lmsmt.corpus.bitext import Tokens, encode_bitext
from lmsmt.corpus.raw.scripts import is_unspaced
from lmsmt.corpus.raw.tokens import letters_of
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.language.ngram import NgramConfig, NgramLanguageModel
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.features.translation.counts import WordCount
from lmsmt.features.translation.phrase_scores import PhraseScores, PhraseScoresConfig
from lmsmt.features.translation.suggestions.base import SuggestingFeature, Suggestion
from lmsmt.models.bayesian.aligner import BayesianConfig
from lmsmt.search.config import SearchConfig
from lmsmt.search.decoder import Decoder
from lmsmt.tables.align.blocks import find_blocks
from lmsmt.tables.align.hmm.checkpoint import delete_checkpoints
from lmsmt.tables.align.job import Job
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.memory import MEMORY_FILE, Memory
from lmsmt.tables.phrases.table import PhraseTable

_LONGEST = 25  # Characters of a name.
_WEIGHTS = {"phrase_scores": [0.3, 0.1, 0.6, 0.1], "lm": [0.35], "word_count": [0.5]}
_CPU = torch.device("cpu")


@dataclass(frozen=True)
class TransliterationConfig:
    """Which words the character model learns from, and which it is asked for."""

    max_count: int = 5
    """A target word that occurs at most so often is taken for a name."""
    pieces: int = 3
    """In a script without spaces, the most tokens that one name may have."""
    share: float = 0.15
    """In a script without spaces, tokens are spelt out together if each stands in a name this often, and
    the corpus lacks their sequence."""
    size: int = 3
    """How many spellings are offered."""
    aligner: BayesianConfig = field(
        default_factory=lambda: BayesianConfig(
            stem=0, phrase_length=8, base_length=4, mean_length=1.0, iterations=6
        )
    )

    def __post_init__(self) -> None:
        require_at_least(1, max_count=self.max_count, pieces=self.pieces, size=self.size)


@register("transliteration")
class Transliteration(SuggestingFeature):
    """The number of words that are spelt out.

    The character model's score stands in for their phrase scores.
    """

    Config = TransliterationConfig
    needs_links = True

    def fit(self, data: TrainingData) -> None:
        names = self._names(data.corpus)
        require(
            len(names) > 1, "The corpus links too few rare words to learn transliteration. Raise max_count."
        )
        spellings = dict.fromkeys(("".join(map(letters_of, source)), target) for source, target in names)
        log.info("Learning to transliterate from %d pairs of words", len(spellings))
        bitext, letters = encode_bitext(*zip(*spellings, strict=True))
        # A system of characters: a phrase table from the Bayesian aligner, and an n-gram model.
        self.config.aligner.alignments(Job(bitext, letters, _CPU, data.directory))
        table = Memory.load(data.directory, self.config.aligner.phrase_length).table()
        delete_checkpoints(data.directory)
        model = NgramLanguageModel(NgramConfig(order=6), letters)
        model.estimate(letters.target.decode(bitext.target))

        # The tokens of scripts without spaces that are usual in names.
        sentences = self.vocabularies.source.decode(data.corpus.source)
        in_names, everywhere = (
            Counter(word for words in each for word in words)
            for each in ([each for each, _ in names], sentences)
        )
        pieces = [
            word
            for word, seen in in_names.items()
            if seen >= self.config.share * everywhere[word] and is_unspaced(word[0])
        ]
        # `_runs` needs those tokens in place before it can list the sequences of them that the corpus has.
        self._use(table, letters, model, pieces, [])
        self._use(
            table,
            letters,
            model,
            pieces,
            {" ".join(words[low:high]) for words in sentences for low, high in self._runs(words)},
        )
        (data.directory / MEMORY_FILE).unlink()

    def save(self, directory: Path) -> None:
        decoder = self._decoder
        decoder.table.save(directory)
        decoder.vocabularies.save(directory)
        decoder.features["lm"].save(directory / "lm")
        write_json(directory / "pieces.json", {"pieces": sorted(self._pieces), "seen": sorted(self._seen)})

    def load(self, directory: Path) -> None:
        letters = Vocabularies.load(directory)
        model = NgramLanguageModel(NgramConfig(), letters)
        model.load(directory / "lm")
        self._use(PhraseTable.load(directory), letters, model, **read_json(directory / "pieces.json"))

    def suggest(self, sentences: Sequence[Tokens]) -> list[list[Suggestion]]:
        # The spans to spell out, as (sentence, start, end, letters): unknown words, and new runs of pieces.
        wanted = [
            (row, low, high, "".join(map(letters_of, tokens[low:high])))
            for row, tokens in enumerate(sentences)
            for low, high in [*((at, at + 1) for at, _ in self.unknown_words(tokens)), *self._runs(tokens)]
            if " ".join(tokens[low:high]) not in self._seen
        ]
        # Decode each distinct string once, unless it is too long or has an unknown character.
        known = self._decoder.vocabularies.source
        texts = list(
            {
                text: None
                for *_, text in wanted
                if len(text) <= _LONGEST and all(each in known for each in text)
            }
        )
        with silenced():
            spelt = dict(
                zip(texts, self._decoder.decode(list(map(list, texts)), self.config.size), strict=True)
            )
        found: list[list[Suggestion]] = [[] for _ in sentences]
        for row, low, high, text in wanted:
            spellings = (each for each in spelt.get(text, []) if each.words and not each.copied)
            found[row] += [
                Suggestion(low, high, ("".join(each.words),), min(each.score, 0.0)) for each in spellings
            ]
        return found

    def _use(
        self,
        table: PhraseTable,
        letters: Vocabularies,
        model: NgramLanguageModel,
        pieces: Sequence[str],
        seen: Iterable[str],
    ) -> None:
        features = {
            "phrase_scores": PhraseScores(PhraseScoresConfig(), letters),
            "word_count": WordCount(None, letters),
            "lm": model,
        }
        self._decoder = Decoder(
            table, letters, features, _WEIGHTS, SearchConfig(max_inversion=0, beam=8), _CPU
        )
        self._pieces, self._seen = set(pieces), set(seen)

    def _runs(self, tokens: Tokens) -> Iterator[tuple[int, int]]:
        """The spans of several tokens that are all usual in names."""
        length = 0
        for end, word in enumerate(tokens, 1):
            length = length + 1 if word in self._pieces else 0
            yield from ((end - size, end) for size in range(2, min(length, self.config.pieces) + 1))

    def _names(self, corpus: AlignedBitext) -> list[tuple[list[str], str]]:
        """Each rare target word of letters, after the source tokens that form a block with it."""
        blocks, words = find_blocks(corpus, self.config.pieces), self.vocabularies
        is_linked = corpus.linked_words()[0].bincount(minlength=len(corpus.source.values)) > 0
        word = take(corpus.target.values, blocks.target_start)
        is_rare = take(corpus.target.values.bincount(), word) <= self.config.max_count
        is_tight = take(is_linked, blocks.source_start) & take(is_linked, blocks.source_end - 1)
        rows = pick(is_rare & is_tight & (blocks.target_length == 1))
        sources = words.source.decode(
            corpus.source.ranges(blocks[rows].source_start, blocks[rows].source_end)
        )
        targets = (letters_of(words.target.words[each]) for each in take(word, rows).tolist())
        return [
            (source, target)
            for source, target in zip(sources, targets, strict=True)
            if all(
                each.isalpha() and len(each) <= _LONGEST
                for each in ("".join(map(letters_of, source)), target)
            )
            and (len(source) == 1 or is_unspaced(source[0][0]))
        ]
