"""Making the lists of each method, choosing one on the development set, and applying it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import write_lines
from lmsmt.base.io.text import describe, read_lines, require_same_length
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.base.parallel.workers import map_slices
from lmsmt.cli.commands.combine.options import CombineConfig, Outputs
from lmsmt.cli.commands.outcome import Reported
from lmsmt.cli.commands.rescore.scorers import Request, Scorers
from lmsmt.cli.commands.rescore.spelling import SAMPLE, Spelling
from lmsmt.corpus.syntax.dependencies import regroup, to_parse
from lmsmt.corpus.syntax.parse import Parse
from lmsmt.corpus.syntax.parser import Parser
from lmsmt.metrics import Metric, ReferenceSet
from lmsmt.metrics.corpus import compare
from lmsmt.metrics.significance import GAIN
from lmsmt.metrics.tokenization import tokenization_by_script
from lmsmt.models.parsing.opening import open_parser
from lmsmt.rescoring.fitting import Judge
from lmsmt.rescoring.ranking import rerank
from lmsmt.rescoring.scoring import MAX_LENGTH, Lists
from lmsmt.search.forest.translation import Translation
from lmsmt.system.system import System
from lmsmt.tools.combination.candidates import CONSENSUS, INPUT, SEARCH, Sentence, initial_search_weights
from lmsmt.tools.combination.hypergraph import Hypergraph
from lmsmt.tools.combination.tuning import Weights, trust_by_score, tuned_weights
from lmsmt.tools.combination.words import Words, cut, join
from lmsmt.tuning.objective import Objective
from lmsmt.tuning.registry import TUNERS
from lmsmt.tuning.tuner import Tuner

_LINES_PER_JOB, _LINES_AT_ONCE = 50, 2000
_SEARCHED = "network", "forest"


@dataclass(frozen=True)
class _Texts:
    outputs: list[tuple[Words, ...]]  # For each line, the words of each system.
    references: list[list[str]]  # The lines of each file.

    @classmethod
    def read(cls, files: Outputs, encoding: str | None) -> "_Texts":
        paths = [*files.inputs, *files.reference]
        texts = [read_lines(path, encoding) for path in paths]
        for path, lines in zip(paths, texts, strict=True):
            require_same_length(paths[0], texts[0], path, lines)
            require(any(lines), f"{describe(path)} has no text. Check the path.")
        systems = [list(map(cut, lines)) for lines in texts[: len(files.inputs)]]
        for path, own in zip(paths, systems, strict=False):
            longest = max(range(len(own)), key=list(map(len, own)).__getitem__)
            require(
                len(own[longest]) <= MAX_LENGTH,
                f"{describe(path)}, line {longest + 1}, has over {MAX_LENGTH} tokens. Put one sentence on "
                "each line.",
            )
        return cls(list(zip(*systems, strict=True)), texts[len(files.inputs) :])

    def metric(self, config: CombineConfig) -> Metric:
        """The chosen one, on these references."""
        tokenize = tokenization_by_script(self.references[0])
        return config.metric_type(ReferenceSet.of_files(self.references, tokenize))

    @property
    def systems(self) -> list[list[str]]:
        """The lines of each."""
        return [list(map(join, each)) for each in zip(*self.outputs, strict=True)]


def combine(config: CombineConfig) -> Reported:
    """Write the combination, and return its method, weights and any scores, and the lines of a report."""
    texts, dev = (
        _Texts.read(config, config.encoding),
        _Texts.read(config.dev, config.encoding) if config.dev.inputs else None,
    )
    combiner, report = _Combiner(config, texts), []
    method, weights = config.methods[0], {CONSENSUS: [1.0]}
    if dev:
        objective = Objective(dev.metric(config), config.length_ratio)
        tuned = combiner.tune(dev, objective)
        method = max(tuned, key=lambda each: float(objective(tuned[each][1])))
        scores = ", ".join(f"{name} {objective.score(totals):.2f}" for name, (_, totals) in tuned.items())
        weights = tuned[method][0]
        report = [f"Cross-validated dev {objective.metric.title}: {scores}. The method is {method}."]
        if combiner.search_weights:
            report.append(
                f"The search of {' and '.join(combiner.search_weights)} was tuned on all of the development "
                "set, so cross-validation overrates it."
            )
    lines = []
    for start in range(0, len(texts.outputs), _LINES_AT_ONCE):
        block = texts.outputs[start : start + _LINES_AT_ONCE]
        lists = combiner.lists(block, method, combiner.parses(block, method))
        lines += [rerank(found, weights)[0].text or "" for found in lists]
    write_lines(config.output, lines)
    results: dict[str, Any] = {"method": method, "weights": weights}
    if method in combiner.search_weights:
        results["search_weights"] = combiner.search_weights[method]
    if texts.references:
        results |= _gain(config, texts, lines)
        line = "{title} {score:.2f}, against {best_score:.2f} of {best_input}: " + GAIN
        report.append(line.format(title=config.metric_type.title, **results))
    return Reported(results, report)


class _Combiner:
    def __init__(self, config: CombineConfig, texts: _Texts) -> None:
        self._config, self._trust = config, [1 / len(config.inputs)] * len(config.inputs)
        self.search_weights: dict[str, list[float]] = {}  # By method, where they are tuned.
        self._parser = open_parser(config.parser, choose_device(config.device)) if config.parser else None
        system = (
            System.load(config.system, device=config.device, threads=config.threads)
            if config.system
            else None
        )
        self._scorers = Scorers(
            Request(config.features, config.system, has_source=False, skips_readers=True), system, config
        )
        sample = [Translation(tuple(join(each[0]).split()), 0.0, {}, []) for each in texts.outputs[:SAMPLE]]
        self._spelling = Spelling.of(sample, [], system, retokenize=True)

    def tune(self, dev: _Texts, objective: Objective) -> dict[str, tuple[Weights, NDArray]]:
        """Each method's weights, and the totals to expect of them. It also sets the trust in each system."""
        judge, config = Judge(objective, lambda _, entry: entry.text or ""), self._config
        totals = np.array(
            [objective.statistics(np.arange(len(lines)), lines).sum(0) for lines in dev.systems]
        )
        gains = objective.gain(totals)  # (system,)
        self._trust, tuner = trust_by_score(gains.tolist()), TUNERS.build(config.tuner)
        best = {INPUT: [float(system == gains.argmax()) for system in range(len(gains))]}
        tuned = {"best": (best, totals[gains.argmax()])} if "best" in config.methods else {}
        for method in (each for each in config.methods if each != "best"):
            parses = self.parses(dev.outputs, method)
            self._tune_search(dev.outputs, method, parses, judge, tuner)
            lists = self.lists(dev.outputs, method, parses)
            tuned[method] = tuned_weights(lists, judge, {CONSENSUS: [1.0]}, tuner, config.seed)
        return tuned

    def lists(self, lines: Sequence[Sequence[Words]], method: str, parses: dict[Words, Parse]) -> Lists:
        """The inputs and the combinations of each line, with all their features."""
        lists = self._searched(lines, method, Sentence.through, parses)
        return lists if method == "best" else self._scorers.add(lists, self._spelling)

    def _tune_search(
        self,
        lines: Sequence[Sequence[Words]],
        method: str,
        parses: dict[Words, Parse],
        judge: Judge,
        tuner: Tuner,
    ) -> None:
        """Tune the weights of a method's cube pruning, on all that it has found under the earlier ones."""
        if not self._config.search_rounds or method not in _SEARCHED:
            return
        weights, pool = {SEARCH: initial_search_weights(self._trust)}, [list[Translation]() for _ in lines]
        for _ in range(self._config.search_rounds):
            found = self._searched(lines, method, Sentence.search_entries, parses)
            pool = [
                list({(each.text, *each.features[SEARCH]): each for each in old + new}.values())
                for old, new in zip(pool, found, strict=True)
            ]
            weights = judge.tune(pool, weights, [SEARCH], tuner, 1, self._config.seed)
            self.search_weights[method] = weights[SEARCH]

    def parses(self, lines: Sequence[Sequence[Words]], method: str) -> dict[Words, Parse]:
        """The parse of each distinct output, if `method` reads parses."""
        return _parses(self._parser, lines) if self._parser and method == "forest" else {}

    def _searched(
        self,
        lines: Sequence[Sequence[Words]],
        method: str,
        search: Callable[[Sentence, Hypergraph], list[Translation]],
        parses: dict[Words, Parse],
    ) -> Lists:
        def candidates(outputs: Sequence[Words]) -> list[Translation]:
            sentence = Sentence(outputs, self._trust, self._config, self.search_weights.get(method, ()))
            if method == "forest":
                return search(sentence, sentence.forest([parses.get(words, Parse()) for words in outputs]))
            return search(sentence, sentence.network()) if method == "network" else sentence.inputs

        return map_slices(
            lambda rows: list(map(candidates, lines[rows])),
            len(lines),
            _LINES_PER_JOB,
            torch.get_num_threads(),
            "Combining",
        )


def _parses(parser: Parser, lines: Sequence[Sequence[Words]]) -> dict[Words, Parse]:
    distinct = list(filter(None, dict.fromkeys(words for outputs in lines for words in outputs)))
    return {
        words: to_parse(
            regroup(parsed, starts, words, [len(word) - (at == 0) for at, word in enumerate(words)]), None, ""
        )
        for words, (parsed, starts) in zip(
            distinct, parser.parse_lines(list(map(join, distinct))), strict=True
        )
        if parsed
    }


def _gain(config: CombineConfig, texts: _Texts, lines: Sequence[str]) -> dict[str, Any]:
    metric, systems = texts.metric(config), texts.systems
    totals = np.array([metric.of_text(each).sum(0) for each in (lines, *systems)])
    best, (score, *scores) = int(metric.signed_score(totals[1:]).argmax()), metric.score(totals)
    results = {
        "score": float(score),
        "best_score": float(scores[best]),
        "best_input": str(config.inputs[best]),
    }
    return results | compare([lines], [systems[best]], metric)
