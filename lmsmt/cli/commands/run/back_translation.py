"""Back-translation (Sennrich, Haddow and Birch 2016): training pairs from text in the target language."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from lmsmt.base.io.atomic import read_json, write_json
from lmsmt.base.io.digests import digest
from lmsmt.base.io.text import read_lines
from lmsmt.cli.commands.run.options import RunConfig
from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.mapping import TextMapping
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.corpus import prepare_corpus
from lmsmt.system.manifest import Manifest
from lmsmt.system.parts import system_identity
from lmsmt.system.system import System

Builder = Callable[[Stages, RunConfig, Mapping[str, ParallelText]], Manifest]
"""Ensures the stages of a tuned system."""

_FILE = "sources.json"


def with_back_translations(
    stages: Stages, config: RunConfig, splits: Mapping[str, ParallelText], build: Builder
) -> ParallelText:
    """The training text, with the translations of `data.monolingual` as one more domain."""
    data, own = config.data, splits["train"]
    domains = own.domains or (own,)

    # The system for the other direction reads the target in the spelling that it is given for training.
    respelt = TextMapping.load(prepare_corpus(stages, domains[0], data)).target.respelling
    turned = {
        split: ParallelText(list(map(respelt, text.target)), [text.source])
        for split, text in splits.items()
        if split != "test"
    }
    other = replace(
        data,
        source=data.target,
        target=data.source,
        source_tokenizer=data.target_tokenizer,
        target_tokenizer=data.source_tokenizer,
        orthography="source" if data.orthography == "target" else "target",
        find_variants=False,
        respell=data.respell if data.orthography == "source" else None,
        monolingual=(),
        back_translate=False,
    )
    manifest = build(stages.unused(), replace(config, data=other), turned)

    lines = [respelt(line) for path in data.monolingual for line in read_lines(path, config.encoding) if line]

    def make(directory: Path) -> None:
        system = System.assemble(config.out, manifest, config.device, config.threads)
        write_json(directory / _FILE, system.translate(lines))

    stage = stages.ensure("back-translation", {**system_identity(manifest), "text": digest(lines)}, make)
    return ParallelText.of_domains([*domains, ParallelText.of_lines(read_json(stage / _FILE), [lines])])
