"""The stages that train a parser, keep a system's copy of one, and induce tags for one to learn."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import torch

from lmsmt.base.io.atomic import write_lines
from lmsmt.base.io.digests import digest
from lmsmt.base.io.storage import load_tensors
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.raw.tokens import letters_of
from lmsmt.corpus.syntax.conll import format_sentence, read_treebank
from lmsmt.corpus.syntax.parse import Parse
from lmsmt.corpus.syntax.parser import Parser
from lmsmt.experiment.data import DataConfig
from lmsmt.experiment.stages.annotations import with_parses
from lmsmt.experiment.stages.cache import Stages
from lmsmt.models.parsing.config import ParserConfig
from lmsmt.models.parsing.induction.tagging import InductionConfig, induce_tags
from lmsmt.models.parsing.opening import open_parser
from lmsmt.models.parsing.trained import KIND, TrainedParser, train_parser
from lmsmt.models.parsing.treebank import Treebank
from lmsmt.system.corpus import load_corpus
from lmsmt.system.runtime import RuntimeConfig


def fit_parser(
    stages: Stages, config: ParserConfig, treebank: Treebank, dev: Treebank, device: torch.device
) -> TrainedParser:
    """A parser in a stage of its own."""
    inputs = {
        "config": config,
        "trees": [digest(format_sentence(0, words) for words in each) for each in (treebank, dev)],
    }
    stage = stages.ensure(
        KIND, inputs, lambda directory: train_parser(config, treebank, dev, device, directory)
    )
    return TrainedParser(stage.name, stage, device)


def source_parser(
    stages: Stages,
    corpus: Path,
    text: ParallelText,
    data: DataConfig,
    link: Callable[[], Path],
    runtime: RuntimeConfig,
) -> Parser | None:
    """The parser that a system keeps, by the name that its manifest gets.

    `link` makes the alignment stage.
    """
    if data.parser is None:
        return None
    device = choose_device(runtime.device)
    parser = open_parser(data.parser, device)
    if data.induced_tags:
        target = (
            open_parser(data.target_parser, device)
            if data.target_parser and "tags" in data.induced_tags.factors
            else None
        )
        treebank = _with_induced_tags(stages, corpus, link(), text, (parser, target), data.induced_tags)
        return fit_parser(stages, data.induced_tags.parser, treebank, [], device)
    if isinstance(parser, TrainedParser):
        stage = stages.ensure(KIND, parser.identity, parser.copy_to)
        return TrainedParser(stage.name, stage, device)
    return parser


def _with_induced_tags(
    stages: Stages,
    corpus: Path,
    alignment: Path,
    text: ParallelText,
    parsers: tuple[Parser, Parser | None],
    config: InductionConfig,
) -> Treebank:
    def make(directory: Path) -> None:
        mapping, lines = TextMapping.load(corpus), load_tensors(corpus / "lines.safetensors")["kept"]
        rows = torch.arange(len(lines), device="cpu")[:: -(-len(lines) // config.sentences)]
        source = [mapping.source.tokenize(text.source[line]) for line in lines[rows].tolist()]
        target = [mapping.target.tokenize(text.target[line]) for line in lines[rows].tolist()]
        treebank = parsers[0].dependencies(source, mapping.source)
        factors: list[Sequence[Sequence[str]]] = []
        if "words" in config.factors:
            factors.append([[letters_of(token).lower() for token in tokens] for tokens in target])
        if parsers[1]:
            parsed = parsers[1].dependencies(target, mapping.target)
            factors.append(
                [
                    [each.tag for each in words] or [""] * len(own)
                    for words, own in zip(parsed, target, strict=True)
                ]
            )
        aligned = [
            [[factor[row][j] for i, j in links if i == at] for factor in factors]
            for row, links in enumerate(load_corpus(corpus, alignment).links[rows].tolist())
            for at in range(len(treebank[row]))
        ]
        plain = [
            [replace(word, form=letters_of(word.form) or word.form) for word in words]
            for words in treebank
            if words
        ]
        tagged = induce_tags(plain, aligned, config)
        write_lines(
            directory / "tagged.conllu",
            (format_sentence(number, words)[:-1] for number, words in enumerate(tagged, 1)),
        )

    inputs = {
        "alignment": alignment.name,
        "parsers": [each and each.identity for each in parsers],
        "config": replace(config, parser=ParserConfig()),
    }
    return read_treebank(stages.ensure("induced-tags", inputs, make) / "tagged.conllu")


def side_parses(
    stages: Stages, corpus: Path, text: ParallelText, side: str, data: DataConfig, runtime: RuntimeConfig
) -> Sequence[Parse] | None:
    """The parses of one side of the training text, from a file or from its parser.

    The source's has run already, and its induced tags go before those of a file.
    """
    if side == "source" and data.induced_tags:
        return text.annotations.parses
    if parses := data.training_parses(text, side, runtime.encoding):
        return parses
    if side == "source":
        return text.annotations.parses
    if not data.target_parser:
        return None
    parser, turned = (
        open_parser(data.target_parser, choose_device(runtime.device)),
        ParallelText(text.target, [text.source]),
    )
    return with_parses(stages, "target", corpus, turned, parser, True, side).annotations.parses
