"""Blind sheets of translations, and what the graders' answers say of each system."""

import random
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from statistics import mean
from typing import Any

from lmsmt.base.errors import require
from lmsmt.base.io.digests import digest
from lmsmt.base.io.text import describe
from lmsmt.base.progress import log
from lmsmt.tools.grading.agreement import agreement
from lmsmt.tools.grading.sheets import read_sheet

PERFECT, OK, BAD = GRADES = "perfect", "ok", "bad"
HEADER = "item", "source", "translation", "grade"

_SPELLINGS = {
    **{name: name for name in GRADES},
    **{name[0]: name for name in GRADES},
    "okay": OK,
    "acceptable": OK,
}


@dataclass(frozen=True)
class Item:
    """One row of a sheet. Systems that gave the same translation share it."""

    source: str
    translation: str
    systems: tuple[str, ...]


def draw_items(
    source: Sequence[str], outputs: Mapping[str, Sequence[str]], sentences: int, seed: int
) -> dict[str, Item]:
    """Draw the items of a sheet. They are keyed by their ids, and come in the order of the sheet.

    An id tells nothing of the system, but differs between sheets.
    """
    draw, lines, items = random.Random(seed), [at for at, line in enumerate(source) if line], []
    for line in draw.sample(lines, min(sentences, len(lines))):
        systems = defaultdict(list)
        for name, translations in outputs.items():
            systems[translations[line]].append(name)
        items += [
            Item(source[line], text, tuple(systems[text]))
            for text in draw.sample(sorted(systems), len(systems))
        ]
    mark = digest(f"{each.source}\t{each.translation}" for each in items)[:4]
    return {f"x{mark}-{number:04}": each for number, each in enumerate(items, 1)}


def read_grades(path: Path, items: Mapping[str, Item]) -> dict[str, str]:
    """Read one grader's grades, by item. The rows may have been sorted, and some may be left blank."""
    grades: dict[str, str] = {}
    for number, (item, grade) in read_sheet(path, [HEADER[0], HEADER[-1]]):
        where = f"{describe(path)}, row {number}"
        require(
            item in items or not (item or grade),
            f"{where}: the item '{item}' is not of this sheet. Give the inputs, source, sentences and "
            "seed that made it.",
        )
        if grade:
            require(grade in _SPELLINGS, f"{where}: '{grade}' is no grade. Write perfect, ok or bad.")
            require(
                grades.setdefault(item, _SPELLINGS[grade]) == _SPELLINGS[grade],
                f"{where}: {item} has two grades. Keep one.",
            )
    require(bool(grades), f"{describe(path)} has no grades. Fill in its last column.")
    if len(grades) < len(items):
        log.warning(
            "%s leaves %d of %d items without a grade.", describe(path), len(items) - len(grades), len(items)
        )
    return grades


def summarize(items: Mapping[str, Item], graders: Sequence[Mapping[str, str]]) -> dict[str, Any]:
    """Each system's percentages of all its grades, and the agreement of each two graders where both
    graded."""
    given, pairs = defaultdict(list), []
    for item, grade in (each for grades in graders for each in grades.items()):
        for name in items[item].systems:
            given[name].append(grade)
    for (first, one), (second, other) in combinations(enumerate(graders, 1), 2):
        if shared := sorted(one.keys() & other.keys()):
            scores = agreement([one[each] for each in shared], [other[each] for each in shared])
            pairs.append({"graders": [first, second], "items": len(shared), **scores})
    kinds = {PERFECT: {PERFECT}, "acceptable": {PERFECT, OK}, BAD: {BAD}}
    systems = {
        name: {"grades": len(grades)}
        | {kind: 100 * mean(each in own for each in grades) for kind, own in kinds.items()}
        for name, grades in sorted(given.items())
    }
    return {"systems": systems, "agreement": pairs}
