"""`lmsmt lexicon`: finding translations in monolingual texts."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import regex

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.io.atomic import write_lines
from lmsmt.base.io.text import STANDARD_STREAM, describe, read_lines, stream_lines
from lmsmt.base.progress import log
from lmsmt.corpus.glossary import read_glossary
from lmsmt.corpus.raw.tokens import letters_of, stand_in_of
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.decoding.held_out_decoding import training_stages
from lmsmt.metrics.tokenization import tokenization_by_script
from lmsmt.system.corpus import load_corpus
from lmsmt.system.manifest import Manifest
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.tables.align.word_translations import mutual_best
from lmsmt.tools.lexicon.graphs import Text
from lmsmt.tools.lexicon.ranking import LexiconConfig, rank_translations

_WORD = regex.compile(r"\w+(?:[-'’]\w+)*|[^\w\s]")
_MOST_SEEDS = 2000  # From a system. Each is a column of a dense table.


@dataclass(frozen=True, kw_only=True)
class Config(LexiconConfig, RuntimeConfig):
    """Rank translations of words, from two texts on like topics that need not be parallel."""

    source: Path
    """Text in the source language. A script without spaces must be cut into words."""
    target: Path
    """Text in the target language."""
    seeds: Path | None = None
    """Known translations: two words on each line."""
    system: Path | None = None
    """Take seeds from the word links of this system too."""
    queries: Path | None = None
    """The source words to translate, one on each line. Unset, those of gold, or else all that are no
    seeds."""
    gold: Path | None = None
    """Right translations, in the form of the seeds. The accuracy is then reported."""
    size: int = 20
    """How many translations each word gets."""
    output: Path = Path(STANDARD_STREAM)
    """A source word, a translation and their cosine on each line, as the feature glossary reads them."""

    def __post_init__(self) -> None:
        LexiconConfig.__post_init__(self)
        RuntimeConfig.__post_init__(self)
        require_at_least(1, size=self.size)
        require(bool(self.seeds or self.system), "Give some known translations as seeds=FILE or system=DIR.")


def extract(config: Config) -> dict[str, float]:
    """Write the lexicon.

    With gold, give the percentage of its words with a right translation among the first.
    """
    given = _pairs(config.seeds, config) if config.seeds else []
    gold = defaultdict(set)
    for source, target in _pairs(config.gold, config) if config.gold else ():
        gold[source].add(target)
    asked = (
        [line.lower() for line in read_lines(config.queries, config.encoding) if line]
        if config.queries
        else []
    )
    learnt = _linked_pairs(config.system) if config.system else []
    texts = [_read_text(path, config) for path in (config.source, config.target)]

    given, learnt = (
        [each for each in pairs if each[0] in texts[0].ids and each[1] in texts[1].ids]
        for pairs in (given, learnt)
    )
    seeds = [each for each in dict.fromkeys([*given, *learnt[:_MOST_SEEDS]]) if each[0] not in gold]
    require(
        bool(seeds),
        "No seed has both its words in the texts. Check the order of the languages, or lower min_count.",
    )
    known = {source for source, _ in seeds}
    wanted = list(dict.fromkeys([*asked, *gold])) or [
        word for word in texts[0].ids if word not in known and word[0].isalpha()
    ]
    queries = [word for word in wanted if word in texts[0].ids]
    log.info("%d seeds, and %d and %d words", len(seeds), *(len(each.ids) for each in texts))
    if len(queries) < len(wanted):
        log.warning(
            "%d of %d words are too rare in the text, and get no translation.",
            len(wanted) - len(queries),
            len(wanted),
        )

    ranked = dict(zip(queries, rank_translations(texts, seeds, queries, config.size, config), strict=True))
    write_lines(
        config.output,
        (f"{word}\t{other}\t{cosine:.4f}" for word, found in ranked.items() for other, cosine in found),
    )
    return {
        f"top-{size}": 100
        * sum(any(each in right for each, _ in ranked.get(word, [])[:size]) for word, right in gold.items())
        / len(gold)
        for size in ((1, config.size) if gold else ())
    }


def _pairs(path: Path, config: Config) -> list[tuple[str, str]]:
    return [(term.source.lower(), term.target.lower()) for term in read_glossary(path, config.encoding)]


def _read_text(path: Path, config: Config) -> Text:
    lines = list(stream_lines(path, config.encoding))
    require(
        tokenization_by_script(lines[:1000]) == "13a",
        f"{describe(path)} has no spaces between its words. Cut it into words first, as lmsmt annotate "
        "raw=true tokens_output= does.",
    )
    return Text.of(
        [_WORD.findall(line.lower()) for line in lines], config.min_count, config.vocabulary, config.reach
    )


def _linked_pairs(system: Path) -> Sequence[tuple[str, str]]:
    corpus, alignment, _ = training_stages(system, Manifest.read(system))
    require(alignment is not None, f"The imported system {system} has no word links. Give seeds=.")
    words = Vocabularies.load(corpus)
    pairs = (
        (words.source.words[i], words.target.words[j])
        for i, j in mutual_best(load_corpus(corpus, alignment)).tolist()
    )
    return [
        (letters_of(one).lower(), letters_of(other).lower()) for one, other in pairs if not stand_in_of(one)
    ]
