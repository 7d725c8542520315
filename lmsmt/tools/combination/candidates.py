"""One sentence's n-best list: the inputs and their best combinations, with their features (section 5.2)."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmsmt.base.errors import require_at_least
from lmsmt.corpus.syntax.parse import Parse
from lmsmt.metrics.bleu import ORDER, References, ngrams, sentence_bleu
from lmsmt.search.forest.translation import Translation
from lmsmt.tools.combination.forest import confusion_forest
from lmsmt.tools.combination.hypergraph import Candidate, Edge, Hypergraph, best_strings
from lmsmt.tools.combination.network import confusion_network
from lmsmt.tools.combination.words import Words, bare, join, skeleton

CONSENSUS, INPUT = "consensus", "input"
SEARCH = "search"
"""The feature that has all values which cube pruning weighs."""
PER_SYSTEM = "bleu", INPUT, "rules"
"""The features that have a value for each system."""

_START = ("\n",)  # It stands before a sentence and after it, and no word is like it.
_WORD_COST = 0.42  # The share of the systems that a word's n-grams need on average, to be worth adding.
_EDGE_BONUS = 0.05
_BLEU_SCALE = 10  # Gives the differences within a list the size that tuners expect.


@dataclass(frozen=True)
class CombinationConfig:
    """How combinations are found."""

    beam: int = 30
    """The most strings that cube pruning keeps for a node, and so for a sentence."""
    skeletons: int = 2
    """How many outputs in turn give a confusion network its word order."""
    vertical: int | None = None
    """How many earlier steps a label of the forest remembers. Unset, it remembers all."""
    horizontal: int | None = 1
    """How many siblings on either side each step remembers. With null, all."""
    search_rounds: int = 0
    """How often cube pruning's weights are tuned on what it finds for dev. With 0 they are set by hand."""

    def __post_init__(self) -> None:
        require_at_least(1, beam=self.beam, skeletons=self.skeletons)
        require_at_least(
            0, search_rounds=self.search_rounds, vertical=self.vertical, horizontal=self.horizontal
        )


def initial_search_weights(trust: Sequence[float]) -> list[float]:
    """Cube pruning's weights: of the n-grams of each order, of words, of edges, and of each system's edges.

    These make it linear BLEU against all outputs (Tromble et al. 2008), with a bonus for shared edges.
    """
    return [*[1 / ORDER] * ORDER, -_WORD_COST, -_EDGE_BONUS, *(_EDGE_BONUS * each for each in trust)]


class Sentence:
    """The outputs for one line, with the `trust: (system,)` in each system, which adds up to 1."""

    def __init__(
        self,
        outputs: Sequence[Words],
        trust: Sequence[float],
        config: CombinationConfig,
        weights: Sequence[float] = (),
    ) -> None:
        self._outputs, self._trust, self._config = outputs, trust, config
        weights = weights or initial_search_weights(trust)
        self._of_ngrams, (self._of_word, self._of_edge, *self._of_systems) = weights[:ORDER], weights[ORDER:]
        self._references = [References([bare(words)]) for words in outputs]
        self._shares = defaultdict[Words, float](float)  # The trust in all systems that have an n-gram.
        for words, share in zip(outputs, trust, strict=True):
            for ngram in set(ngrams(_START + words + _START)):
                self._shares[ngram] += share
        self.inputs = [self._translation(words, None) for words in outputs]

    def search_entries(self, graph: Hypergraph) -> list[Translation]:
        """The strings that cube pruning finds, with only the values that it weighs."""
        entries = []
        for each in best_strings(graph, self._score_edge, self._join, self._config.beam):
            shares = [0.0] * ORDER
            for ngram in ngrams(each.words):
                shares[len(ngram) - 1] += self._shares.get(ngram, 0)
            used = Counter(system for edge in each.edges for system in edge.systems)
            values = [
                *shares,
                len(each.words),
                len(each.edges),
                *(used[at] for at in range(len(self._outputs))),
            ]
            entries.append(
                Translation(bare(each.words), each.score, {SEARCH: values}, [], text=join(each.words))
            )
        return entries

    def network(self) -> Hypergraph:
        """The confusion networks of the outputs."""
        ranked = sorted(range(len(self.inputs)), key=lambda system: -self.inputs[system].score)
        return confusion_network(self._outputs, ranked, self._config.skeletons)

    def forest(self, parses: Sequence[Parse]) -> Hypergraph:
        """The confusion forest of the outputs, given their `parses`."""
        return confusion_forest(self._outputs, parses, self._config.vertical, self._config.horizontal)

    def through(self, graph: Hypergraph) -> list[Translation]:
        """The inputs, and the best strings of their network or forest."""
        allowed, firsts = set(map(skeleton, self._outputs)), {words[:1] for words in self._outputs}
        found = best_strings(graph, self._score_edge, self._join, self._config.beam)
        return self.inputs + [
            self._translation(each.words, each)
            for each in found
            if each.words not in self._outputs
            and each.words[:1] in firsts
            and skeleton(each.words) in allowed
        ]

    def _score_edge(self, edge: Edge) -> float:
        """The score of an edge's unigrams, and of the systems that have it. `_join` adds longer n-grams."""
        words = sum(self._shares[word,] * self._of_ngrams[0] + self._of_word for word in edge.words)
        return words + self._of_edge + sum(self._of_systems[system] for system in edge.systems)

    def _join(self, first: Words, second: Words) -> float:
        shares, total = self._shares, 0.0
        for after in range(1, min(len(second), ORDER - 1) + 1):
            for before in range(1, min(len(first), ORDER - after) + 1):
                if not (share := shares.get(first[-before:] + second[:after])):
                    break
                total += share * self._of_ngrams[before + after - 1]
        return total

    def _translation(self, words: Words, found: Candidate | None) -> Translation:
        plain = bare(words)
        scores = (
            _BLEU_SCALE * sentence_bleu(np.array([each.statistics(plain) for each in self._references]))
            if words
            else 0 * np.array(self._trust)
        )
        edges = found.edges if found else ()
        used = Counter(system for edge in edges for system in edge.systems)
        features = {
            CONSENSUS: [float(scores @ self._trust)],
            "bleu": scores.tolist(),
            INPUT: [float(words == each) for each in self._outputs],
            "rules": [used[system] / max(len(edges), 1) for system in range(len(self._outputs))],
            "counts": [len(words) / _BLEU_SCALE, len(edges) / _BLEU_SCALE],
            "unseen_bigrams": [
                sum(pair not in self._shares for pair in zip(_START + words, words + _START, strict=True))
            ],
        }
        return Translation(plain, features[CONSENSUS][0], features, [], text=join(words))
