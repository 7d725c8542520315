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

    def __post_init__(self) -> None:
        require_at_least(1, beam=self.beam, skeletons=self.skeletons)
        require_at_least(0, vertical=self.vertical, horizontal=self.horizontal)


class Sentence:
    """The outputs for one line, with the `trust: (system,)` in each system, which adds up to 1."""

    def __init__(self, outputs: Sequence[Words], trust: Sequence[float], config: CombinationConfig) -> None:
        self._outputs, self._trust, self._config = outputs, trust, config
        self._references = [References([bare(words)]) for words in outputs]
        self._shares = defaultdict[Words, float](float)  # The trust in all systems that have an n-gram.
        for words, share in zip(outputs, trust, strict=True):
            for ngram in set(ngrams(_START + words + _START)):
                self._shares[ngram] += share
        self.inputs = [self._translation(words, None) for words in outputs]

    def through_network(self) -> list[Translation]:
        """The inputs, and the best strings of their confusion networks."""
        ranked = sorted(range(len(self.inputs)), key=lambda system: -self.inputs[system].score)
        return self._searched(confusion_network(self._outputs, ranked, self._config.skeletons))

    def through_forest(self, parses: Sequence[Parse]) -> list[Translation]:
        """The inputs, and the best strings of their confusion forest."""
        return self._searched(
            confusion_forest(self._outputs, parses, self._config.vertical, self._config.horizontal)
        )

    def _searched(self, graph: Hypergraph) -> list[Translation]:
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
        """An edge's unigrams, and a bonus for the systems that have it.

        With the longer n-grams of `_join`, this is linear BLEU against all outputs (Tromble et al. 2008).
        """
        words = sum(self._shares[word,] / ORDER - _WORD_COST for word in edge.words)
        return words + _EDGE_BONUS * (sum(self._trust[system] for system in edge.systems) - 1)

    def _join(self, first: Words, second: Words) -> float:
        shares, total = self._shares, 0.0
        for after in range(1, min(len(second), ORDER - 1) + 1):
            for before in range(1, min(len(first), ORDER - after) + 1):
                if not (share := shares.get(first[-before:] + second[:after])):
                    break
                total += share
        return total / ORDER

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
