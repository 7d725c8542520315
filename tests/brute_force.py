"""Every derivation of a sentence, scored one by one in plain Python."""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import pytest

from lmsmt.base.io.escaping import escape
from lmsmt.tables.lm.arpa import LOG_10, write_arpa


@dataclass(frozen=True)
class Partial:
    words: tuple
    score: float
    parts: tuple = ()  # Options as (start, end, words), and merges as (start, split, end, inverted).


def enumerate_translations(decoder, sentence, directory):
    """Each possible translation with its best score, for a decoder with the `BASELINE` features."""
    best = {}
    for each in enumerate_derivations(decoder, sentence, directory):
        best[each.words] = max(each.score, best.get(each.words, -math.inf))
    return best


def enumerate_derivations(decoder, sentence, directory):
    """Each derivation with its score, for such a decoder."""
    weights = {name: values[0] for name, values in decoder.weights.items()}
    vocabularies, limit = decoder.vocabularies, decoder.config.max_inversion
    limit = len(sentence) if limit is None else limit
    reach = max(limit, int(decoder.table.longest_source))
    head = decoder.features["boundary_words"].head
    templates, bias = [each.tolist() for each in head.weights], head.bias.item()

    def phrase(words, extra):
        return Partial(tuple(words), weights["word_count"] * len(words) + weights["phrase_count"] + extra)

    def options(start, end):
        matches = decoder.table.match(
            vocabularies.source.encode([sentence[start:end]]), decoder.config.options
        )
        found = decoder.table.translations[matches.entry[matches.end - matches.start == end - start]]
        for words, scores in zip(vocabularies.target.decode(found.words), found.scores.tolist(), strict=True):
            yield phrase(
                words, sum(w * s for w, s in zip(decoder.weights["phrase_scores"], scores, strict=True))
            )
        if end - start == 1 and not len(found):
            yield phrase(sentence[start:end], weights["unknown_words"])

    def boundaries(start, end, words):
        return vocabularies.source.ids([sentence[start], sentence[end - 1]]) + vocabularies.target.ids(
            [words[0], words[-1]]
        )

    def merges(start, split, end, inverted):
        for left, right in product(derive(start, split), derive(split, end)):
            ids = boundaries(start, split, left.words) + boundaries(split, end, right.words)
            inversion = 1 / (
                1 + math.exp(-bias - sum(table[at] for table, at in zip(templates, ids, strict=True)))
            )
            score = weights["boundary_words"] * math.log(inversion if inverted else 1 - inversion)
            score += (
                weights["flat"] * math.log(0.2 if inverted else 0.8)
                + weights["distortion"] * (end - start) * inverted
            )
            yield Partial(
                right.words + left.words if inverted else left.words + right.words,
                left.score + right.score + score,
                (*left.parts, *right.parts, (start, split, end, inverted)),
            )

    @cache
    def derive(start, end):
        found = [replace(each, parts=((start, end, each.words),)) for each in options(start, end)]
        for split in range(start + 1, end):
            if end - start <= limit:
                found += [*merges(start, split, end, False), *merges(start, split, end, True)]
            elif start == 0 and end - split <= reach:
                found += merges(start, split, end, False)
        return found

    write_arpa(directory / "lm.arpa", decoder.features["lm"].model.to_backoff_model())
    language_model = pytest.importorskip("kenlm").Model(str(directory / "lm.arpa"))
    return [
        replace(
            each,
            score=each.score
            + weights["lm"] * LOG_10 * language_model.score(" ".join(map(escape, each.words))),
        )
        for each in derive(0, len(sentence))
    ]


def is_block(links, start, end):
    inside = [j for i, j in links if start <= i < end]
    return bool(inside) and all(start <= i < end for i, j in links if min(inside) <= j <= max(inside))
