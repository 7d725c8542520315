"""Rescoring n-best lists, ours or another decoder's, block by block."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.errors import require
from lmsmt.base.progress import log
from lmsmt.cli.commands.rescore.generating import Generator
from lmsmt.cli.commands.rescore.inputs import Block, Inputs
from lmsmt.cli.commands.rescore.models import open_models, scoring_by
from lmsmt.cli.commands.rescore.options import RescoreConfig
from lmsmt.cli.commands.rescore.scorers import Request, Scorers
from lmsmt.cli.commands.rescore.weights import completed, guessed, own_weights
from lmsmt.corpus.bitext import Tokens
from lmsmt.metrics.significance import GAIN, compare_runs
from lmsmt.rescoring.companions import read_weights
from lmsmt.rescoring.entry_store import EntryStore
from lmsmt.rescoring.fitting import Judge
from lmsmt.rescoring.ranking import rerank
from lmsmt.rescoring.risk import Risk
from lmsmt.rescoring.scoring import Lists
from lmsmt.search.forest.translation import Translation
from lmsmt.system.system import System

_SHARPNESS = 10.0


class Rescoring:
    """Making one reads and checks all files, and then tunes. Only the development lists stay in memory."""

    def __init__(self, config: RescoreConfig) -> None:
        system = None
        if config.system:
            system = System.load(
                config.system, device=config.device, threads=config.threads, parser=config.parser
            )
        self._config, self._system, self.report = config, system, list[str]()
        self.scores: dict[str, dict[str, float]] = {}  # The figures of the report, for dev and source.
        self._inputs = Inputs.read(config, config, system)
        dev = Inputs.read(config.dev, config, system) if config.dev.reference else None
        given = read_weights(config.weights, config.encoding) if config.weights else None
        store = self._inputs.store
        if store and dev and dev.store:
            _require_same_columns(config, store, dev.store)
        added = self._open_features()
        columns, self._judge = self._columns(self._inputs), self._judge_of(self._inputs)
        self._risk = self._risk_of(self._inputs)
        log.info("Adding the features: %s", ", ".join(added + [each.column for each in columns]) or "none")
        if config.generate:  # It is long work, and so comes after all that may be refused.
            generator = Generator(config.generate, system, config.device, config.seed)
            dev = dev and dev.with_generated(generator, config)
            self._inputs = self._inputs.with_generated(generator, config)
            self._risk = self._risk_of(self._inputs)

        self._blocks = self._scored(self._inputs)
        if dev:
            lists = [found for _, part in self._scored(dev) for found in part]
        else:
            self._blocks, lists = _with_first_entries(self._blocks)
        if given is None:
            self.weights = guessed(lists, config, system, self._new)
        else:
            self.weights = completed(given, lists, config, own_weights(system))
        is_ranked = (
            not store
            or store.has_totals
            or bool(given or config.scores or added or columns or (dev and config.is_pooled))
        )
        self._sharpness = _SHARPNESS * is_ranked if config.sharpness is None else config.sharpness
        if dev and (judge := self._judge_of(dev)):
            self._tune(lists, judge, self._risk_of(dev))

    def __iter__(self) -> Iterator[list[Translation]]:
        """Each sentence's entries, best first. After the last, `report` is complete."""
        judge, statistics = self._judge, []
        for block, lists in self._blocks:
            ranked = self._ranked(block.sentences, lists, self._risk)
            if judge:
                statistics.append(judge.only(block.sentences).stages(lists, ranked))
            yield from ranked
        if judge:
            self._summarize("source", judge, np.concatenate(statistics, axis=1))

    def text(self, entry: Translation) -> str:
        """What is written for a chosen entry."""
        return self._inputs.spelling.output(entry)

    def _open_features(self) -> list[str]:
        """Load the features and the models that are to be added, and return their names."""
        config, system, store = self._config, self._system, self._inputs.store
        own = system.decoder.features if system else {}
        present = {name for name, _ in store.columns} if store else set()
        if store:
            request = Request(config.features, config.system, bool(config.source), present)
        else:  # The lists that the system makes have all its features.
            others = {name: each for name, each in (config.features or {}).items() if each or name not in own}
            request = Request(others, config.system, has_source=True)
        self._scorers = Scorers(request, system, config)
        taken = {*own, *self._scorers.features, *config.scores, *present}
        for name in config.models:
            require(name not in taken, f"The lists have a column {name} already. Rename models.{name}.")
        self._models = open_models(config)
        self._new = self._scorers.new | {name: each.module for name, each in self._models.items()}
        return [*self._scorers.features, *self._models]

    def _columns(self, inputs: Inputs) -> list[Risk]:
        """What adds the column of each of the `utilities`."""
        risks = [inputs.risk(name, self._config) for name in self._config.utility_metrics]
        require(
            len({each.column for each in risks}) == len(risks),
            "utilities names one metric twice. To use two encoders, register each under a name in a plugin.",
        )
        return risks

    def _scored(self, inputs: Inputs) -> Iterator[tuple[Block, Lists]]:
        system, sources, tokens = self._system, inputs.sources, self._annotated(inputs)
        scorings = [scoring_by(*each, inputs, bool(self._config.source)) for each in self._models.items()]
        columns = self._columns(inputs)
        for block in inputs.blocks(system.decoder.config.rescore if system else 0):
            sentences = [tokens[row] for row in block.rows]
            lists = (
                system.decode(sentences, system.decoder.config.rescore)
                if system and not inputs.store
                else inputs.lists(block)
            )
            texts = [sources.style.plain(sources.lines[row]) for row in block.rows if self._scorers.features]
            lists = self._scorers.add(lists, inputs.spelling, sentences, texts)
            for add in scorings:
                lists = add(block.rows, lists)
            lists = inputs.by_sentence(block, lists)
            for risk in columns:
                lists = list(map(risk.with_column, block.sentences, lists))
            yield block, lists

    def _annotated(self, inputs: Inputs) -> Sequence[Tokens]:
        """The tokens of all inputs, with parses if those will be read."""
        system, sources, config = self._system, inputs.sources, self._config
        if system is None or config.source is None:
            return sources.tokens
        if inputs.store is None:
            system.check_annotations(bool(config.parses), bool(config.documents))
        elif not (
            system.decoder.preorder or any(each.needs_parses for each in self._scorers.features.values())
        ):
            return sources.tokens
        return system.annotate(sources.tokens, sources.annotations)

    def _tune(self, lists: Lists, judge: Judge, risk: Risk | None) -> None:
        config, features = (
            self._config,
            {**(self._system.decoder.features if self._system else {}), **self._new},
        )
        names = [name for name in self.weights if name not in features or features[name].tunable]
        self.weights = judge.tune(
            lists, self.weights, names, config.chosen_tuner, config.tuning.rounds, config.seed
        )
        if risk and risk.has_own_references and config.sharpness is None:
            best = [rerank(found, self.weights)[: config.mbr] for found in lists]
            self._sharpness = judge.best_sharpness(best, risk)
            self.report.append(f"Chosen on dev: sharpness={self._sharpness:g}")
        self._summarize("dev", judge, judge.stages(lists, self._ranked(range(len(lists)), lists, risk)))

    def _ranked(self, sentences: Sequence[int], lists: Lists, risk: Risk | None) -> Lists:
        ranked, size = [rerank(found, self.weights) for found in lists], self._config.mbr
        if risk is None or size is None:
            return ranked
        return [risk.ordered(*each, self._sharpness, size) for each in zip(sentences, ranked, strict=True)]

    def _risk_of(self, inputs: Inputs) -> Risk | None:
        return inputs.risk(self._config.mbr_gain, self._config) if self._config.mbr else None

    def _judge_of(self, inputs: Inputs) -> Judge | None:
        if inputs.references is None:
            return None
        return Judge(
            self._config.objective(inputs.references), lambda _, entry: inputs.spelling.scored(entry)
        )

    def _summarize(self, name: str, judge: Judge, statistics: NDArray) -> None:
        """Report on `statistics: (3, sentence, statistic)`: before, after, and of the oracle."""
        objective, totals = judge.objective, statistics.sum(1)
        sign = objective.metric.sign()
        test = compare_runs(
            statistics[1:2], statistics[:1], lambda each: sign * objective.score(each), self._config.seed
        )
        scores = dict(zip(("before", "after", "oracle"), objective.score(totals).tolist(), strict=True))
        self.scores[name] = scores | test | {"length_ratio": float(objective.ratio(totals[1]))}
        told = "  ".join(f"{stage} {score:.2f}" for stage, score in scores.items())
        lengths = "length ratio {:.3f} to {:.3f}".format(*objective.ratio(totals[:2]))
        self.report.append(f"{name:7}{objective.metric.title} {told}  {GAIN.format_map(test)}  {lengths}")


def _with_first_entries(blocks: Iterator[tuple[Block, Lists]]) -> tuple[Iterator[tuple[Block, Lists]], Lists]:
    """All `blocks` again, and the lists of the first that has an entry."""
    empty = list[Block]()
    for block, found in blocks:
        if any(each[0].features for each in found):
            earlier = ((each, [[Translation((), 0.0, {}, [])] for _ in each.sentences]) for each in empty)
            return chain(earlier, [(block, found)], blocks), found
        empty.append(block)
    raise AssertionError("A file of lists has an entry, and a system translates each sentence.")


def _require_same_columns(config: RescoreConfig, store: EntryStore, dev: EntryStore) -> None:
    for (name, width), count in dev.columns.items():
        require(
            (name, width) in store.columns or count < dev.sizes.total(),
            f"{config.dev.nbest_input} has {width} values of {name} and {config.nbest_input} has not. "
            "Make both lists with the same system.",
        )
