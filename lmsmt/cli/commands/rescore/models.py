"""The trained models that `lmsmt rescore` adds without a system. Each reads the text in its own tokens."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from lmsmt.base.errors import require
from lmsmt.cli.commands.rescore.inputs import Inputs
from lmsmt.cli.commands.rescore.options import RescoreConfig
from lmsmt.cli.commands.rescore.scorers import reads_source, require_text_scores, taking_values
from lmsmt.cli.commands.rescore.sources import NO_SOURCE
from lmsmt.corpus.bitext import Tokens
from lmsmt.rescoring.scoring import Lists, add_features
from lmsmt.search.forest.translation import Translation
from lmsmt.system.manifest import is_system
from lmsmt.system.model import Model, Pairs

Scoring = Callable[[Sequence[int], Lists], Lists]
"""Adds a model's values to the lists of some rows of the inputs."""


def open_models(config: RescoreConfig) -> dict[str, Model]:
    """The models of `models=`, by the names of their columns."""
    models = {}
    for name, directory in config.models.items():
        model = Model.load(directory, name if is_system(directory) else None, device=config.device)
        require_text_scores(name, model.module)
        require(
            bool(config.source) or not (model.preorderer or reads_source(model.module, model.device)),
            f"The source is needed for models.{name}. Give source=.",
        )
        models[name] = model
    return models


def scoring_by(name: str, model: Model, inputs: Inputs, has_source: bool) -> Scoring:
    """What adds the column `name` to the lists of `inputs`."""
    mapping, words, sources = model.mapping, model.module.vocabularies, inputs.sources
    lines = [sources.style.as_in_corpus(line, mapping.source, words.source) for line in sources.lines]
    sentences = model.sentences(lines, sources.annotations) if has_source else [NO_SOURCE] * len(lines)

    def spelt(source: Tokens, entry: Translation) -> Translation:
        line = inputs.spelling.as_in_corpus(entry, mapping.target, words.target)
        own = mapping.translation_words(line, source if has_source else None)
        return replace(entry, words=tuple(own), links=[])

    def add(rows: Sequence[int], lists: Lists) -> Lists:
        own = [sentences[row] for row in rows]
        found = [[spelt(source, entry) for entry in each] for source, each in zip(own, lists, strict=True)]
        pairs = model.as_trained(Pairs(own, found), aligns=has_source)
        return taking_values(lists, add_features(*pairs, {name: model.module}, model.device))

    return add
