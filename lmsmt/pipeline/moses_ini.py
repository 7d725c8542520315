"""Reading `moses.ini`."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

from lmsmt.io.errors import LmsmtError, require
from lmsmt.io.text import find_file, read_lines


@dataclass(frozen=True)
class MosesFeature:
    """A line of the section `[feature]`, with its weights."""

    kind: str
    name: str
    arguments: dict[str, str]
    weights: list[float]
    ini: Path
    line: int

    @property
    def where(self) -> str:
        return f"{self.ini}, line {self.line}"

    def file(self) -> Path:
        """What its `path=` names. A relative path starts at the folder of the ini file."""
        require("path" in self.arguments, f"{self.where}: {self.name} has no path=. Add it.")
        path = find_file(self.ini.parent / self.arguments["path"])
        if path is None or not path.is_file():
            raise LmsmtError(
                f"{self.where}: there is no file {self.ini.parent / self.arguments['path']}. Mend the path."
            )
        return path


@dataclass(frozen=True)
class MosesIni:
    """The features, and the distortion limit, which is None for no limit."""

    features: list[MosesFeature]
    distortion_limit: int | None


def read_moses_ini(path: Path, encoding: str | None = None) -> MosesIni:
    """Read the format of Moses 2 and later."""
    sections: dict[str, list[tuple[int, str]]] = defaultdict(list)
    current = ""
    for number, line in enumerate(read_lines(path, encoding), 1):
        line = f" {line}".split(" #")[0].strip(" ")
        if line.startswith("[") and line.endswith("]"):
            current = line[1:-1]
        elif line:
            sections[current].append((number, line))
    require(
        bool(sections["feature"]),
        f"{path} has no section [feature]. "
        "If it is from Moses 1, convert it with Moses' convert-moses-ini-to-v2.perl.",
    )

    weights = {}
    for number, line in sections["weight"]:
        name, _, values = line.partition("=")
        weights[name.strip()] = [parse_number(value, f"{path}, line {number}") for value in values.split()]
    features = []
    unnamed: Counter[str] = Counter()
    for number, line in sections["feature"]:
        kind, *settings = line.split(" ")
        arguments = {key: value for key, _, value in (setting.partition("=") for setting in settings)}
        name = arguments.get("name") or f"{kind}{unnamed[kind]}"
        unnamed[kind] += "name" not in arguments
        features.append(MosesFeature(kind, name, arguments, weights.get(name, []), path, number))
    limits = [
        int(parse_number(line, f"{path}, line {number}")) for number, line in sections["distortion-limit"]
    ]
    return MosesIni(features, limits[0] if limits and limits[0] >= 0 else None)


def parse_number(text: str, where: str) -> float:
    """A finite number, or a refusal that names `where`."""
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise LmsmtError(f"{where}: '{text}' is not a finite number. Mend it.")
