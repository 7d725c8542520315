import math
from collections import Counter, defaultdict
from itertools import combinations, product
from statistics import fmean

import pytest
import torch

from lmsmt.tables.phrases.scoring import PhraseConfig, build_phrase_table
from lmsmt.tables.phrases.smoothing import Totals, counts_of_counts, good_turing, kneser_ney
from lmsmt.tables.phrases.table import PhraseTable
from tests.helpers import aligned, random_pairs

PAIRS = random_pairs(2, 80)


def all_phrase_pairs(max_length):
    """By the definition: for each phrase pair, how often it occurs with each inner alignment."""
    found = defaultdict(Counter)
    for source, target, links in PAIRS:
        for (a, b), (c, d) in product(
            combinations(range(len(source) + 1), 2), combinations(range(len(target) + 1), 2)
        ):
            inner = tuple((i - a, j - c) for i, j in links if a <= i < b)
            if (
                inner
                and max(b - a, d - c) <= max_length
                and all((a <= i < b) == (c <= j < d) for i, j in links)
            ):
                found["".join(source[a:b]), "".join(target[c:d])][inner] += 1
    return found


def lexical_weight(pairs, given, generated, links):
    counts = Counter()
    for source, target, alignment in pairs:
        counts.update((source[i], target[j]) for i, j in alignment)
        counts.update((None, word) for j, word in enumerate(target) if all(j != b for _, b in alignment))
        counts.update((word, None) for i, word in enumerate(source) if all(i != a for a, _ in alignment))

    def probability(word, partner):
        return counts[partner, word] / sum(count for (first, _), count in counts.items() if first == partner)

    return math.prod(
        fmean(probability(word, partner) for partner in [given[i] for i, b in links if b == j] or [None])
        for j, word in enumerate(generated)
    )


def test_the_table_equals_brute_force_extraction_and_scoring(tmp_path, monkeypatch):
    monkeypatch.setattr("lmsmt.tables.phrases.extract._WORDS_PER_CHUNK", 50)
    monkeypatch.setattr("lmsmt.base.io.spilling.sorting._BYTES_FOR_EACH_ROW_OUT", 2**26)
    corpus, vocabularies = aligned(PAIRS)
    build_phrase_table(corpus, PhraseConfig(max_length=3, smoothing="none")).save(tmp_path)
    table, expected = PhraseTable.load(tmp_path), all_phrase_pairs(3)
    sources = sorted({source for source, _ in expected})
    matches = table.match(vocabularies.source.encode(sources), limit=1000)
    matches = matches[
        torch.tensor([len(sources[row]) for row in matches.sentence])
        .eq(matches.end - matches.start)
        .nonzero()[:, 0]
    ]
    found = table.translations[matches.entry]
    assert len(found) == len(table) == len(expected)

    flipped = [(target, source, [(j, i) for i, j in links]) for source, target, links in PAIRS]
    rows = zip(
        matches.sentence,
        vocabularies.target.decode(found.words),
        found.links.tolist(),
        found.scores,
        found.count,
        strict=True,
    )
    for row, words, links, scores, count in rows:
        source, target = sources[row], "".join(words)
        variants = expected[source, target]
        assert count == variants.total()
        assert variants[tuple(map(tuple, links))] == max(variants.values())
        assert scores.exp().tolist() == pytest.approx(
            [
                int(count) / sum(each.total() for pair, each in expected.items() if pair[1] == target),
                lexical_weight(flipped, target, source, [(j, i) for i, j in links]),
                int(count) / sum(each.total() for pair, each in expected.items() if pair[0] == source),
                lexical_weight(PAIRS, source, target, links),
            ],
            rel=1e-4,
        )


def test_no_match_runs_over_the_end_of_a_sentence():
    corpus, vocabularies = aligned([(["a", "b"], ["X"], [(0, 0), (1, 0)])])
    matches = build_phrase_table(corpus, PhraseConfig()).match(
        vocabularies.source.encode(["ba", "bab", "a"]), 5
    )
    assert [column.tolist() for column in matches.columns()] == [[1], [1], [3], [0]]


def smoothed(method, counts, given, generated):
    return method(counts, Totals.of(given, counts), Totals.of(generated, counts), counts_of_counts(counts))


def test_kneser_ney_sums_to_one_over_a_complete_table():
    given, generated = torch.cartesian_prod(torch.arange(9), torch.arange(40)).T
    counts = torch.empty(len(given)).geometric_(0.5).long()
    totals = torch.bincount(given, smoothed(kneser_ney, counts, given, generated))
    torch.testing.assert_close(totals, torch.ones_like(totals))


def test_good_turing_discounts_by_the_counts_of_counts():
    counts = torch.tensor([1] * 8 + [2] * 2 + [20])
    estimates = smoothed(good_turing, counts, torch.zeros_like(counts), torch.arange(11)) * counts.sum()
    assert estimates.tolist() == pytest.approx([2 * 2 / 8] * 8 + [2, 2, 20])
