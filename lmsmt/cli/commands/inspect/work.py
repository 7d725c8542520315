"""Reading a file of any kind as the other commands would, and keeping what was understood."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lmsmt.base.errors import LmsmtError, require, require_at_least, require_choice
from lmsmt.base.io.findings import counted, quoted
from lmsmt.base.io.text import STANDARD_STREAM, as_stream, normalize, read_files
from lmsmt.corpus.bitext import CleaningConfig
from lmsmt.corpus.glossary import terms_of
from lmsmt.corpus.readers.formats import DELIMITED, Content, pairs_of_files
from lmsmt.corpus.readers.markup import evaluation_sets as sets
from lmsmt.corpus.readers.markup.parsing import root_of
from lmsmt.corpus.readers.request import Request
from lmsmt.corpus.syntax.files import parse_lines
from lmsmt.rescoring.formats import recognize
from lmsmt.rescoring.json_lists import looks_like_lists
from lmsmt.rescoring.reading import ListLayout, describe_entry, describe_sizes, entries_in
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.tables.lm.arpa import read_arpa
from lmsmt.tables.phrases.moses_table import read_moses_table

Files = dict[str, bytes]
Records = tuple[str, list[str]]  # How many there are, in words, and the first of them.

_BEGINNINGS = {
    "parses": r"(#[^\n]*\n|\s)*+(1(-\d+)?(\t[^\t\n]*){7}|\( ?(ROOT|TOP|S|)\s*\([A-Z])",
    "arpa": r"\s*\\data\\",
    "phrase_table": r"(?!\d+ ?\|)([^|\n]*\|\|\|){2}( [\d.e-]+){2}",
}
_SAMPLE = 1000


@dataclass(frozen=True, kw_only=True)
class Config(RuntimeConfig):
    """Show how a file would be read: its format, columns and first records, and what would be skipped."""

    input: Path = Path(STANDARD_STREAM)
    """The file. It may also be given without input=."""
    kind: str | None = None
    """corpus, glossary, nbest, test_set, parses, phrase_table, arpa or text. Unset, the content tells."""
    languages: list[str] = field(default_factory=list)
    """The codes of the source and the target, as [A,B]. They decide the columns and the direction."""
    columns: list[str] = field(default_factory=list)
    """The source and the target column, as [A,B], by name or by number from 1."""
    nbest: int | None = None
    """How many entries n-best lists without ids have for each sentence."""
    costs: bool | None = None
    """Whether the lowest score of an n-best list is the best. Unset, the order of the entries tells."""
    first_id: int | None = None
    """The id of the first sentence in n-best lists."""
    show: int = 5
    """How many records are shown."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(0, show=self.show, first_id=self.first_id)
        require_at_least(1, nbest=self.nbest)
        require(len(self.languages) in (0, 2), "Give two codes, the source's first, as in languages=[de,en].")
        if self.kind is not None:
            require_choice("kind", self.kind, _READERS)


def inspect(config: Config) -> dict[str, Any]:
    """The file's kind, the fields of its `Findings`, the `amount` of its records and the `first` of them."""
    request = Request(config.input, config.languages, config.encoding, config.columns)
    files = read_files(config.input)
    kind = config.kind or _kind_of(files, request, config)
    try:
        amount, first = _READERS[kind](files, request, config)
    except LmsmtError as error:
        form = f" in the format {request.findings.format}" * bool(request.findings.format)
        raise LmsmtError(f"As kind={kind}{form}, the file is refused. {error}") from None
    findings = asdict(request.findings) | {"skipped": request.findings.describe_skipped()}
    return {"file": request.name, "kind": kind, "amount": amount, "first": first} | findings


def _kind_of(files: Files, request: Request, config: Config) -> str:
    """What the content shows. A table of terms cannot be told from one of sentences, and is a corpus."""
    if config.nbest or config.costs is not None or config.first_id is not None:
        return "nbest"
    if len(files) > 1 or config.columns:
        return "corpus"
    content = Content.among(files, Request(request.path, encoding=request.encoding))
    head = content.head
    if sets.is_evaluation_set(head):
        return "corpus" if config.languages else "test_set"
    if root_of(head) in ("martif", "tbx") or head.startswith("# Glossary"):
        return "glossary"
    if looks_like_lists(head):
        return "nbest"
    if content.format != DELIMITED:
        return "corpus"
    if kind := next((kind for kind, start in _BEGINNINGS.items() if re.match(start, head)), None):
        return kind
    lines = [line for line in content.lines()[:_SAMPLE] if normalize(line)]
    name, parser = recognize(lines, has_size=False)
    if parser and ("Moses" not in name or re.match(r"\ufeff?\d+ ?\|\|\|.*\|\|\|", lines[0])):
        return "nbest" if "tab" not in name or all(line.count("\t") <= 1 for line in lines) else "corpus"
    is_parted = 2 * sum("\t" in line or "|||" in line for line in lines) >= len(lines)
    return "corpus" if is_parted or config.languages or content.request.suffix in (".csv", ".tsv") else "text"


def _corpus(files: Files, request: Request, config: Config) -> Records:
    pairs, longest = pairs_of_files(files, request), CleaningConfig.max_length
    for number, pair in enumerate(pairs, 1):
        if not all(pair):
            request.findings.skip("with an empty side", f"pair {number}")
        elif max(side.count(" ") for side in pair) >= longest:
            request.findings.skip(f"of over {longest} words, in training", f"pair {number}")
    if not request.languages and not request.columns:
        request.findings.doubts.append(
            "The direction may depend on the languages. Add languages=[SOURCE,TARGET]."
        )
    return counted(len(pairs), "pair"), [quoted(*pair) for pair in pairs[: config.show]]


def _glossary(files: Files, request: Request, config: Config) -> Records:
    terms = terms_of(Content.among(files, request))
    first = [f"{quoted(source, target)}, score {score:g}" for source, target, score in terms[: config.show]]
    return counted(len(terms), "term"), first


def _nbest(files: Files, request: Request, config: Config) -> Records:
    layout = ListLayout(config.nbest, None, config.costs, config.first_id, findings=request.findings)
    stream = as_stream(Content.among(files, request).data)
    sizes, columns, first = Counter[int](), dict[str, None](), list[str]()
    for entry in entries_in(stream, request.name, config.encoding, layout):
        sizes[entry.sentence] += 1
        columns |= dict.fromkeys(entry.translation.features)
        if len(first) < config.show:
            first.append(describe_entry(entry))
    request.findings.columns = list(columns)
    if missing := max(sizes) + 1 - len(sizes):
        request.findings.doubts.append(f"{counted(missing, 'sentence')} without an entry would stay empty.")
    return describe_sizes(sizes), first


def _test_set(files: Files, request: Request, config: Config) -> Records:
    versions = sets.parse_versions("".join(Content.among(files, request).lines()), request)
    rows = list(zip(*(each.lines for each in versions), strict=True))
    return counted(len(rows), "segment"), [quoted(*row) for row in rows[: config.show]]


def _parses(files: Files, request: Request, config: Config) -> Records:
    lines = Content.among(files, request).lines()
    request.findings.format = "Penn brackets" if "".join(lines[:9]).lstrip().startswith("(") else "CoNLL"
    parses = parse_lines(lines, request.name, [*config.languages, "en"][0], None)
    if failed := sum(not each.words for each in parses):
        request.findings.doubts.append(f"{counted(failed, 'failed parse')} would count as flat trees.")
    return counted(len(parses), "parse"), [quoted(" ".join(each.words)) for each in parses[: config.show]]


def _phrase_table(files: Files, request: Request, config: Config) -> Records:
    with _as_file(files, request) as path:
        pairs, words = read_moses_table(path, config.encoding)
    request.findings.format = f"Moses' format with {pairs.translations.scores.shape[1]} scores"
    rows = slice(config.show)
    sides = words.source.decode(pairs.sources[rows]), words.target.decode(pairs.translations.words[rows])
    return counted(len(pairs.sources), "phrase pair"), [
        quoted(*map(" ".join, each)) for each in zip(*sides, strict=True)
    ]


def _arpa(files: Files, request: Request, config: Config) -> Records:
    with _as_file(files, request) as path:
        model = read_arpa(path, config.encoding)
    request.findings.format = "ARPA"
    amounts = (counted(len(ngrams), f"{order}-gram") for order, ngrams in enumerate(model.orders, 1))
    return ", ".join(amounts), list(map(quoted, model.vocabulary.words[: config.show]))


@contextmanager
def _as_file(files: Files, request: Request) -> Iterator[Path]:
    """A path for a reader that opens the file itself. What came from a pipe or an archive is written out."""
    if request.path.is_file() and list(files) == [""]:
        yield request.path
        return
    with TemporaryDirectory() as folder:
        (path := Path(folder, "input")).write_bytes(Content.among(files, request).data)
        yield path


def _text(files: Files, request: Request, config: Config) -> Records:
    lines = list(map(normalize, Content.among(files, request).lines()))
    request.findings.format = "plain text"
    request.findings.decisions.append(f"{counted(lines.count(''), 'empty line')}")
    return counted(len(lines), "line"), list(map(quoted, lines[: config.show]))


_READERS: dict[str, Callable[[Files, Request, Config], Records]] = {
    "corpus": _corpus,
    "glossary": _glossary,
    "nbest": _nbest,
    "test_set": _test_set,
    "parses": _parses,
    "phrase_table": _phrase_table,
    "arpa": _arpa,
    "text": _text,
}
