"""Test sets as WMT, NIST and IWSLT publish them, in SGML or XML. A plain file is a set with one version."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from xml.sax.saxutils import unescape

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.findings import counted, quoted
from lmsmt.base.io.text import describe, normalize, stream_raw_lines, tidy
from lmsmt.base.progress import log
from lmsmt.corpus.readers.markup.parsing import events, language_of, root_of, tag_of
from lmsmt.corpus.readers.request import Pair, Request
from lmsmt.corpus.readers.tabular.columns import pairs_of_columns
from lmsmt.corpus.readers.units import pairs_of_units

SOURCE, REFERENCE, HYPOTHESIS = "src", "ref", "hyp"
ROOTS = "dataset", "mteval", "srcset", "refset", "tstset"

Key = tuple[str, str]  # The ids of a document and of a segment.
_Segment = tuple[str, str, str, Key, str]  # The role, the name and the language of its version; its text.

_SETS = {"srcset": SOURCE, "refset": REFERENCE, "tstset": HYPOTHESIS}
_SGML_TAG = re.compile(r"<(/?)(srcset|refset|tstset|doc|seg)\b([^<>]*)>", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"""\b(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"'/]+))""")
_HEAD_LINES = 50


@dataclass(frozen=True)
class Version:
    """The source of a test set, one translator's references, or one system's output."""

    role: str
    lines: list[str]  # With accents as written.
    keys: list[Key] | None = None  # Plain text has none.
    name: str = ""
    language: str = ""

    @property
    def title(self) -> str:
        """How messages name it, and how the user chooses it."""
        return self.name or self.role

    def in_order_of(self, other: "Version") -> "Version":
        """The segments in the order of `other`, if both have the same ids. Otherwise they stay."""
        if self.keys is None or other.keys is None:
            return self
        if set(self.keys) != set(other.keys):
            log.warning(
                "The ids of %s and %s differ, so their segments are taken in order.", self.title, other.title
            )
            return self
        own = dict(zip(self.keys, self.lines, strict=True))
        return replace(self, keys=other.keys, lines=[own[key] for key in other.keys])


def read_versions(path: str | Path, role: str, encoding: str | None) -> list[Version]:
    """The versions of a file that have this `role`, or else its only one. Plain text keeps its raw lines."""
    return versions_in(list(stream_raw_lines(path, encoding)), role, Request(Path(path)))


def read_segments(path: str | Path, role: str, encoding: str | None) -> list[list[str]]:
    """The normalised lines of each of `read_versions`."""
    return [list(map(normalize, each.lines)) for each in read_versions(path, role, encoding)]


def choose_version(path: Path, versions: Sequence[Version], name: str | None, option: str) -> Version:
    """The only one of a file's `versions`, or the one that the user's `option` has named."""
    found = [each for each in versions if name in (None, each.name)]
    titles = ", ".join(each.title for each in versions)
    require(bool(found), f"{describe(path)} has no text by {name}, which {option}= names. It has: {titles}.")
    require(len(found) == 1, f"{describe(path)} has the texts of {titles}. Choose one with {option}=NAME.")
    return found[0]


def versions_in(lines: list[str], role: str, request: Request) -> list[Version]:
    """`read_versions`, for the `lines` of a file."""
    if not is_evaluation_set("".join(lines[:_HEAD_LINES])):
        return [Version(role, lines)]
    versions = parse_versions("".join(lines), request)
    found = [each for each in versions if each.role == role] or versions[: len(versions) == 1]
    titles = ", ".join(each.title for each in versions)
    require(bool(found), f"{request.name} has no <{role}>, only {titles}. Check the path.")
    require(
        len({each.language for each in found}) == 1,
        f"{request.name} has <{role}> in several languages. Take the file of one language pair.",
    )
    request.findings.decisions.append(f"the text of {', '.join(each.title for each in found)}")
    request.findings.tell(request.name, counted(len(found[0].lines), "segment"), quoted(found[0].lines[0]))
    return found


def is_evaluation_set(head: str) -> bool:
    """Whether a text that starts with `head` is a test set in markup."""
    root = root_of(head)
    return root in ROOTS or (root == "doc" and "<seg " in head.lower())


def parse_versions(text: str, request: Request) -> list[Version]:
    """All versions of a test set, in step with one another.

    Where it has references, segments without any are left out, as sacreBLEU leaves them.
    """
    is_wmt = root_of(text) == "dataset"
    request.findings.format = "WMT's XML" if is_wmt else "SGML"
    found: dict[tuple[str, str, str], dict[Key, str]] = {}
    for role, name, language, key, segment in _xml(text, request) if is_wmt else _sgml(text, request):
        segments = found.setdefault((role, name, language), {})
        while key in segments:  # Careless files repeat their ids.
            key = key[0], f"{key[1]}/{len(segments)}"
        segments[key] = tidy(segment)
    require(bool(found), f"{request.name} has no <seg>. Check the path.")
    keys = dict.fromkeys(key for segments in found.values() for key in segments)
    references = [segments for (role, _, _), segments in found.items() if role == REFERENCE]
    if references and is_wmt:
        for key in [key for key in keys if not any(each.get(key) for each in references)]:
            request.findings.skip("without a reference", " ".join(key))
            del keys[key]
    require(bool(keys), f"{request.name} has only empty references. Check the path.")
    versions = [
        Version(role, [segments.get(key, "") for key in keys], list(keys), name, language)
        for (role, name, language), segments in found.items()
    ]
    request.findings.columns = [each.title for each in versions]
    return versions


def read_evaluation_set(text: str, request: Request) -> list[Pair]:
    """The source with the first reference of each language, or else the versions that the user names."""
    versions = parse_versions(text, request)
    rows = [list(map(tidy, row)) for row in zip(*(each.lines for each in versions), strict=True)]
    require(
        len(versions) > 1,
        f"{request.name} holds one side of a test set. Name both files PREFIX.LANGUAGE, and give PREFIX.",
    )
    if request.columns:
        return pairs_of_columns([each.title for each in versions], rows, request)
    places = {
        each.language: place for place, each in reversed([*enumerate(versions)]) if each.role != HYPOTHESIS
    }
    if unused := [each.title for place, each in enumerate(versions) if place not in places.values()]:
        request.findings.doubts.append(
            f"Of {request.name}, these are not read: {', '.join(unused)}. {request.remedy}"
        )
    units = [[(language, row[place]) for language, place in places.items() if row[place]] for row in rows]
    pairs = pairs_of_units(units, request, versions[0].language)
    request.findings.columns = [each.title for each in versions]
    return pairs


def _xml(text: str, request: Request) -> Iterator[_Segment]:
    """The segments of WMT's format since 2021, without the test suites that it mixes in."""
    for starts, tag, document in events(text, request):
        if starts or tag != "doc":
            continue
        if "testsuite" in document.attrib:
            request.findings.skip("of test suites", f"document {document.get('id')}")
            continue
        for side in document:
            name = side.get("translator") or side.get("system") or ""
            for segment in side.iter("seg") if tag_of(side) in _SETS.values() else ():
                key = document.get("id", ""), segment.get("id", "")
                yield tag_of(side), name, language_of(side), key, "".join(segment.itertext())
        document.clear()


def _sgml(text: str, request: Request) -> Iterator[_Segment]:
    """The segments of NIST's format. Its files have bare `&` and `<`, so no XML parser takes them."""
    role, start = SOURCE, None
    of_set = of_document = of_segment = dict[str, str]()  # Their attributes.
    for found in _SGML_TAG.finditer(text):
        ends, tag = bool(found[1]), found[2].lower()
        if start is not None:
            _require_closed(ends and tag == "seg", text, start, request)
        if tag == "seg" and (ends or found[3].endswith("/")):
            known = of_set | of_document
            name = "" if role == SOURCE else known.get("refid") or known.get("sysid", "")
            language = known.get("srclang" if role == SOURCE else "trglang", "").lower()
            key = known.get("docid", ""), (of_segment if ends else _attributes(found[3])).get("id", "")
            segment = "" if start is None else text[start : found.start()]
            yield role, name, language, key, unescape(segment, {"&quot;": '"', "&apos;": "'"})
            start = None
        elif tag == "seg":
            of_segment, start = _attributes(found[3]), found.end()
        elif tag == "doc":
            of_document = _attributes(found[3])
        elif not ends:
            role, of_set = _SETS[tag], _attributes(found[3])
    _require_closed(start is None, text, start or 0, request)


def _require_closed(is_closed: bool, text: str, start: int, request: Request) -> None:
    if not is_closed:
        line = text.count("\n", 0, start) + 1
        raise LmsmtError(f"{request.name}, line {line}: this <seg> has no </seg>. The file may be truncated.")


def _attributes(text: str) -> dict[str, str]:
    return {name.lower(): "".join(values) for name, *values in _ATTRIBUTE.findall(text)}


def in_step(first: Version, others: Sequence[Version]) -> list[list[str]]:
    """The tidied lines of `first`, and then those of each of `others` in its order."""
    return [list(map(tidy, each.in_order_of(first).lines)) for each in (first, *others)]
