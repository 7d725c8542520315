"""A system's tables, language models, weights and aligned text, in Moses' formats."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from lmsmt.base.io.atomic import write_lines
from lmsmt.base.io.escaping import are_moses_escaped, escape, moses_escape, sparing_escape
from lmsmt.base.io.spilling.columns import stretch_size
from lmsmt.base.progress import log
from lmsmt.base.tensors import Ragged
from lmsmt.cli.moses.recipe import HEADING, RARE, moses_recipe
from lmsmt.corpus.vocabulary import MARKERS
from lmsmt.experiment.stages.cache import exclusive
from lmsmt.search.decoder import Decoder
from lmsmt.system.corpus import load_corpus
from lmsmt.system.manifest import Manifest, stage_path
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.system.system import System
from lmsmt.tables.phrases.moses_writer import spelt_links, spelt_rows, write_moses_table
from lmsmt.tables.phrases.rules.grammar import Grammar
from lmsmt.tables.phrases.rules.moses_rules import glue_rules

Spelling = Callable[[str], str]

_TABLE, _GLUE = "phrase-table.gz", "glue-grammar"
_ESCAPING: dict[Spelling, str] = {
    moses_escape: "escaped by its script escape-special-chars.perl",
    escape: "with the escapes of its script escape-special-chars.perl, unless they have those already",
    sparing_escape: "with only bars and tokens such as [1] escaped, to suit the KenLM binary",
}


@dataclass(frozen=True, kw_only=True)
class ExportConfig(RuntimeConfig):
    """Write a moses.ini for a system, with its phrase table, n-gram models and aligned training text."""

    system: Path
    """The system directory."""
    out: Path
    """The directory for the files."""


def export_moses(config: ExportConfig) -> list[Path]:
    """Write the files, and list them. The log says what became of each feature."""
    manifest = Manifest.read(config.system)
    system = System.assemble(config.system, manifest, "cpu", config.threads)
    decoder = system.decoder
    spell = _spelling(decoder)
    with exclusive(config.out):
        files = {
            name: each.export_model(config.out / name, spell)
            for name, each in _language_models(decoder).items()
        }
        # Moses has no use for the model of reversed text, or of word classes.
        forward = {
            name: each for name, each in files.items() if manifest.features[name].type in ("lm", "kenlm")
        }
        models = {name: (_for_ini(path), order) for name, (path, order) in forward.items()}
        table, ini = config.out / _TABLE, _free_ini(config.out)
        glue = []
        if isinstance(decoder.table, Grammar):
            glue.append(config.out / _GLUE)
            write_lines(glue[0], glue_rules(decoder.table.labels))
        recipe = moses_recipe(manifest, decoder, _for_ini(table), models, *map(_for_ini, glue))
        rare = RARE if recipe.has_rare_phrases else {}
        write_moses_table(table, decoder.table, decoder.vocabularies, spell, rare)
        text = list(_write_text(config, manifest, decoder, spell))
        write_lines(ini, recipe.lines())
    for note in recipe.carried:
        log.info("%s", note)
    for note in recipe.lost:
        log.warning("%s", note)
    if recipe.lost:
        log.warning("The weights were tuned together with what is lost, so tune them again in Moses.")
    if not Path(_for_ini(table)).is_absolute():
        log.warning("Moses cannot read a path with a space, = or #. Run it from within %s.", config.out)
    if system.mapping.factors:
        log.warning("The tables' words are fused with their factors, in a form that Moses does not read.")
    elif system.mapping.changes_words:
        log.warning(
            "The tables have stand-ins and spacing marks, which Moses cannot turn back into text. "
            "For use in Moses, train with data.tokenizer=moses or none."
        )
    log.info("Give Moses this system's tokens, %s.", _ESCAPING[spell])
    return [table, *glue, *(path for path, _ in files.values()), *text, ini]


def _spelling(decoder: Decoder) -> Spelling:
    """Moses' escapes, unless the words have them already, or a binary model that lacks them must be met."""
    models = _language_models(decoder).values()
    words = chain(
        *(each.words[len(MARKERS) :] for each in (decoder.vocabularies.source, decoder.vocabularies.target)),
        *(each.exported_words() for each in models),
    )
    if are_moses_escaped(map(escape, words)):
        return escape
    return max(
        moses_escape, sparing_escape, key=lambda spell: sum(each.known_words(spell) for each in models)
    )


def _language_models(decoder: Decoder) -> dict[str, Any]:
    """The features that can write themselves as a language model of Moses."""
    return {name: each for name, each in decoder.features.items() if hasattr(each, "exported_words")}


def _write_text(
    config: ExportConfig, manifest: Manifest, decoder: Decoder, spell: Spelling
) -> Iterator[Path]:
    if not manifest.alignment:
        return
    corpus = load_corpus(
        stage_path(config.system, manifest.corpus), stage_path(config.system, manifest.alignment)
    )
    fields: dict[str, tuple[Ragged, Callable[[Ragged], list[str]]]] = {}
    for side in ("source", "target"):
        spellings = list(map(spell, getattr(decoder.vocabularies, side).words))
        fields[side] = getattr(corpus, side), partial(spelt_rows, spellings=spellings)
    fields["align"] = corpus.links, spelt_links
    for name, (text, lines_of) in fields.items():
        lines = (line for rows in text.chunks(stretch_size()) for line in lines_of(text[rows]))
        write_lines(path := config.out / f"train.{name}", lines)
        yield path


def _for_ini(path: Path) -> str:
    """The whole path, if Moses can read it. It would start a relative one at its working directory."""
    whole = str(path.resolve())
    return path.name if re.search(r"[\s=#]", whole) else whole


def _free_ini(out: Path) -> Path:
    """Where the ini file goes. One that was written by hand, or by Moses' tuning, must not be lost."""
    ini = out / "moses.ini"
    if ini.is_file() and not ini.read_bytes().startswith(HEADING.encode()):
        log.warning("%s is not from an export and stays as it is. The new one is exported.ini.", ini)
        return out / "exported.ini"
    return ini
