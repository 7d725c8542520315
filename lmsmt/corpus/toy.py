"""A generated language pair that needs no network.

The source is an invented verb-final language with case particles and postpositions, in which
adjectives of colour follow their noun and others precede it. The target is simple English.
So most sentences need long inversions, and some depend on which words are involved.
"""

import random
from dataclasses import dataclass, replace
from pathlib import Path

from lmsmt.base.io.atomic import write_lines

_NOUNS = "cat dog bird child farmer teacher fox horse doctor sailor baker goat queen poet mouse owl"
_PLACES = "river house garden bridge market forest hill tower"
_VERBS = "sees follows helps feeds draws calls finds greets"
_SIZES = "big small old young"
_COLOURS = "red green grey white"
_RELATIONS = "near behind beyond"
_SIZES_OF_SPLITS = {"train": 1500, "dev": 80, "test": 80}


@dataclass(frozen=True)
class _Phrase:
    source: str
    target: str
    tree: str  # Of the source, in Penn brackets.


def _word(tag: str, source: str, target: str = "") -> _Phrase:
    return _Phrase(source, target, f"({tag} {source})")


def _straight(label: str, *parts: _Phrase) -> _Phrase:
    source, target = " ".join(part.source for part in parts), " ".join(part.target for part in parts)
    return _Phrase(source, target, f"({label} {' '.join(part.tree for part in parts)})")


def _inverted(label: str, left: _Phrase, right: _Phrase) -> _Phrase:
    return replace(_straight(label, left, right), target=f"{right.target} {left.target}")


class _Grammar:
    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)
        english = " ".join([_NOUNS, _PLACES, _VERBS, _SIZES, _COLOURS, _RELATIONS]).split()
        syllables = [consonant + vowel for consonant in "kmnprstv" for vowel in "aeiou"]
        invented = self.random.sample(
            [first + second for first in syllables for second in syllables], len(english)
        )
        self.lexicon = dict(zip(english, invented, strict=True))

    def word(self, tag: str, choices: str) -> _Phrase:
        english = self.random.choice(choices.split())
        return _word(tag, self.lexicon[english], english)

    def noun_phrase(self, nouns: str) -> _Phrase:
        phrase = self.word("NN", nouns)
        if self.random.random() < 0.3:
            phrase = _inverted("NML", phrase, self.word("JJ", _COLOURS))
        if self.random.random() < 0.3:
            phrase = _straight("NML", self.word("JJ", _SIZES), phrase)
        return _straight("NP", self.random.choice([_word("DT", "li", "the"), _word("DT", "un", "a")]), phrase)

    def sentence(self) -> _Phrase:
        subject = _straight("NP", self.noun_phrase(_NOUNS), _word("RP", "go"))
        predicate = _inverted("VP", self.noun_phrase(_NOUNS), self.word("VBZ", _VERBS))
        if self.random.random() < 0.4:
            place = _inverted("PP", self.noun_phrase(_PLACES), self.word("IN", _RELATIONS))
            predicate = _inverted("VP", place, predicate)
        return _straight("S", subject, predicate, _word(".", ".", "."))


def write_toy(directory: Path) -> None:
    """Write the same three splits every time, in the languages `xx` and `en`, with the trees of `xx`."""
    grammar = _Grammar(seed=0)
    for split, size in _SIZES_OF_SPLITS.items():
        sentences = [grammar.sentence() for _ in range(size)]
        write_lines(directory / f"{split}.xx", (" ".join(each.source.split()) for each in sentences))
        write_lines(directory / f"{split}.en", (" ".join(each.target.split()) for each in sentences))
        write_lines(directory / f"{split}.xx.ptb", (each.tree for each in sentences))
