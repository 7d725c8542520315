"""The files that `lmsmt detect-errors` reads for one set of translations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require
from lmsmt.base.io.text import describe, read_lines, require_same_length
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.tokenizers import MosesTokenizer, Tokenizer
from lmsmt.detection.hypotheses import Hypothesis
from lmsmt.detection.labels import LABELLERS, Labels, gaps_by_edit_distance, read_all_tags
from lmsmt.rescoring.companions import group_by_sentence
from lmsmt.rescoring.reading import read_entries
from lmsmt.rescoring.scoring import MAX_LENGTH
from lmsmt.search.forest.translation import Translation
from lmsmt.system.written import modelled_list
from lmsmt.tables.align.carrying import read_carried
from lmsmt.tables.align.links import read_alignment


@dataclass(frozen=True, kw_only=True)
class Files:
    """Some translations, and what is known of them."""

    input: Path | None = None
    """The translations. Unset, they are the first entries of nbest_input."""
    source: Path | None = None
    """The source of the translations."""
    alignment: Path | None = None
    """The word links, in Pharaoh format. Unset, they are those of nbest_input, or else are guessed."""
    nbest_input: Path | None = None
    """N-best lists, for word posteriors."""
    tags: Path | None = None
    """The true tags: OK or BAD for each word, with or without tags for the gaps."""
    source_tags: Path | None = None
    """The true tags of the source words, in the format of tags. Only model=pretrained reads them."""
    reference: list[Path] = field(default_factory=list)
    """The references: one file, or several as [A,B]. Without tags, they tell which words are wrong."""

    def __post_init__(self) -> None:
        require(
            bool(self.source) or not (self.alignment or self.source_tags),
            "alignment= and source_tags= need source=.",
        )
        require(
            self.has_text or not (self.source or self.has_labels),
            "Give the translations as input= or nbest_input=.",
        )

    @property
    def has_text(self) -> bool:
        return bool(self.input or self.nbest_input)

    @property
    def has_labels(self) -> bool:
        return bool(self.tags or self.reference)


@dataclass(frozen=True)
class Reading:
    """How `Files` are read: the tokenisers, the encoding, and how references give labels."""

    source: Tokenizer
    target: Tokenizer
    raw_references: bool
    labeller: str
    encoding: str | None


@dataclass(frozen=True)
class Judged:
    """The translations that `Files` name, with their references and true labels where those are given."""

    hypotheses: list[Hypothesis]
    references: list[list[Tokens]] | None  # For each sentence.
    labels: list[Labels] | None
    gaps: list[Labels] | None
    source_labels: list[Labels] | None

    @classmethod
    def read(cls, files: Files, reading: Reading) -> "Judged":
        name = files.input or files.nbest_input or ""
        mapping = TextMapping(reading.source, reading.target)
        # Without a file of translations, they are the first entries of the lists.
        lines, texts = _tokenized(files.input, reading.target.tokenize, reading)
        source_lines, sources = _tokenized(files.source, mapping.source_words, reading)
        if texts is not None and sources is not None:
            require_same_length(name, texts, str(files.source), sources)
        lists = _lists(files.nbest_input, texts, sources, reading) if files.nbest_input else None
        if texts is None:
            texts = [found[0].words if found else () for found in lists or []]
            _require_short(name, texts)
        require(any(texts), f"{describe(name)} has no text. Check the path.")

        # A file of links overrules those of the lists.
        links: Any = _links_in(lists, texts) if lists and sources else None
        if files.alignment and lines:
            links = read_carried(files.alignment, mapping, source_lines, lines, reading.encoding)
        elif files.alignment and sources:
            sizes = [(len(source), len(words)) for source, words in zip(sources, texts, strict=True)]
            links = read_alignment(files.alignment, sizes, reading.encoding)
        # Labels follow from the references, unless tags give them.
        references = _references(files.reference, name, texts, reading) if files.reference else None
        labels = list(map(LABELLERS[reading.labeller], texts, references)) if references else None
        gaps = list(map(gaps_by_edit_distance, texts, references)) if references else None
        if files.tags:
            labels, gaps = read_all_tags(files.tags, texts, reading.encoding)
        source_labels = None
        if files.source_tags and sources:
            source_labels, _ = read_all_tags(files.source_tags, sources, reading.encoding, "the source")

        # Labels compare the tokens, but a detector sees the words of the models, as it does within a system.
        unknown = [None] * len(texts)
        words = list(map(mapping.words_of_tokens, texts, sources or unknown))
        lists = lists and list(map(partial(modelled_list, mapping), sources or unknown, lists))
        hypotheses = list(map(Hypothesis, words, sources or unknown, links or unknown, lists or unknown))
        references = references and [
            [mapping.words_of_tokens(tokens, each.source) for tokens in own]
            for each, own in zip(hypotheses, references, strict=True)
        ]
        return cls(hypotheses, references, labels, gaps, source_labels)


def _tokenized(
    path: Path | None, tokenize: Callable[[str], Tokens], reading: Reading
) -> tuple[list[str], Sequence[Tokens] | None]:
    """The lines of a file that may not be given, and their tokens."""
    if path is None:
        return [], None
    lines = read_lines(path, reading.encoding)
    texts = list(map(tokenize, lines))
    _require_short(path, texts)
    return lines, texts


def _require_short(path: Path | str, texts: Sequence[Tokens]) -> None:
    for number, tokens in enumerate(texts, 1):
        require(
            len(tokens) <= MAX_LENGTH,
            f"{describe(path)}: sentence {number} has {len(tokens)} tokens, and the limit is {MAX_LENGTH}. "
            "Put one sentence on each line.",
        )


def _lists(
    path: Path, texts: Sequence[Tokens] | None, sources: Sequence[Tokens] | None, reading: Reading
) -> list[list[Translation]]:
    """The n-best list of each sentence, from the file at `path`."""
    entries = read_entries(path, reading.encoding)
    if sources is not None:
        return group_by_sentence(entries, path, list(map(len, sources)))
    # Without other files, a wild id must not pass for millions of empty lists.
    count = (
        min(max(each.sentence for each in entries) + 1, 10 * len(entries)) if texts is None else len(texts)
    )
    return group_by_sentence(entries, path, [MAX_LENGTH] * count)


def _links_in(lists: Sequence[Sequence[Translation]], texts: Sequence[Tokens]) -> list[Any] | None:
    """The links of the list entries that spell `texts`, or None if one is missing or the lists have none."""
    links = [
        next((each.links for each in found if each.words == tuple(words)), None) if words else []
        for found, words in zip(lists, texts, strict=True)
    ]
    return links if any(links) and None not in links else None


def _references(
    paths: Sequence[Path], name: Path | str, texts: Sequence[Tokens], reading: Reading
) -> list[list[Tokens]]:
    """The tokenised references of each sentence. An empty line gives none."""
    files = [read_lines(path, reading.encoding) for path in paths]
    for path, lines in zip(paths, files, strict=True):
        require_same_length(name, texts, path, lines)
    tokenizer = reading.target
    if reading.raw_references and not tokenizer.reads_raw_text:
        tokenizer = MosesTokenizer(tokenizer.language)
        tokenizer.train(files[0], 0)
    return [[tokenizer.tokenize(line) for line in lines if line] for lines in zip(*files, strict=True)]
