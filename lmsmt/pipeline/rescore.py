"""Rescoring n-best lists, ours or another decoder's, with the features of a system."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from lmsmt.align.imitation import ImitatingAligner
from lmsmt.io.errors import require, require_at_least, require_choice
from lmsmt.io.progress import log
from lmsmt.io.text import STANDARD_STREAM
from lmsmt.pipeline.corpus_stages import load_corpus
from lmsmt.pipeline.manifest import Manifest, stage_path
from lmsmt.pipeline.rescoring_inputs import INPUT, LIST_TOTAL, Inputs, Reading
from lmsmt.pipeline.system import System
from lmsmt.pipeline.tuning_stages import TuningOptions
from lmsmt.rescoring.fitting import Judge, dense_columns, spreads
from lmsmt.rescoring.ranking import rerank
from lmsmt.rescoring.reading import read_weights
from lmsmt.rescoring.risk import by_least_risk
from lmsmt.rescoring.scoring import Lists, add_features, add_links, lacks_links
from lmsmt.search.model import is_searchable
from lmsmt.search.texts import scores_text

# Foreign columns may have any scale, so their first weights are these, divided by their spread.
_TOTAL_GUESS, _COLUMN_GUESS = 0.3, 0.1
_SHARPNESS = 10.0


@dataclass(frozen=True, kw_only=True)
class RescoreConfig(TuningOptions):
    """Add a system's features to n-best lists, tune on a development list, and choose again."""

    system: Path
    """The system directory. It is not changed."""
    source: Path
    """The text that was translated, written as the training text was."""
    nbest_input: Path | None = None
    """Its lists, in Moses' format. Unset, the system translates the source itself."""
    output: Path = Path(STANDARD_STREAM)
    """The chosen translations, one line for each sentence."""
    nbest_output: Path | None = None
    """The reranked lists, with the new columns."""
    reference: list[Path] = field(default_factory=list)
    """References of the source, only to report BLEU before and after, and that of the oracle."""
    features: list[str] | None = None
    """The system's features to add, as [A,B]. Unset, all that the list lacks and that need no derivation."""
    scores: dict[str, Path] = field(default_factory=dict)
    """scores.NAME=FILE adds a column of your own: a line of numbers for each entry of nbest_input."""
    dev_source: Path | None = None
    """The text to tune the weights on."""
    dev_nbest: Path | None = None
    """Its lists."""
    dev_reference: list[Path] = field(default_factory=list)
    """Its references: one file, or several as [A,B]."""
    dev_scores: dict[str, Path] = field(default_factory=dict)
    """Its columns of your own, under the same names."""
    weights: Path | None = None
    """Weights to use, or to start tuning from, as weights_output writes them."""
    weights_output: Path | None = None
    """The weights that were used: a line NAME= VALUES for each column."""
    mbr: int | None = None
    """Choose by minimum Bayes risk among this many of the best entries."""
    sharpness: float | None = None
    """What the totals are multiplied by in its softmax. Unset, it is chosen on the dev list, or is 10."""
    alternatives: bool = False
    """The sources hold several inputs for a sentence, as ID ||| TEXT ||| SCORES. Lists count those inputs."""
    retokenize: bool = False
    """The entries are written as the training text was, not in the system's tokens."""
    realign: bool = False
    """Ignore the links that the lists have."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, mbr=self.mbr)
        require_at_least(0, sharpness=self.sharpness)
        require(
            self.sharpness is None or bool(self.mbr), "sharpness belongs to minimum Bayes risk. Add mbr=100."
        )
        require(
            not self.scores or bool(self.nbest_input),
            "scores belong to the entries of a list. Add nbest_input=.",
        )
        if self.dev_source or self.dev_nbest or self.dev_reference or self.dev_scores:
            require(
                bool(self.dev_source and self.dev_reference), "Tuning needs dev_source= and dev_reference=."
            )
            require(
                bool(self.dev_nbest) == bool(self.nbest_input),
                "Give both nbest_input= and dev_nbest=, or neither.",
            )
            require(
                self.scores.keys() == self.dev_scores.keys(), "Give scores and dev_scores the same names."
            )


@dataclass(frozen=True)
class Rescored:
    """The lists of the source, best first, and the weights of their totals."""

    system: System
    lists: Lists
    weights: dict[str, list[float]]
    report: list[str]


def rescore(config: RescoreConfig) -> Rescored:
    """All files are read and checked before anything is scored."""
    job = _Job(config)
    reading = Reading(config.alternatives, config.retokenize, config.realign, config.encoding)
    test = Inputs.read(
        job.system, config.source, config.nbest_input, config.scores, config.reference, reading
    )
    sets = {"source": test}
    if config.dev_source:
        sets["dev"] = Inputs.read(
            job.system, config.dev_source, config.dev_nbest, config.dev_scores, config.dev_reference, reading
        )
    given = read_weights(config.weights, config.encoding) if config.weights else None
    _require_same_columns(config, [each.lists for each in sets.values() if each.lists])

    lists = {name: job.scored_lists(inputs) for name, inputs in sets.items()}
    judges = {name: Judge(inputs.references) for name, inputs in sets.items() if inputs.references}
    weights = job.starting_weights(lists.get("dev", lists["source"]), given)
    if "dev" in sets:
        features = job.system.decoder.features
        names = [name for name in weights if name not in features or features[name].tunable]
        weights = judges["dev"].tune(
            lists["dev"], weights, names, config.chosen_tuner, config.tuning.rounds, config.seed
        )

    ranked = {name: [rerank(found, weights) for found in each] for name, each in lists.items()}
    report = []
    if config.mbr:
        sharpness = _SHARPNESS if config.sharpness is None else config.sharpness
        if config.sharpness is None and "dev" in sets:
            sharpness = judges["dev"].best_sharpness([found[: config.mbr] for found in ranked["dev"]])
            report.append(f"Chosen on dev: sharpness={sharpness:g}")
        ranked = {
            name: [by_least_risk(found, sharpness, config.mbr) for found in each]
            for name, each in ranked.items()
        }
    report += [
        f"{name:7}BLEU before {judge.first_bleu(lists[name]):.2f}  "
        f"after {judge.first_bleu(ranked[name]):.2f}  oracle {judge.oracle_bleu(lists[name]):.2f}"
        for name, judge in judges.items()
    ]
    return Rescored(job.system, ranked["source"], weights, report)


def _require_same_columns(config: RescoreConfig, both: list[Lists]) -> None:
    if len(both) == 2:
        present = {
            (name, len(values))
            for found in both[0]
            for each in found
            for name, values in each.features.items()
        }
        total = sum(map(len, both[1]))
        for name, width in dense_columns(both[1]).items():
            everywhere = sum(name in each.features for found in both[1] for each in found) == total
            require(
                (name, width) in present or not everywhere,
                f"{config.dev_nbest} has {width} values of {name} and {config.nbest_input} has not. "
                "Make both lists with the same system.",
            )


class _Job:
    """The system, and what it does to lists."""

    def __init__(self, config: RescoreConfig) -> None:
        self._config, self._manifest = config, Manifest.read(config.system)
        self.system = System.assemble(config.system, self._manifest, config.device, config.threads)
        self._features = self.system.decoder.features
        for name in config.features or []:
            require_choice("feature of this system", name, self._features)
            require(
                scores_text(self._features[name]),
                f"{name} scores phrase pairs or merges, which a list does not hold. Drop it.",
            )

    def scored_lists(self, inputs: Inputs) -> Lists:
        """The entries of each sentence, with all columns, in the order that they came in."""
        decoder, lists = self.system.decoder, inputs.lists
        if lists is None:
            return inputs.by_sentence(self.system.decode(inputs.tokens, decoder.config.rescore))
        names = self._config.features
        if names is None:
            present = dense_columns(lists)
            names = [
                name for name, each in self._features.items() if scores_text(each) and name not in present
            ]
        log.info("Adding the features: %s", ", ".join(names) or "none")
        unaligned = any(
            lacks_links(tokens, each)
            for tokens, found in zip(inputs.tokens, lists, strict=True)
            for each in found
        )
        if unaligned and any(self._features[name].needs_links for name in names):
            lists = add_links(inputs.tokens, lists, self._aligner, decoder.vocabularies)
        return inputs.by_sentence(add_features(inputs.tokens, lists, names, decoder))

    def starting_weights(self, lists: Lists, given: dict[str, list[float]] | None) -> dict[str, list[float]]:
        """Those `given`; or the system's, for its own lists; or else a list's total beside the rescorers."""
        columns, own = dense_columns(lists), self._manifest.rescoring_weights
        weights = {name: [0.0] * width for name, width in columns.items()}
        if given is not None:
            for name, values in given.items():
                require(
                    len(values) == columns.get(name, len(values)) and (name in columns or name not in own),
                    f"{self._config.weights} has {len(values)} weights for {name}, and the lists have "
                    f"{columns.get(name, 'no')} values. Give the options that the weights were tuned with.",
                )
            return weights | given
        fitting = {name: values for name, values in own.items() if len(values) == columns.get(name)}
        searched = {name for name, feature in self._features.items() if is_searchable(feature)}
        guessed = {
            name: _COLUMN_GUESS for name in columns if name in self._config.scores or name.startswith(INPUT)
        }
        is_ours = searched <= fitting.keys()
        if not is_ours:
            fitting = {name: values for name, values in fitting.items() if name not in searched}
            guessed[LIST_TOTAL] = _TOTAL_GUESS
        if guessed and not self._config.dev_source:
            log.warning("The weights are guesses. Tune them with dev_source=, dev_nbest= and dev_reference=.")
        scaled = {name: [guess / each for each in spreads(lists, name)] for name, guess in guessed.items()}
        return weights | fitting | scaled

    @cached_property
    def _aligner(self) -> ImitatingAligner:
        directory, manifest, decoder = self._config.system, self._manifest, self.system.decoder
        require(
            manifest.alignment is not None,
            f"The lists have no links, and the imported system {directory} has no aligned text to make them "
            "from. Write the lists with links, or leave out the features that need them with features=[A,B].",
        )
        corpus = load_corpus(
            stage_path(directory, manifest.corpus), stage_path(directory, str(manifest.alignment))
        )
        return ImitatingAligner(corpus, decoder.vocabularies, decoder.device)
