"""A full stop is linked to its like, and not to a word that is about as frequent."""

import random

import pytest
import torch

from lmsmt.base.settings import build_named
from lmsmt.experiment.stages.alignment import ALIGNERS
from lmsmt.tables.align.hmm.aligner import AlignerConfig
from lmsmt.tables.align.hmm.batches import make_batches
from lmsmt.tables.align.hmm.lexicon import Lexicon, PairCounts
from lmsmt.tables.align.imitation import ImitatingAligner
from lmsmt.tables.align.job import Job
from tests.helpers import CPU, aligned, lines_of


def verb_last_pairs(count=200):
    """As in Japanese, a particle follows the subject of most statements, and questions end as they do.

    Their links are those of an aligner that takes the particle for the translation of the full stop.
    """
    draw, pairs = random.Random(0), []
    for _ in range(count):
        subject, verb, *rest = (f"{kind}{draw.randrange(12)}" for kind in "svabc"[: draw.randint(3, 5)])
        is_question = draw.random() < 0.15
        particle = ["wa"] * (not is_question and draw.random() < 0.8)
        source = [subject, *particle, *reversed(rest), verb, *["ka"] * is_question, "。"]
        words = [subject, verb, *rest]
        links = [(source.index(word), at) for at, word in enumerate(words)]
        links.append((1 if particle else len(source) - 1, len(words)))
        pairs.append((source, [*map(str.upper, words), "?" if is_question else "."], links))
    return pairs


def share_of_right_full_stops(pairs, alignment):
    """How many full stops are linked to the source's last token, and to nothing else."""
    right = [
        [i for i, j in links if j == len(target) - 1] == [len(source) - 1]
        for (source, target, _), links in zip(pairs, alignment.tolist(), strict=True)
        if target[-1] == "."
    ]
    return sum(right) / len(right)


@pytest.mark.parametrize("name", ALIGNERS)
def test_each_aligner_links_the_full_stops_of_a_verb_last_language(name, tmp_path):
    pairs = verb_last_pairs()
    job = Job(*aligned(pairs), CPU, tmp_path, ["ja", "en"])
    for alignment in build_named("aligner", ALIGNERS, {"name": name, "agreement": True}).alignments(job):
        assert share_of_right_full_stops(pairs, alignment) > 0.95


def test_without_the_end_jump_the_particle_takes_them(tmp_path):
    pairs = verb_last_pairs()
    (alignment,) = AlignerConfig(end_jump=False).alignments(Job(*aligned(pairs), CPU, tmp_path))
    assert share_of_right_full_stops(pairs, alignment) < 0.5


def test_a_word_that_goes_without_a_link_has_less_to_translate():
    (batch,), pairs = make_batches(aligned([(["a", "b"], ["X"], [])] * 4)[0])
    lexicon = Lexicon(*pairs.T, PairCounts(len(pairs), torch.arange(0), 0.0), smoothing=0.0)
    links = torch.tensor([[[0.75], [0.25]]] * 4)
    lexicon.observe_links(batch.pairs, links)
    lexicon.observe_idle(batch, 1 - links[..., 0])
    lexicon.update()
    torch.testing.assert_close(lexicon.emissions(batch)[0], links)


def test_new_pairs_get_the_full_stop_links_of_their_corpus_even_if_those_are_wrong():
    corpus, words = aligned(verb_last_pairs())
    assert ImitatingAligner(corpus, words, CPU)(corpus).tolist() == corpus.links.tolist()


def test_the_full_stops_of_enja50k(data, tmp_path):
    sides = (lines_of(data / "enja50k" / f"train.{language}")[:1000] for language in ("ja", "en"))
    pairs = [(source.split(), target.split(), []) for source, target in zip(*sides, strict=True)]
    (alignment,) = AlignerConfig().alignments(Job(*aligned(pairs), CPU, tmp_path))
    assert share_of_right_full_stops(pairs, alignment) > 0.99
