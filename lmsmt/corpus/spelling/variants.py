"""Finding the systematic variants of spelling in a text, such as `iqui` beside `iki`.

A pair of words that differ in a few letters suggests a rule. Most such pairs are inflections or different
words. A variant of spelling shows itself by more: one text has its letters and another hardly has them.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import chain, product

import numpy as np

from lmsmt.corpus.spelling.rules import Respelling, Rule, applied, words_of

_LONGEST = 3  # Letters on one side of a rule.
_MOST_WORDS = 30_000
_CANDIDATES, _MOST_RULES = 300, 30
_LEAST_PAIRS = 8
_LEAST_CONTRAST = 25  # How many times as often one text has the letters that a rule replaces.
_LEAST_REST = 3  # Letters that two words must share.


def respelling_like(lines: Sequence[str], model: Iterable[str], foreign: Iterable[str]) -> Respelling:
    """Rules that give `lines` the spelling of the text `model`. Words of `foreign` are loans, and stay."""
    wanted, loans = Counter(words_of(model)), set(words_of(foreign))
    own = Counter(word for word in words_of(lines) if word not in loans)
    known = {word for word, _ in wanted.most_common(_MOST_WORDS)}
    shares = _shares(Counter({word: count for word, count in wanted.items() if word not in loans}))
    words, rules = [word for word, _ in own.most_common(_MOST_WORDS)], list[Rule]()

    # Take the rule that makes the most words known, and look again, since a word may need several.
    while len(rules) < _MOST_RULES:
        strange = [word for word in words if word not in wanted]
        ours = _shares(own)
        gains = {
            rule: _gain(rule, words, wanted)
            for rule in _suggested(strange, known, lambda old: ours[old] > _LEAST_CONTRAST * shares[old])  # noqa: B023
        }
        best = max(gains, key=lambda rule: (gains[rule], -len(rule[0])), default=None)
        if best is None or gains[best] < _LEAST_PAIRS:
            break
        rules.append(best)
        respelt = Counter[str]()
        for word, count in own.items():
            respelt[word if word in wanted else applied([best], word)] += count
        own, words = respelt, [word for word, _ in respelt.most_common(_MOST_WORDS)]
    kept = {word for word in {*wanted, *loans} if applied(rules, word) != word}
    return Respelling(learnt=rules, kept=frozenset(kept))


def proposed_rules(lines: Sequence[str], foreign: Sequence[str]) -> Sequence[Rule]:
    """Rules for the variants within one text, towards its commoner spelling.

    Each writer keeps to one spelling. So the two runs of letters that share the fewest lines part the text.
    """
    lines = lines[:: len(lines) // _MOST_WORDS + 1]
    runs = [{run for word in words_of([line]) for run in _runs(word, 2)} for line in lines]
    common = [run for run, _ in Counter(chain.from_iterable(runs)).most_common(_CANDIDATES)]
    has = np.array([[run in own for run in common] for own in runs], np.float32).reshape(len(lines), -1)
    sizes = has.sum(0)  # (run,): the lines that have it
    # (run, run): the lines that two would share by chance, against those that they do share.
    exclusion = np.outer(sizes, sizes) / max(len(lines), 1) / (has.T @ has + 1)
    if not common or exclusion.max() < _LEAST_CONTRAST:
        return []
    marks = np.unravel_index(exclusion.argmax(), exclusion.shape)
    one, other = ([line for line, own in zip(lines, runs, strict=True) if common[at] in own] for at in marks)
    both = respelling_like(one, other, foreign), respelling_like(other, one, foreign)
    changes = {sum(each(line) != line for line in lines): each.learnt for each in both if each.learnt}
    return changes[min(changes)] if changes else []


def _suggested(
    words: Iterable[str], known: Collection[str], may_replace: Callable[[str], bool]
) -> list[Rule]:
    """The rules that most often turn one of `words` into a `known` word."""
    holes = defaultdict(list)
    for word in words:
        for around, old in _holes(word):
            if old and may_replace(old):
                holes[around].append(old)
    pairs = Counter(
        rule
        for word in known
        for around, new in _holes(word)
        for rule in product(holes.get(around, ()), [new])
        if rule[0] != new
    )
    return [rule for rule, count in pairs.most_common(_CANDIDATES) if count >= _LEAST_PAIRS]


def _holes(word: str) -> Iterator[tuple[tuple[str, str], str]]:
    """Each way to take a few letters out of `word`: what stands around them, and those letters."""
    for size in range(1, min(_LONGEST, len(word) - _LEAST_REST) + 1):
        for start in range(len(word) - size + 1):
            yield (word[:start], word[start + size :]), word[start : start + size]


def _gain(rule: Rule, words: Iterable[str], wanted: Collection[str]) -> int:
    """How many more of `words` are `wanted` after `rule`. Wanted ones that it spoils count against it."""
    return sum((applied([rule], word) in wanted) - (word in wanted) for word in words if rule[0] in word)


def _shares(words: Counter[str]) -> dict[str, float]:
    """For each short run of letters, how often it occurs for each word of a text."""
    shares, total = defaultdict[str, float](float), words.total()
    for word, count in words.items():
        for run in _runs(word, _LONGEST):
            shares[run] += count / total
    return shares


def _runs(word: str, longest: int) -> Iterator[str]:
    return (
        word[start : start + size] for size in range(1, longest + 1) for start in range(len(word) - size + 1)
    )
