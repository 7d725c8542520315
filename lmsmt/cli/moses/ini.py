"""Reading `moses.ini`, and the file of sparse weights that it may name."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.text import find_file, read_lines

# Moses' short names of the sections that an import can carry over.
_LONG_NAMES = {"dl": "distortion-limit", "wf": "weight-file", "mp": "monotone-at-punctuation"}
CHART_SEARCH = 3


@dataclass(frozen=True)
class Line:
    """A line of a section, and how messages name its place."""

    text: str
    where: str


Sections = dict[str, list[Line]]


@dataclass(frozen=True)
class MosesFeature:
    """A line of the section `[feature]`, with its weights."""

    kind: str
    name: str
    arguments: dict[str, str]
    weights: list[float]
    ini: Path
    where: str

    def file(self) -> Path:
        """The file that the feature's `path=` names."""
        require("path" in self.arguments, f"{self.where}: {self.name} has no path=. Add it.")
        return _named_file(self.ini, self.arguments["path"], self.where)


@dataclass(frozen=True)
class MosesIni:
    """The features, weights and other sections of a `moses.ini`."""

    features: list[MosesFeature]
    other_weights: dict[str, float]  # Those that no feature is named for. Sparse scores have such weights.
    sections: Sections  # All that are not about features and weights.

    def limit(self, section: str) -> int | None:
        """The number in a section. It is None, for no limit, if it is negative or absent."""
        numbers = [int(parse_number(line.text, line.where)) for line in self.sections.get(section, [])]
        return numbers[0] if numbers and numbers[0] >= 0 else None

    @property
    def is_hierarchical(self) -> bool:
        """Whether the file asks for Moses' chart decoder."""
        return self.limit("search-algorithm") == CHART_SEARCH

    def is_on(self, section: str) -> bool:
        """Whether a section switches something on. Moses overlooks one that is empty."""
        return any(is_true(line.text) for line in self.sections.get(section, []))


def read_moses_ini(path: Path, encoding: str | None = None) -> MosesIni:
    """Read a `moses.ini` in the format of Moses 2 and later."""
    sections = _read_sections(path, encoding)
    lines = sections.pop("feature", []) + sections.pop("feature-add", [])
    require(
        bool(lines),
        f"{path} has no section [feature]. "
        "If it is from Moses 1, convert it with Moses' convert-moses-ini-to-v2.perl.",
    )
    weights = _weights(sections)
    changes = dict(_with_arguments(line) for line in sections.pop("feature-overwrite", []))
    # A feature without name= is numbered among those of its kind, and takes the weights of that name.
    features: dict[str, MosesFeature] = {}
    unnamed: Counter[str] = Counter()
    for line in lines:
        kind, arguments = _with_arguments(line)
        name = arguments.get("name") or f"{kind}{unnamed[kind]}"
        unnamed[kind] += "name" not in arguments
        require(name not in features, f"{line.where}: two features are called {name}. Rename one.")
        arguments |= changes.pop(name, {})
        features[name] = MosesFeature(kind, name, arguments, weights.pop(name, []), path, line.where)
    require(not changes, f"{path}: [feature-overwrite] names {', '.join(changes)}, which is no feature.")

    # The weights that are left belong to no feature, and overrule those of a weight file.
    other_weights: dict[str, float] = {}
    for line in sections.pop("weight-file", []):
        other_weights |= _read_weight_file(_named_file(path, line.text, line.where), encoding)
    other_weights |= {name: values[0] for name, values in weights.items() if values}
    return MosesIni(list(features.values()), other_weights, sections)


def _read_sections(path: Path, encoding: str | None) -> Sections:
    """The lines of each section, without comments. Those before the first belong to one without a name."""
    sections: Sections = {}
    current = ""
    for number, line in enumerate(read_lines(path, encoding), 1):
        line = f" {line}".split(" #")[0].strip(" ")
        if line.startswith("[") and "]" in line:
            name = line[1:].partition("]")[0]
            sections.setdefault(current := _LONG_NAMES.get(name, name), [])
        elif line:
            sections.setdefault(current, []).append(Line(line, f"{path}, line {number}"))
    return sections


def _with_arguments(line: Line) -> tuple[str, dict[str, str]]:
    first, *settings = line.text.split(" ")
    return first, {key: value for key, _, value in (setting.partition("=") for setting in settings)}


def _weights(sections: Sections) -> dict[str, list[float]]:
    """The weights by name, from the sections of weights, which are taken out of `sections`.

    Later ones overrule earlier ones, and `x` keeps an earlier weight.
    """
    weights: dict[str, list[float]] = {}
    for section in ("weight-add", "weight", "weight-overwrite"):
        for line in sections.pop(section, []):
            for name, values in _assignments(line):
                earlier = weights.get(name, [])
                weights[name] = [
                    earlier[place] if text == "x" and place < len(earlier) else parse_number(text, line.where)
                    for place, text in enumerate(values)
                ]
    return weights


def _assignments(line: Line) -> list[tuple[str, list[str]]]:
    """Each `NAME= 0.1 0.2` of a line. The name of a sparse score may itself hold `=`."""
    found: list[tuple[str, list[str]]] = []
    for token in line.text.replace(" =", "=").split(" "):
        name, sign, value = token.rpartition("=")
        if sign:
            found.append((name, []))
        require(bool(found), f"{line.where}: this names no feature. Write it as NAME= WEIGHTS.")
        found[-1][1].extend([value] if value else [])
    return found


def _read_weight_file(path: Path, encoding: str | None) -> dict[str, float]:
    weights = {}
    for number, line in enumerate(read_lines(path, encoding), 1):
        if line and not line.startswith("#"):
            name, *values = line.split(" ")
            require(bool(values), f"{path}, line {number}: this is no weight. Write it as NAME WEIGHT.")
            weights[name] = parse_number(values[0], f"{path}, line {number}")
    return weights


def _named_file(ini: Path, name: str, where: str) -> Path:
    """The file that a line names, which must exist. A relative path starts at the folder of `ini`."""
    path = find_file(ini.parent / name)
    if path is None or not path.is_file():
        raise LmsmtError(f"{where}: there is no file {ini.parent / name}. Mend the path.")
    return path


def is_true(text: str) -> bool:
    """Whether Moses takes `text` for true, as it does all but 0, false, no and n."""
    return text.lower() not in ("0", "false", "no", "n")


def parse_number(text: str, where: str) -> float:
    """`text` as a finite number. Anything else is refused with a message that names `where`."""
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise LmsmtError(f"{where}: '{text}' is not a finite number. Mend it.")
