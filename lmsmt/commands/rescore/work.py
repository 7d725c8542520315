"""Rescoring n-best lists, ours or another decoder's, with the features of a system."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

from lmsmt.align.imitation import ImitatingAligner
from lmsmt.commands.rescore.inputs import INPUT, LIST_TOTAL, Inputs, Reading
from lmsmt.commands.rescore.options import ListFiles, RescoreConfig
from lmsmt.contract.model import is_searchable
from lmsmt.io.errors import require, require_choice
from lmsmt.io.progress import log
from lmsmt.rescoring.fitting import Judge, dense_columns, spreads
from lmsmt.rescoring.ranking import rerank
from lmsmt.rescoring.reading import read_weights
from lmsmt.rescoring.risk import by_least_risk
from lmsmt.rescoring.scoring import Lists, add_features, add_links, lacks_links
from lmsmt.search.texts import scores_text
from lmsmt.stages.alignment import load_aligner
from lmsmt.system.manifest import Manifest
from lmsmt.system.system import System
from lmsmt.system.written import modelled_list

# Foreign columns may have any scale, so their first weights are these, divided by their spread.
_TOTAL_GUESS, _COLUMN_GUESS = 0.3, 0.1
_SHARPNESS = 10.0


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
    files: dict[str, ListFiles] = {"source": config, "dev": config.dev}
    sets = {name: Inputs.read(job.system, each, reading) for name, each in files.items() if each.source}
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
                f"{config.dev.nbest_input} has {width} values of {name} and {config.nbest_input} has not. "
                "Make both lists with the same system.",
            )


class _Job:
    """The system, and what it does to lists."""

    def __init__(self, config: RescoreConfig) -> None:
        self._config, self._manifest = config, Manifest.read(config.system)
        self.system = config.load_system()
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
            self.system.check_annotations(bool(self._config.parses), bool(self._config.documents))
            sentences = self.system.annotate(inputs.tokens, inputs.annotations)
            return inputs.by_sentence(self.system.decode(sentences, decoder.config.rescore))
        names = self._config.features
        if names is None:
            present = dense_columns(lists)
            names = [
                name for name, each in self._features.items() if scores_text(each) and name not in present
            ]
        given, lists = lists, list(map(partial(modelled_list, self.system.mapping), inputs.tokens, lists))
        log.info("Adding the features: %s", ", ".join(names) or "none")
        unaligned = any(
            lacks_links(tokens, each)
            for tokens, found in zip(inputs.tokens, lists, strict=True)
            for each in found
        )
        if unaligned and any(self._features[name].needs_links for name in names):
            lists = add_links(inputs.tokens, lists, self._aligner, decoder.vocabularies)
        parsed = decoder.preorder or any(self._features[name].needs_parses for name in names)
        sentences = self.system.annotate(inputs.tokens, inputs.annotations) if parsed else inputs.tokens
        scored = add_features(sentences, lists, names, decoder)
        return inputs.by_sentence(
            [
                [replace(new, words=old.words) for old, new in zip(*both, strict=True)]
                for both in zip(given, scored, strict=True)
            ]
        )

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
        if guessed and not self._config.dev.source:
            log.warning("The weights are guesses. Tune them with dev.source= and dev.reference=.")
        scaled = {name: [guess / each for each in spreads(lists, name)] for name, guess in guessed.items()}
        return weights | fitting | scaled

    @cached_property
    def _aligner(self) -> ImitatingAligner:
        directory, manifest = self._config.system, self._manifest
        require(
            manifest.alignment is not None,
            f"The lists have no links, and the imported system {directory} has no aligned text to make them "
            "from. Write the lists with links, or leave out the features that need them with features=[A,B].",
        )
        return load_aligner(directory, manifest, self.system.decoder.device)
