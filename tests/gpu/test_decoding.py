"""What a GPU does in its own way gives the CPU's results, and leaves the host little to do."""

import json
import multiprocessing
from dataclasses import replace

import pytest
import torch

from lmsmt import System
from lmsmt.base.parallel.gpus import batch_scale
from lmsmt.base.tensors import Ragged, pick
from lmsmt.base.tensors.record import pick_each
from lmsmt.base.tensors.scans import running_max, running_min_from_end
from lmsmt.cli.commands.translate import work
from lmsmt.search.batching import plan_batches
from lmsmt.search.config import SearchConfig
from lmsmt.tables.align.hmm.batches import make_batches
from lmsmt.tables.lm import fragments
from lmsmt.training.layers.symbols import Symbols
from lmsmt.training.precision import mixed_precision, rounded_factors, tensor_float
from tests.gpu.stand_in import GPU, any_gpu, on_gpu, stand_in_gpu
from tests.helpers import (
    BASELINE,
    aligned,
    fitted_feature,
    lines_of,
    random_decoder,
    random_pairs,
    random_sentences,
    write,
)


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    return random_decoder(0, {name: {} for name in BASELINE}, tmp_path_factory.mktemp("decoder"))


@pytest.mark.parametrize("size", [1, 1024, 1025, 5000, 1024 * 1025 + 7])
def test_scans_of_a_long_row(size):
    values = torch.randint(-(10**6), 10**6, (size,)) + torch.arange(size) - size
    with any_gpu():
        largest, smallest = running_max(values.to(GPU)).cpu(), running_min_from_end(values.to(GPU)).cpu()
    assert largest.equal(values.cummax(0).values) and smallest.equal(values.flip(0).cummin(0).values.flip(0))


@pytest.mark.parametrize("size", [0, 1, 500])
def test_picking_by_several_masks(size):
    masks = torch.rand(3, size) < torch.tensor([[0.0], [0.4], [1.0]])
    with any_gpu():
        assert [each.tolist() for each in pick_each(*masks.to(GPU))] == [
            pick(each).tolist() for each in masks
        ]


@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_a_gpu_joins_the_states_of_a_language_model_as_a_cpu_does(order, tmp_path):
    model = fitted_feature("lm", {"order": order}, *aligned(random_pairs(order, 300)), tmp_path).model
    lengths = torch.randint(1, 5, (800,))
    text = Ragged.from_lengths(torch.randint(3, 8, (int(lengths.sum()),)), lengths)

    def outcomes(device):
        _, states = fragments.score_fragments(model.to(device), text.to(device))
        found = [fragments.join_fragments(model, states[:400], states[400:])]
        for own in (states, found[0][1]):
            found += [fragments.begin_sentence(model, own), fragments.end_sentence(model, own)]
            found.append(fragments.end_sentence(model, found[-2][1]))
        return [[each.cpu() for each in (gains, *joined.columns())] for gains, joined in found]

    expected = outcomes("cpu")
    with any_gpu():
        torch.testing.assert_close(outcomes(GPU), expected)


@pytest.mark.parametrize("limits", [(2**22, 2**27), (0, 2**27), (0, 0)])
def test_a_gpu_scores_symbols_after_shared_states_as_a_cpu_does(limits, monkeypatch):
    for name, value in zip(
        ("_BANDS", "_FEW_SCORES", "_SCORES_AT_ONCE"), ((4, 9, 2**62), *limits), strict=True
    ):
        monkeypatch.setattr(f"lmsmt.training.layers.symbols.{name}", value)
    words = Symbols(8, 2)
    words.survey(torch.randint(40, (80,)))
    given = torch.randn(7, 8), torch.randint(len(words.bias), (50,)), torch.randint(7, (50,))
    expected = words.log_probability(*given)
    with any_gpu():
        found = words.to(GPU).log_probability(*(each.to(GPU) for each in given)).cpu()
    torch.testing.assert_close(found, expected)


def host_elements_for_each_word(decoder, gigabytes):
    sentences = random_sentences(0, 200, 14)
    expected = [best.words for best, *_ in decoder.decode(sentences)]
    with stand_in_gpu(gigabytes=gigabytes) as gpu:
        moved = on_gpu(decoder)
        moved.decode(sentences[:1])
        gpu.counts.clear()
        assert [best.words for best, *_ in moved.decode(sentences)] == expected
    return gpu.counts["host elements"] / sum(map(len, sentences))


def test_the_table_lives_on_the_gpu_where_it_fits(decoder):
    assert host_elements_for_each_word(decoder, 80) <= 100 < host_elements_for_each_word(decoder, 1e-6)


def test_batches_grow_with_the_free_memory_unless_a_size_is_set():
    lengths, config = [12] * 3000, SearchConfig()
    on_cpu = len(plan_batches(lengths, config, 100))
    counts = {}
    for gigabytes in (0.1, 2, 80):
        with stand_in_gpu(gigabytes=gigabytes):
            counts[gigabytes] = len(plan_batches(lengths, config, 100, device=GPU))
            assert len(plan_batches(lengths, replace(config, memory=400), 100, device=GPU)) == on_cpu
    assert on_cpu == counts[0.1] > counts[2] > counts[80] == 1


def test_the_aligner_joins_its_batches_on_a_gpu_without_much_padding(monkeypatch):
    monkeypatch.setattr("lmsmt.tables.align.hmm.batches._CELLS_PER_BATCH", 500)
    corpus, _ = aligned(random_pairs(0, 400, longest=20))
    real = int((corpus.source.lengths * corpus.target.lengths).sum())
    with stand_in_gpu():
        batches, _ = make_batches(corpus.to(GPU))
        assert max(each.pairs.numel() for each in batches) <= 500 * batch_scale(GPU)
        assert sorted(torch.cat([each.sentences for each in batches]).tolist()) == list(range(400))
    assert sum(each.pairs.numel() for each in batches) <= 2 * real
    assert 10 * len(batches) < len(make_batches(corpus)[0])


@pytest.mark.parametrize(("version", "stored", "read"), [(2, 400, None), (2, 4096, 4096), (3, 400, 400)])
def test_the_old_default_of_the_memory_counts_as_unset(system_copy, version, stored, read):
    manifest = json.loads((system_copy / "system.json").read_text())
    manifest["format"], manifest["search"]["memory"] = version, stored
    (system_copy / "system.json").write_text(json.dumps(manifest))
    assert System.load(system_copy, device="cpu").decoder.config.memory == read


def test_helpers_tokenise_and_restore_what_one_process_does(toy_system, toy, tmp_path, lmsmt, monkeypatch):
    source = write(tmp_path / "input", "", *lines_of(toy / "test.xx")[:60], "li <b>zebra</b> 12 go")
    kinds, in_helpers = ["output", "tree_output", "alignment_output"], multiprocessing.Value("i", 0)

    def write_and_count(*arguments, write=work._write):
        with in_helpers.get_lock():
            in_helpers.value += multiprocessing.parent_process() is not None
        write(*arguments)

    changes = {"_write": write_and_count, "_LINES_PER_BLOCK": {"cuda": 25}, "_LINES_PER_PART": 7}
    for name, value in (changes | {"_FEW_CHARACTERS": 0}).items():
        monkeypatch.setattr(work, name, value)
    with any_gpu():
        for threads in (1, 2):
            outputs = [f"{kind}={tmp_path / kind}.{threads}" for kind in kinds]
            lmsmt("translate", f"system={toy_system}", f"input={source}", f"threads={threads}", *outputs)
    assert in_helpers.value == 62
    assert lines_of(tmp_path / "output.1") == lines_of(tmp_path / "output.2")
    assert all(len(lines_of(tmp_path / f"{kind}.2")) == 62 for kind in kinds)


@pytest.mark.skipif(not hasattr(torch.backends, "fp32_precision"), reason="torch is older than 2.9")
def test_the_precisions_leave_those_of_the_caller_alone(monkeypatch):
    backends = torch.backends
    flags = backends.cudnn.rnn, backends.cudnn.conv, backends.cuda.matmul, backends.mkldnn.matmul
    with backends.flags(fp32_precision="ieee"):
        before = [each.fp32_precision for each in flags]
        with tensor_float(True), rounded_factors(True), mixed_precision(torch.device("cpu")):
            assert [each.fp32_precision for each in flags] == ["tf32", "tf32", "tf32", "bf16"]
            assert not backends.cuda.cudnn_sdp_enabled()
        assert [each.fp32_precision for each in flags] == before and backends.cuda.cudnn_sdp_enabled()
