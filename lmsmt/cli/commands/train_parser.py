"""`lmsmt train-parser`: training a dependency parser."""

from dataclasses import dataclass, fields
from pathlib import Path

from lmsmt.base.errors import require
from lmsmt.base.io.published import publish, require_free_for
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.corpus.syntax.conll import read_treebank
from lmsmt.experiment.stages.cache import Stages, exclusive
from lmsmt.experiment.stages.parsers import fit_parser
from lmsmt.metrics.gold.attachment import attachment_scores
from lmsmt.models.parsing.config import ParserConfig
from lmsmt.models.parsing.trained import KIND
from lmsmt.system.manifest import is_system
from lmsmt.system.runtime import RuntimeConfig


@dataclass(frozen=True, kw_only=True)
class TrainParserConfig(ParserConfig, RuntimeConfig):
    """Learn tags, heads and relations from a treebank. The same command resumes."""

    treebank: Path
    """The trees to learn from, in CoNLL-U."""
    out: Path
    """The parser's directory. Give it as parser= to lmsmt annotate, or as data.parser= to lmsmt run."""
    dev: Path | None = None
    """Trees that choose the best epoch and tune the reranker. Unset, some of the treebank are held out."""
    test: Path | None = None
    """Trees to report scores on."""

    def __post_init__(self) -> None:
        ParserConfig.__post_init__(self)
        RuntimeConfig.__post_init__(self)


def train_parser(config: TrainParserConfig) -> dict[str, dict[str, float]]:
    """The scores on the development and the test trees, with the parser's own tags."""
    treebank = read_treebank(config.treebank, config.encoding)
    paths = {"dev": config.dev, "test": config.test}
    others = {name: read_treebank(path, config.encoding) for name, path in paths.items() if path}
    require(not is_system(config.out), f"{config.out} is a system. Name another directory.")
    require_free_for(config.out, KIND)
    own = ParserConfig(**{each.name: getattr(config, each.name) for each in fields(ParserConfig)})
    with exclusive(config.out):
        parser = fit_parser(
            Stages(config.out), own, treebank, others.get("dev", []), choose_device(config.device)
        )
        publish(config.out, parser.directory, KIND)
    return {
        name: attachment_scores(parser.parse_tokens([[word.form for word in words] for words in gold]), gold)
        for name, gold in others.items()
    }
