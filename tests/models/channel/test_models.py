"""Both channel models against their generative stories, written out word by word."""

import math
import random
from itertools import pairwise, permutations, product

import pytest
import torch

from lmsmt.base.tensors import Ragged
from lmsmt.models.channel.chunks import HEAD, LEFT, RIGHT, ChunkModel, _chunks, mended
from lmsmt.models.channel.climbing import ClimbingConfig, climb, train
from lmsmt.models.channel.counts import CountTable, Events
from lmsmt.models.channel.model import IMPOSSIBLE, NULL, UNLINKED, Alignments
from lmsmt.models.channel.model4 import Model4
from tests.helpers import aligned, random_pairs

SMALL = ClimbingConfig(iterations=1, classes=3)


@pytest.fixture(scope="module")
def models():
    corpus, words = aligned(random_pairs(1, 200))
    both = Model4(words, 3), ChunkModel(words, 3, 3)
    for model in both:
        train(model, corpus, SMALL)
    return both


def asking(model):
    """A table's probability for an outcome under conditions, and the class of a word on each side."""

    def ask(table, outcome, *conditions):
        outcome, *conditions = torch.tensor([outcome, *conditions])[:, None]
        return math.exp(model.tables[table](Events(table, outcome, outcome, conditions)))

    return ask, model.source_classes.tolist(), model.target_classes.tolist()


def as_alignments(rows):
    return Alignments(*map(Ragged.from_lists, zip(*rows, strict=True)))


def by_model_4(model, source, target, link):
    (ask, b, a), nulls, centre, previous = asking(model), link.count(UNLINKED), -1, 0
    if 2 * nulls > len(source):
        return 0.0
    total = (
        math.comb(len(source) - nulls, nulls)
        * ask("null", 1) ** nulls
        * ask("null", 0) ** (len(source) - 2 * nulls)
    )
    total *= math.prod(
        ask("lexicon", word, target[at] if at >= 0 else NULL) for word, at in zip(source, link, strict=True)
    )
    for at, word in enumerate(target):
        own = [j for j, each in enumerate(link) if each == at]
        total *= ask("fertility", len(own), a[word], word)
        if own:
            total *= ask("jump", own[0] - centre, previous, b[source[own[0]]])
            total *= math.prod(ask("step", j - before, b[source[j]]) for before, j in pairwise(own))
            centre, previous = math.ceil(sum(own) / len(own)), a[word]
    return total


def test_the_papers_alignment(models):
    """`could you recommend another hotel`, with a = (4, 4, 5, 0, 3, 1, 1, 0)."""
    (ask, b, a), f, e = asking(models[0]), [3, 4, 5, 6, 7, 3, 4, 5], [3, 4, 5, 6, 7]
    link = [at - 1 for at in (4, 4, 5, 0, 3, 1, 1, 0)]
    fertilities = [ask("fertility", n, a[word], word) for n, word in zip((2, 0, 1, 2, 1), e, strict=True)]
    words = [
        ask("lexicon", word, given) for word, given in zip(f, (6, 6, 7, NULL, 5, 3, 3, NULL), strict=True)
    ]
    heads = [
        ask("jump", 6, 0, b[3]),
        ask("jump", 5 - 7, a[3], b[7]),
        ask("jump", 1 - 5, a[5], b[3]),
        ask("jump", 3 - 2, a[6], b[5]),
    ]
    rest = [ask("step", 1, b[4]), ask("step", 1, b[4]), 15 * ask("null", 1) ** 2 * ask("null", 0) ** 4]
    found = models[0](as_alignments([(f, e, link, [0] * 8, [0] * 5)]))
    assert float(found) == pytest.approx(math.log(math.prod([*fertilities, *words, *heads, *rest])), abs=1e-3)


@pytest.mark.parametrize(
    ("source", "target"), [([3, 4, 5, 3], [4, 3, 6, 7]), ([5, 6, 7], [3]), ([4], [5, 6])]
)
def test_model_4_sums_to_what_its_story_gives(models, source, target):
    links = list(map(list, product(range(UNLINKED, len(target)), repeat=len(source))))
    found = models[0](
        as_alignments((source, target, each, [0] * len(source), [0] * len(target)) for each in links)
    )
    expected = [by_model_4(models[0], source, target, each) for each in links]
    assert found.double().exp().tolist() == pytest.approx(expected, rel=1e-3, abs=1e-6 * sum(expected))


def cuttings(size):
    for cuts in product((False, True), repeat=size - 1):
        ends = [0, *(at + 1 for at, cut in enumerate(cuts) if cut), size]
        yield [range(low, high) for low, high in pairwise(ends)]


def chunk_stories(model, source, target):
    """The probability of each way to cut both sides, to pair the chunks, and to translate each."""
    ask, b, a = asking(model)

    def translations(own, other):
        for head, links in product(other, product([None, *other], repeat=len(own))):
            if head not in links or any(links.count(at) > 1 for at in other if at != head):
                continue
            e, fertility = target[head], links.count(head)
            total = ask("head", len(other), a[e], e) * ask("fertility", fertility, a[e], e) / fertility
            total *= ask("insertion", links.count(None), a[e])
            for at, word in ((at, target[at]) for at in other if at != head):
                total *= ask("head", 0, a[word], word) * ask("chunk", a[e], head - at, a[word])
                total *= ask("deletion", int(at not in links), a[word], a[e])
            given = dict(zip(own, (None if at is None else target[at] for at in links), strict=True))
            total *= math.prod(ask("lexicon", source[j], word or NULL) for j, word in given.items())
            for top in (j for j, at in zip(own, links, strict=True) if at == head):
                places = (
                    ask("reorder", j - top, b[source[j]], a[word] if word else 0)
                    for j, word in given.items()
                    if j != top
                )
                yield top, a[e], total * math.prod(places)

    for targets, sources in product(cuttings(len(target)), cuttings(len(source))):
        if len(targets) == len(sources) and max(map(len, targets)) <= 3:
            for order in permutations(sources):
                for chunks in product(
                    *(list(translations(*pair)) for pair in zip(order, targets, strict=True))
                ):
                    steps = zip([(-1, 0, 1), *chunks], chunks, strict=False)
                    yield math.prod(
                        p * ask("jump", top - last, previous, b[source[top]])
                        for (last, previous, _), (top, _, p) in steps
                    )


@pytest.mark.parametrize(
    ("source", "target"), [([3, 4, 5], [4, 3, 6]), ([5, 6, 7, 3], [3, 5]), ([4, 6], [5, 6, 3, 4])]
)
def test_the_chunk_model_sums_to_what_its_story_gives(models, source, target):
    links = product(range(UNLINKED, len(target)), repeat=len(source))
    every = product(
        links,
        product((LEFT, RIGHT, HEAD), repeat=len(source)),
        product((LEFT, RIGHT, HEAD), repeat=len(target)),
    )
    hidden = mended(as_alignments((source, target, *each) for each in every))
    # An unlinked word between two words of one chunk may point either way.
    chunks, distinct = _chunks(hidden), {}
    for row, key in enumerate(
        zip(
            hidden.link.tolist(),
            hidden.source.with_values(hidden.source_roles.values == HEAD).tolist(),
            hidden.target_roles.tolist(),
            hidden.source.with_values(chunks.of_source % len(target)).tolist(),
            strict=True,
        )
    ):
        distinct.setdefault(str(key), row)
    hidden = hidden[torch.tensor(list(distinct.values()))]
    scores = models[1](hidden)[models[1].inside(hidden)[1] > IMPOSSIBLE / 2]
    expected = sorted(chunk_stories(models[1], source, target))
    assert sorted(scores.double().exp().tolist()) == pytest.approx(expected, rel=1e-3)


def test_a_count_table_is_a_distribution_that_backs_off():
    table, draw = CountTable(4, strength=2.0), random.Random(0)
    outcome, first, second = torch.tensor([[draw.randrange(3) for _ in range(200)] for _ in range(3)])
    table.observe(Events("", outcome, outcome, [first, second]), torch.ones(200))
    table.update()
    expected, every = 1 / 4, torch.arange(4)
    for seen in (outcome >= 0, first == 1, (first == 1) & (second == 2)):
        expected = ((seen & (outcome == 2)).sum() + 2 * expected) / (seen.sum() + 2)
    for conditions in ([1, 2], [1, 9], [9, 9]):
        found = table(Events("", every, every, [0 * every + each for each in conditions])).exp()
        assert float(found.sum()) == pytest.approx(1) and (
            conditions != [1, 2] or found[2] == pytest.approx(expected)
        )


@pytest.mark.parametrize("which", [0, 1])
def test_a_summit_has_no_better_neighbour_and_em_mends_wrong_links(which):
    draw = random.Random(0)
    sources = [draw.sample("abcdefgh", draw.randint(2, 5)) for _ in range(150)]
    right = [[(at, len(words) - 1 - at) for at in range(len(words))] for words in sources]
    noisy = [
        [(i, j if draw.random() < 0.7 else draw.randrange(len(links))) for i, j in links] for links in right
    ]
    corpus, words = aligned(
        [
            (each, [word.upper() for word in each[::-1]], links)
            for each, links in zip(sources, noisy, strict=True)
        ]
    )
    assert sum(map(list.__eq__, noisy, right)) < 80
    model = [Model4(words, 3), ChunkModel(words, 3, 3)][which]
    hidden = train(model, corpus, ClimbingConfig(classes=3))
    assert (
        sum(each == [j for _, j in links] for each, links in zip(hidden.link.tolist(), right, strict=True))
        > 120
    )
    summits, rows, _, scores = climb(model, model.from_links(corpus), SMALL)
    assert (scores <= model(summits)[rows] + 1e-2).all() and len(scores) > 5 * len(summits)
