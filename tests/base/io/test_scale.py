"""Sorting, counting and holding rows on disk."""

import random
import re
from collections import Counter
from dataclasses import dataclass

import pytest
import safetensors.torch
import torch

from lmsmt import LmsmtError
from lmsmt.base.io.scratch import Megabytes, set_memory, spilling_to
from lmsmt.base.io.spilling import sorting
from lmsmt.base.io.spilling.buckets import Buckets
from lmsmt.base.io.spilling.sorting import count_keys, sorted_groups
from lmsmt.base.io.spilling.spool import bulk_zeros, spool, spooled_prefix_sums
from lmsmt.base.io.storage import save_tensors
from lmsmt.base.tensors import Ragged, Record, prefix_sums
from lmsmt.training.batches import stretches
from lmsmt.training.config import TrainingConfig
from tests.helpers import CPU, QUICK, stored_tensors


@dataclass(frozen=True)
class Row(Record):
    key: torch.Tensor
    payload: tuple


@pytest.mark.parametrize(
    ("text", "megabytes"), [("500", 500), ("500MB", 500), ("1.5 GiB", 1536), ("4g", 4096)]
)
def test_amounts_of_memory(text, megabytes):
    assert Megabytes(text) == megabytes


@pytest.mark.parametrize("seed", range(3))
def test_sorting_is_stable_and_keeps_equal_keys_together(monkeypatch, seed):
    monkeypatch.setattr(sorting, "_BYTES_FOR_EACH_ROW_OUT", 2**27)  # Parts of 16 rows.
    draw = random.Random(seed)
    keys = [draw.choice([-(2**63), *(draw.randrange(-30, 30) << 50 for _ in range(4))]) for _ in range(200)]
    rows = Row(torch.tensor(keys), (torch.arange(200).int(), torch.arange(200) % 2 == 0))
    parts = list(sorted_groups([rows[:0], rows[:70], rows[70:]], "key"))
    assert Row.concatenate(parts).payload[0].tolist() == sorted(range(200), key=keys.__getitem__)
    assert sum(len(part.key.unique()) for part in parts) == len(set(keys)) and len(parts) > 2
    distinct, counts = count_keys(rows.key.split(33))
    assert list(zip(distinct.tolist(), counts.tolist(), strict=True)) == sorted(Counter(keys).items())


@pytest.mark.parametrize("threads", [1, 2])
def test_buckets_keep_equal_hashes_together_and_in_order(monkeypatch, threads):
    monkeypatch.setattr(sorting, "_BYTES_FOR_EACH_ROW_OUT", 2**26)  # Runs of 32 rows.
    torch.set_num_threads(threads)
    hashes = torch.cat([torch.tensor([-(2**63), 2**63 - 1, -1, 0]), torch.randint(-(2**62), 2**62, (40,))])
    rows = Row(hashes[torch.randint(44, (300,))], (torch.arange(300),))
    buckets = Buckets((rows[start : start + 25] for start in range(0, 325, 25)), "key")
    with buckets.map(lambda part: part[part.key.argsort(stable=True)], "Parts") as results:
        parts = list(results)
    assert torch.equal(Row.concatenate(parts).payload[0], rows.key.argsort(stable=True))
    assert sum(len(part.key.unique()) for part in parts) == len(rows.key.unique()) and len(parts) > 2


@pytest.mark.slow
def test_sorting_spills_past_the_budget_and_cleans_up(tmp_path):
    keys, spilled = torch.randperm(6_000_000), []
    set_memory(200)
    with spilling_to(tmp_path / "scratch"):
        for part in sorted_groups((Row(each, (-each, each * 3)) for each in keys.split(500_000)), "key"):
            assert torch.equal(part.key, -part.payload[0]) and part.key[0] == sum(size for size, _ in spilled)
            spilled.append((len(part), any(path.is_file() for path in tmp_path.rglob("*"))))
    assert sum(size for size, _ in spilled) == len(keys) and spilled[0][1] and not any(tmp_path.iterdir())


def test_a_sort_that_cannot_fit_is_refused():
    set_memory(1)
    with pytest.raises(LmsmtError, match="Raise memory="):
        count_keys([torch.arange(10**6)])


@pytest.mark.parametrize("megabytes", [0, 1000], ids=["on disk", "in memory"])
def test_spooled_rows_equal_concatenated_ones(megabytes):
    draw = random.Random(0)
    lists = [[(draw.randrange(9), 1)] * draw.randrange(3) for _ in range(50)]
    rows = Row(torch.rand(50, 2), (Ragged.from_lists(lists, columns=2), torch.zeros(50, 0, dtype=torch.bool)))
    set_memory(megabytes)
    whole = spool(rows[start:end] for start, end in [(0, 0), (0, 1), (1, 1), (1, 30), (30, 50)])
    assert torch.equal(whole.key, rows.key) and whole.payload[1].shape == (50, 0)
    assert whole.payload[0].tolist() == rows.payload[0].tolist()


def test_prefix_sums_run_on_through_their_parts():
    values = torch.rand(50, dtype=torch.float64)
    assert torch.equal(spooled_prefix_sums(values.split([0, 20, 0, 30])), prefix_sums(values))


@pytest.mark.parametrize("megabytes", [0, 1000], ids=["on disk", "in memory"])
def test_a_large_table_starts_as_zeros_and_keeps_what_is_written(megabytes):
    set_memory(megabytes)
    table = bulk_zeros(2**20 + 1, torch.float32, CPU)
    table[-1] = 3
    assert table.shape == (2**20 + 1,) and table.sum() == table[-1] == 3


def test_our_writer_gives_what_the_library_reads(tmp_path):
    kinds = [
        torch.bool,
        torch.uint8,
        torch.int16,
        torch.int32,
        torch.int64,
        torch.half,
        torch.bfloat16,
        torch.double,
    ]
    tensors = {str(kind): (3 * torch.rand(3, 5)).to(kind).T for kind in kinds}
    tensors |= {"é": torch.tensor(2.0), "empty": torch.zeros(0, 2), "column": torch.rand(1, 4)[:, 2]}
    tensors["repeated"] = torch.ones(1).expand(3)
    save_tensors(tmp_path / "file", tensors)
    torch.testing.assert_close(safetensors.torch.load_file(tmp_path / "file"), tensors, rtol=0, atol=0)


def test_stretches_hold_each_example_once_and_batches_grow_with_the_corpus():
    parts = stretches(10_000, 1, seed=1)
    assert sorted(row for part in parts for row in range(10_000)[part]) == list(range(10_000))
    assert len(parts) == 5 and parts != stretches(10_000, 1, seed=2)
    config = TrainingConfig(batch_size=8, max_updates=10)
    assert [config.batch_size_for(size) for size in (5, 80, 81, 1000)] == [8, 8, 9, 100]


def test_the_budget_and_the_workers_change_no_stage(toy_system, tmp_path, lmsmt, monkeypatch):
    monkeypatch.setattr("lmsmt.base.io.spilling.spool._SHARE_OF_BUDGET", 2**40)
    monkeypatch.setattr(sorting, "_BYTES_FOR_EACH_ROW_OUT", 2**17)
    monkeypatch.setattr("lmsmt.corpus.mapping.training._LINES_PER_JOB", 400)
    monkeypatch.setattr("lmsmt.tables.phrases.extract._WORDS_PER_CHUNK", 1000)
    monkeypatch.setattr("lmsmt.tables.phrases.Extractor.words_per_shard", 4000)
    printed = lmsmt("run", "data=toy", f"out={tmp_path}", *QUICK, "memory=200MB", "threads=2", "recipe=flat")
    assert re.search(r"made ([3-9]) of \1 shards", printed.err)
    assert stored_tensors(tmp_path).items() < stored_tensors(toy_system).items()
    assert not [*tmp_path.glob("stages/*.scratch"), *tmp_path.glob("stages/*.shards")]
