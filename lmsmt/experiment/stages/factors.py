"""The stage that gives the words of the training text their factors."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from lmsmt.base.errors import require
from lmsmt.base.io.digests import digest
from lmsmt.base.io.storage import load_tensors, save_record
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import ParallelText, encode_bitext
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.mapping.factoring import Factoring, analyses_of
from lmsmt.corpus.syntax.parse import Parse
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.data import DataConfig
from lmsmt.experiment.stages.annotations import annotation_digests
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.parsers import side_parses
from lmsmt.system.corpus import load_bitext
from lmsmt.system.runtime import RuntimeConfig


def factor_corpus(
    stages: Stages, corpus: Path, text: ParallelText, data: DataConfig, runtime: RuntimeConfig
) -> Path:
    """A stage that takes the place of `corpus`. Its sentences have the same lengths, and other words."""
    names, parses = (
        {"source": data.source_factors, "target": data.target_factors},
        dict[str, Sequence[Parse] | None](),
    )
    for side, own in names.items():
        is_read = side not in text.analyses and bool(
            {"lemma", "tag"} & {*own} or (data.back_off and side == "source")
        )
        parses[side] = side_parses(stages, corpus, text, side, data, runtime) if is_read else None
        require(
            "tag" not in own or bool(parses[side]) or side in text.analyses,
            f"The {side} has no tags. Give its parses or a parser, or write its words as word|lemma|tag.",
        )

    def make(directory: Path) -> None:
        mapping, rows = TextMapping.load(corpus), load_tensors(corpus / "lines.safetensors")["kept"].tolist()
        factors, fused = [], []
        for side, own in names.items():
            tokenizer, lines, trees = getattr(mapping, side), getattr(text, side), parses[side]
            sentences = getattr(Vocabularies.load(corpus), side).decode(getattr(load_bitext(corpus), side))
            analyses = [
                text.analyses[side][row]
                if side in text.analyses
                else analyses_of(words, tokenizer.scan(lines[row]), trees[row] if trees else None)
                for row, words in zip(rows, sentences, strict=True)
            ]
            factors.append(
                factoring := Factoring(own, tokenizer.language, data.back_off, side in text.analyses)
            )
            factoring.learn(chain(*sentences), chain(*analyses))
            fused.append(
                [list(map(factoring.fused, *pair)) for pair in zip(sentences, analyses, strict=True)]
            )
        shutil.copytree(corpus, directory, dirs_exist_ok=True, ignore=shutil.ignore_patterns("stage.json"))
        replace(mapping, factors=(factors[0], factors[1])).save(directory)
        bitext, vocabularies = encode_bitext(fused[0], fused[1])
        vocabularies.save(directory)
        save_record(directory / "bitext.safetensors", bitext)

    given = {side: digest(map(str, each)) for side, each in text.analyses.items()}
    trees = {side: annotation_digests(Annotations(each)) for side, each in parses.items()}
    return stages.ensure("factored-corpus", [corpus.name, names, data.back_off, given, trees], make)
