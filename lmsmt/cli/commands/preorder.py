"""`lmsmt preorder`: a preorderer that stands alone, for use with any toolkit."""

import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.atomic import damaged, read_json, write_json, write_lines
from lmsmt.base.io.published import publish, published_stage
from lmsmt.base.io.text import STANDARD_STREAM, read_lines, split_tokens
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.base.settings import build, to_settings
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.data import DataConfig
from lmsmt.experiment.stages.alignment import adopt_alignment, align_corpus
from lmsmt.experiment.stages.annotations import keep_annotations
from lmsmt.experiment.stages.cache import Stages, exclusive
from lmsmt.experiment.stages.corpus import prepare_corpus
from lmsmt.experiment.stages.features import fit_feature
from lmsmt.experiment.stages.preordering import moved_links
from lmsmt.features.reordering.preordering import PreorderConfig, Preorderer
from lmsmt.models.preordering.ranks import accuracies, target_ranks
from lmsmt.search.pieces import require_all_translatable
from lmsmt.system.features import FeaturePlan
from lmsmt.system.manifest import stage_path
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.tables.align.links import AlignedBitext, format_links, read_alignment

_KIND = "preorderer"
_ANY_LENGTH = 2**20 - 1  # Of a target that is not given.


@dataclass(frozen=True)
class TrainingFiles:
    """Tokenised parallel text."""

    source: Path | None = None
    """The source text to learn from."""
    target: Path | None = None
    """The translation of that text."""
    alignment: Path | None = None
    """The links of the two texts, in Pharaoh format. Unset, the default aligner makes them."""
    parses: Path | None = None
    """The parses of the source, for preorder.parses=true."""

    def __post_init__(self) -> None:
        require(
            bool(self.source and self.target) or not any(vars(self).values()),
            "Give both source= and target=.",
        )


@dataclass(frozen=True, kw_only=True)
class PreorderingConfig(RuntimeConfig):
    """Put tokenised text into the word order of another language. train.* trains the model first."""

    preorderer: Path
    """The preorderer's directory."""
    train: TrainingFiles = field(default_factory=TrainingFiles)
    preorder: PreorderConfig = field(default_factory=PreorderConfig)
    language: str = "en"
    """The language of the source. It chooses the head rules for Penn brackets."""
    input: Path | None = None
    """The text. Unset, it is standard input unless the model is being trained."""
    parses: Path | None = None
    """The parses of the input, if the model reads them."""
    alignment: Path | None = None
    """The input's links to a translation, to tell Kendall's tau and the chunk score before and after."""
    output: Path = Path(STANDARD_STREAM)
    """The text in its new order."""
    order_output: Path | None = None
    """A file that gives, for each new position, the old one, counted from 0."""
    alignment_output: Path | None = None
    """The links of alignment, for the new order."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(bool(self.alignment) or not self.alignment_output, "alignment_output= needs alignment=.")
        if self.train.source:
            require(
                self.preorder.parses == bool(self.train.parses),
                "Give preorder.parses=true and train.parses= together.",
            )


def preorder(config: PreorderingConfig) -> dict[str, dict[str, float]]:
    """Do what `config` asks for. With links, return the accuracies before and after."""
    lines = (
        read_lines(config.input or STANDARD_STREAM, config.encoding)
        if config.input or not config.train.source
        else None
    )
    known = Annotations.read(config.parses, None, lines or [], config.language, config.encoding)
    sentences = known.attach(list(map(split_tokens, lines or [])))
    require_all_translatable(sentences)
    sizes = [(len(tokens), _ANY_LENGTH) for tokens in sentences]
    links = read_alignment(config.alignment, sizes, config.encoding) if config.alignment else None
    if config.train.source and config.train.target:
        _train(config, config.train.source, config.train.target)
    if lines is None:
        return {}

    model = _load(published_stage(config.preorderer, _KIND)).to(choose_device(config.device))
    orders = model.orders(sentences)
    write_lines(
        config.output,
        (" ".join(tokens[at] for at in order) for tokens, order in zip(sentences, orders, strict=True)),
    )
    if config.order_output:
        write_lines(config.order_output, (" ".join(map(str, order)) for order in orders))
    if links is None:
        return {}
    moves = Ragged.from_lists(orders)
    # Only the source's shape counts.
    pairs = AlignedBitext(moves, moves, Ragged.from_lists(links, columns=2))
    if config.alignment_output:
        write_lines(config.alignment_output, map(format_links, moved_links(pairs, moves).tolist()))
    ranks = target_ranks(pairs, model.config.attach)
    after = ranks.with_values(ranks.at(moves.rows, moves.values))
    return {
        name: accuracies([row for row, own in zip(each.tolist(), links, strict=True) if own])
        for name, each in (("before", ranks), ("after", after))
    }


def _train(config: PreorderingConfig, source: Path, target: Path) -> None:
    text = ParallelText.read(source, [target], config.encoding)
    text = replace(
        text,
        annotations=Annotations.read(
            config.train.parses, None, text.source, config.language, config.encoding
        ),
    )
    data = DataConfig(train=source, source=config.language, target="target", tokenizer="none")
    with exclusive(config.preorderer):
        stages = Stages(config.preorderer)
        corpus = prepare_corpus(stages, text, data)
        annotations = keep_annotations(stages, corpus, text)
        if config.train.alignment:
            alignment = adopt_alignment(stages, corpus, text, config.train.alignment, data, config.encoding)
        else:
            alignment = align_corpus(stages, corpus, {"name": "hmm"}, config)
        plan = FeaturePlan("preorder", "preordering", config.preorder, rescore_only=False)
        fitted = str(fit_feature(plan, stages, corpus, alignment, config, annotations=annotations).stage)

        def make(directory: Path) -> None:
            shutil.copy(stage_path(config.preorderer, fitted) / "parameters.safetensors", directory)
            Vocabularies.load(corpus).save(directory)
            write_json(directory / "settings.json", to_settings(config.preorder))

        publish(config.preorderer, stages.ensure(_KIND, fitted, make), _KIND)


def _load(stage: Path) -> Preorderer:
    settings = read_json(stage / "settings.json")
    try:
        model = Preorderer(build(PreorderConfig, settings), Vocabularies.load(stage))
    except LmsmtError as error:
        raise damaged(stage, error) from None
    model.load(stage)
    return model.eval()
