"""Settling how a corpus is spelt, before its tokenisers learn from it."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

from lmsmt.base.io.atomic import write_lines
from lmsmt.base.io.digests import checksum, digest
from lmsmt.base.io.text import stream_lines
from lmsmt.base.progress import log
from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.spelling.rules import Respelling, read_rules
from lmsmt.corpus.spelling.variants import proposed_rules, respelling_like
from lmsmt.corpus.tokenizers.forms import UnicodeForm
from lmsmt.corpus.tokenizers.reversible import spread_sample
from lmsmt.experiment.data import DataConfig

_RULES = "respelling.tsv"


def orthography_inputs(text: ParallelText, data: DataConfig) -> dict[str, object]:
    """What `settle_orthography` and the tokenisers' letters depend on, beside the normalised text."""
    found = {
        "written": text.written and digest(text.as_written[0]),
        "letters": data.letters is not None and [data.letters],
        "respell": data.respell and checksum(data.respell),
        "variants": data.find_variants and ["found", *map(checksum, data.monolingual)],
    }
    inputs: dict[str, object] = {name: value for name, value in found.items() if value}
    return inputs and inputs | {"orthography": data.orthography}


def settle_orthography(
    mapping: TextMapping, text: ParallelText, data: DataConfig, encoding: str | None, directory: Path
) -> None:
    """Give the tokenisers their Unicode form and their rules. Rules that are found also go to `directory`."""
    if text.written:
        mapping.target.form = UnicodeForm.of(spread_sample(text.as_written[0]))
    respelling = Respelling(read_rules(data.respell, encoding) if data.respell else ())
    if data.find_variants:
        sides = (text.source, text.target) if data.orthography == "source" else (text.target, text.source)
        lines, foreign = list(map(respelling, spread_sample(sides[0]))), spread_sample(sides[1])
        if data.monolingual and data.orthography == "target":
            model = chain.from_iterable(stream_lines(path, encoding) for path in data.monolingual)
            respelling = replace(
                respelling_like(lines, map(respelling, model), foreign), given=respelling.given
            )
            rules, outcome = respelling.learnt, "It is respelt as data.monolingual is"
        else:
            rules, outcome = (
                proposed_rules(lines, foreign),
                "To use them, give a file of them as data.respell",
            )
        if rules:
            write_lines(directory / _RULES, map("\t".join, rules))
            log.warning(
                "The %s side seems to mix spellings, by the rules %s. They are in this stage's %s. %s.",
                *(data.orthography, ", ".join(map(" to ".join, rules)), _RULES, outcome),
            )
    getattr(mapping, data.orthography).respelling = respelling
