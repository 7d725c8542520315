"""The files that `lmsmt rescore` reads for one set of sentences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from lmsmt.commands.rescore.options import ListFiles
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import Tokens
from lmsmt.io.errors import LmsmtError, require
from lmsmt.io.progress import log
from lmsmt.io.text import describe, read_lines
from lmsmt.rescoring.reading import Entry, add_scores, group_by_sentence, read_entries
from lmsmt.rescoring.scoring import MAX_LENGTH, Lists
from lmsmt.search.forest.translation import Translation
from lmsmt.search.pieces import require_translatable
from lmsmt.system.system import System

LIST_TOTAL = "list_total"
"""The column of the total that an entry came with. It stands in for all that the list does not spell out."""
INPUT = "input_"
"""What the columns of an alternative input start with."""

_MAX_SENTENCES = 10_000_000  # The ids of alternative inputs may have gaps, and each gap costs memory.


@dataclass(frozen=True)
class Reading:
    """How the files are to be understood."""

    alternatives: bool
    retokenize: bool
    realign: bool
    encoding: str | None


@dataclass(frozen=True)
class Inputs:
    """Tokenised inputs with their lists. Several inputs may be alternatives for one sentence."""

    tokens: list[Tokens]
    annotations: Annotations
    lists: Lists | None  # None if they are still to be translated.
    sentence: list[int]
    scores: list[dict[str, list[float]]]
    references: list[list[Tokens]] | None  # For each sentence.
    sentence_count: int

    @classmethod
    def read(cls, system: System, files: ListFiles, reading: Reading) -> "Inputs":
        source, nbest, references = files.source, files.nbest_input, files.reference
        assert source
        if reading.alternatives:
            entries = read_entries(source, reading.encoding)
            lines = [" ".join(each.translation.words) for each in entries]
            sentence, own = [each.sentence for each in entries], _input_scores(entries)
        else:
            lines = read_lines(source, reading.encoding)
            sentence, own = list(range(len(lines))), [{}] * len(lines)
        require(any(lines), f"{describe(source)} has no text. Check the path.")
        count = max(sentence) + 1
        require(
            count <= _MAX_SENTENCES, f"{describe(source)} has the id {count - 1}. Count sentences from 0."
        )
        annotations = Annotations.read(
            files.parses, files.documents, lines, system.source_tokenizer.language, reading.encoding
        )
        tokens = annotations.attach(list(map(system.words_of, lines)))
        for number, each in enumerate(tokens, 1):
            require_translatable(each, f"{describe(source)}, input {number},")

        texts = [read_lines(path, reading.encoding) for path in references]
        for path, text in zip(references, texts, strict=True):
            require(
                len(text) == count,
                f"{describe(source)} has {count} sentences but {describe(path)} has {len(text)} lines. "
                "Give one reference line for each sentence.",
            )
        lists = _read_lists(system, nbest, files.scores, tokens, reading) if nbest else None
        return cls(
            tokens,
            annotations,
            lists,
            sentence,
            own,
            system.tokenize_references(texts) if texts else None,
            count,
        )

    def by_sentence(self, lists: Lists) -> Lists:
        """The entries of each sentence, from all its inputs. One that has none gets an empty translation."""
        merged: Lists = [[] for _ in range(self.sentence_count)]
        for sentence, own, found in zip(self.sentence, self.scores, lists, strict=True):
            merged[sentence] += [
                replace(each, features=each.features | own | {LIST_TOTAL: [each.score]}) for each in found
            ]
        if missing := merged.count([]):
            log.warning("%d of %d sentences have no entry, and stay empty.", missing, len(merged))
        return [found or [Translation((), 0.0, {}, [])] for found in merged]


def _input_scores(entries: Sequence[Entry]) -> list[dict[str, list[float]]]:
    totals = any(each.translation.score for each in entries)
    return [
        {INPUT + name: values for name, values in each.translation.features.items()}
        | ({f"{INPUT}total": [each.translation.score]} if totals else {})
        for each in entries
    ]


def _read_lists(
    system: System, path: Path, scores: Mapping[str, Path], inputs: Sequence[Tokens], reading: Reading
) -> Lists:
    entries = read_entries(path, reading.encoding)
    add_scores(entries, scores, reading.encoding)
    for row, entry in enumerate(entries):
        words = entry.translation.words
        if reading.retokenize:
            words = tuple(system.target_tokenizer.tokenize(" ".join(words)))
        if reading.retokenize or reading.realign:
            entries[row] = replace(entry, translation=replace(entry.translation, words=words, links=[]))
    lists = group_by_sentence(entries, path, list(map(len, inputs)))
    for entry in entries:
        if (length := max(len(entry.translation.words), len(inputs[entry.sentence]))) > MAX_LENGTH:
            raise LmsmtError(
                f"{describe(path)}, line {entry.line}: the entry or its source has {length} tokens, "
                f"and the limit is {MAX_LENGTH}. Put one sentence on each line."
            )
    return [
        [
            replace(each, words=tuple(system.mapping.with_case(source, each.words, each.links)))
            for each in found
        ]
        for source, found in zip(inputs, lists, strict=True)
    ]
