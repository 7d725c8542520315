"""Moses' glue grammar, whose work the chart's straight merges do."""

import math

from lmsmt.base.errors import require
from lmsmt.base.io.text import stream_lines
from lmsmt.cli.moses.features import TEXT_TABLE
from lmsmt.cli.moses.ini import MosesFeature, MosesIni
from lmsmt.tables.phrases.rules.moses_rules import GLUE_SCORE


def find_glue(ini: MosesIni, encoding: str | None) -> MosesFeature | None:
    """The glue grammar of a hierarchical model, which is the table that starts a sentence, or else None."""
    if not ini.is_hierarchical:
        return None
    tables = [each for each in ini.features if each.kind == TEXT_TABLE and len(each.weights) == 1]
    glues = [
        each
        for each in tables
        if any(line.startswith("<s> ") for line in stream_lines(each.file(), encoding))
    ]
    require(bool(glues), "The hierarchical model has no glue grammar with one score. Add it to its features.")
    return glues[-1]


def merge_weight(glue: MosesFeature, ini: MosesIni) -> float:
    """What one glue rule adds to a total. Moses counts it as a phrase too."""
    penalties = (each.weights[0] for each in ini.features if each.kind == "PhrasePenalty" and each.weights)
    return glue.weights[0] * math.log(GLUE_SCORE) + sum(penalties)
