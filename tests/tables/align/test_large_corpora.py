"""What only a large corpus meets: the compiled kernels, and tables that are made in parts or lie on disk."""

import pytest
import torch

from lmsmt.base.io.spilling import sorting, spool
from lmsmt.base.tensors import kernels
from lmsmt.base.tensors.nested import named_tensors
from lmsmt.tables.align import links, pinning
from lmsmt.tables.align.blocks import find_blocks, widen_targets
from lmsmt.tables.align.hmm import aligner, batches, lexicon, word_pairs
from lmsmt.tables.align.job import Job
from lmsmt.tables.align.junctions import find_junctions
from lmsmt.tables.align.symmetrize import HEURISTICS, symmetrize_flags
from lmsmt.tables.phrases.scoring import PhraseConfig, build_phrase_table
from tests.helpers import CPU, aligned, random_pairs
from tests.search.test_kernels import assert_kernels_agree


def assert_same(found, expected):
    torch.testing.assert_close(named_tensors(found), named_tensors(expected), atol=0, rtol=0)


@pytest.mark.parametrize("heuristic", [each for each in HEURISTICS if each.startswith("grow")])
def test_the_kernel_symmetrises_alike(heuristic):
    forward, backward = torch.rand(2, 200, 7, 7) < torch.rand(200, 1, 1) / 2
    assert_kernels_agree(symmetrize_flags, forward, backward.mT, heuristic)


@pytest.mark.parametrize("max_length", [None, 1, 3])
def test_the_kernels_find_the_same_blocks_and_junctions(max_length):
    unlinked = [(["a"], ["X", "Y"], [])]
    corpora = aligned(random_pairs(0, 80, longest=9) + unlinked)[0], aligned(unlinked)[0]

    def found(corpus):
        blocks = widen_targets(corpus, find_blocks(corpus, max_length), max_length)
        return blocks, *find_junctions(corpus, blocks)

    expected = tuple(map(found, corpora))
    assert kernels.load() and all(len(lefts) for lefts, _ in expected[0][1:])
    assert_same(tuple(map(found, corpora)), expected)


def test_each_word_pair_has_one_id_however_its_rows_are_divided(monkeypatch):
    monkeypatch.setattr(batches, "_CELLS_PER_BATCH", 200)
    monkeypatch.setattr(word_pairs, "_CELLS_AT_ONCE", 50)
    monkeypatch.setattr(sorting, "_BYTES_FOR_EACH_ROW_OUT", 2**25)  # Parts of 64 rows.
    monkeypatch.setattr(batches, "_MANY_BATCHES", 1000)
    corpus = aligned(random_pairs(0, 60))[0]
    found, pairs = batches.make_batches(corpus)
    assert kernels.load()
    compiled, compiled_pairs = batches.make_batches(corpus)
    assert_same((*compiled, compiled_pairs), (*found, pairs))
    assert len(found) > 1 and len(pairs.unique(dim=0)) == len(pairs)
    for batch in found:
        words = torch.broadcast_tensors(batch.given[:, :, None], batch.generated[:, None])
        assert torch.equal(pairs[batch.pairs].long(), torch.stack(words, dim=3))


@pytest.mark.parametrize("agreement", [True, False])
def test_the_aligner_learns_the_same_from_tables_on_disk(tmp_path, monkeypatch, agreement):
    job = Job(*aligned(random_pairs(0, 60)), CPU, tmp_path)
    config = aligner.AlignerConfig(2, 2, agreement=agreement)

    def learnt():
        *models, found = aligner.train_models(job, config)
        return aligner.read_off_links(*models, found, config), *(each.lexicon.probability for each in models)

    expected = learnt()
    monkeypatch.setattr(spool, "memory_bytes", lambda: 0)
    monkeypatch.setattr(spool, "_HUGE_PAGE", 64)
    monkeypatch.setattr(aligner, "_SENTENCES_AT_ONCE", 7)
    for module in (aligner, lexicon):
        monkeypatch.setattr(module, "PAIRS_AT_ONCE", 11)
    assert_same(learnt(), expected)


def test_chunks_of_the_text_change_neither_the_table_nor_pinned_links(monkeypatch):
    corpus = aligned(random_pairs(0, 60))[0]
    pinned = corpus.links.ranges(
        corpus.links.offsets[:-1], corpus.links.offsets[:-1] + (corpus.links.lengths > 0)
    )
    expected = build_phrase_table(corpus, PhraseConfig()), pinning.with_pinned(corpus, pinned)
    for module in (links, pinning):
        monkeypatch.setattr(module, "_WORDS_PER_CHUNK", 20)
    assert_same((build_phrase_table(corpus, PhraseConfig()), pinning.with_pinned(corpus, pinned)), expected)
