"""The source text of `lmsmt rescore`, which may have several inputs for a sentence, or be missing."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from lmsmt.base.errors import require
from lmsmt.base.io.text import describe
from lmsmt.cli.commands.rescore.options import ListFiles, RescoreConfig
from lmsmt.cli.commands.rescore.spelling import Style
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.plain import joined_pieces
from lmsmt.corpus.readers.markup import evaluation_sets as sets
from lmsmt.rescoring.reading import Entry, read_entries
from lmsmt.search.pieces import require_translatable
from lmsmt.system.system import System

INPUT = "input_"
"""What the columns of an alternative input start with."""
NO_SOURCE = (".",)
"""What features get in the place of a source that is not given."""

MAX_SENTENCES = 10_000_000  # Ids may have gaps, and each gap costs memory.


@dataclass(frozen=True)
class Sources:
    """The inputs that were translated. Several may be alternatives for one sentence."""

    lines: list[str]
    style: Style
    tokens: Sequence[Tokens]
    annotations: Annotations
    sentence: Sequence[int]
    scores: Sequence[dict[str, list[float]]]

    @classmethod
    def read(cls, path: Path, files: ListFiles, config: RescoreConfig, system: System | None) -> "Sources":
        if config.alternatives:
            entries = read_entries(path, config.encoding)
            lines = [" ".join(each.translation.words) for each in entries]
            sentence, own = [each.sentence for each in entries], _input_scores(entries)
            require_few(path, max(sentence))
        else:
            lines, *_ = sets.read_segments(path, sets.SOURCE, config.encoding)
            sentence, own = list(range(len(lines))), [{}] * len(lines)
        require(any(lines), f"{describe(path)} has no text. Check the path.")
        style = Style.of(lines, system.source_tokenizer.language if system else "")
        annotations = Annotations.read(files.parses, files.documents, lines, style.language, config.encoding)
        if system and system.source_tokenizer.reads_raw_text:
            lines = list(map(joined_pieces, lines))
        tokens = annotations.attach(list(map(system.words_of if system else style.words, lines)))
        for number, each in enumerate(tokens, 1):
            require_translatable(each, f"{describe(path)}, input {number},")
        return cls(lines, style, tokens, annotations, sentence, own)

    def of_sentences(self) -> list[str]:
        """The first input of each sentence, for a metric that reads the source."""
        first = dict(zip(reversed(self.sentence), reversed(self.lines), strict=True))
        return [first.get(sentence, "") for sentence in range(max(self.sentence) + 1)]

    @classmethod
    def missing(cls, count: int) -> "Sources":
        """Placeholders for `count` sentences whose source is not given."""
        return cls([""] * count, Style.of([]), [NO_SOURCE] * count, Annotations(), range(count), [{}] * count)


def _input_scores(entries: Sequence[Entry]) -> list[dict[str, list[float]]]:
    """The feature values of each alternative input, and its total if any has one, as columns."""
    totals = any(each.translation.score for each in entries)
    return [
        {INPUT + name: values for name, values in each.translation.features.items()}
        | ({f"{INPUT}total": [each.translation.score]} if totals else {})
        for each in entries
    ]


def require_few(path: Path, sentence: int) -> None:
    require(sentence < MAX_SENTENCES, f"{describe(path)} has the id {sentence}. Count sentences from 0.")
