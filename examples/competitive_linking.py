"""Competitive linking: the most strongly associated words of a pair are linked first, each only once."""

from collections import Counter
from dataclasses import dataclass
from itertools import product

from lmsmt.tables.align import Aligner, register


@register("competitive")
@dataclass(frozen=True)
class CompetitiveLinking(Aligner):
    """One-to-one links by the Dice coefficient. Among equals, the link nearest to the diagonal wins."""

    threshold: float = 0.1
    """The Dice coefficient that a link needs."""

    def align(self, job):
        pairs = job.sentences()
        sources = Counter(word for source, _ in pairs for word in set(source))
        targets = Counter(word for _, target in pairs for word in set(target))
        both = Counter(words for source, target in pairs for words in product(set(source), set(target)))
        dice = {(f, e): 2 * count / (sources[f] + targets[e]) for (f, e), count in both.items()}
        return [self.link(source, target, dice) for source, target in pairs]

    def link(self, source, target, dice):
        def rank(link):
            i, j = link
            return -dice[source[i], target[j]], abs((i + 0.5) / len(source) - (j + 0.5) / len(target))

        links = {}
        for i, j in sorted(product(range(len(source)), range(len(target))), key=rank):
            if dice[source[i], target[j]] >= self.threshold and i not in links and j not in links.values():
                links[i] = j
        return list(links.items())
