import weakref

import pytest
import torch

from lmsmt.base.io.scratch import set_memory
from lmsmt.base.io.spilling import columns
from lmsmt.base.io.spilling.large_hash_table import LargeHashTable
from lmsmt.base.tensors.hash_table import Claims
from lmsmt.base.tensors.nested import named_tensors
from lmsmt.tables.lm.exchange import induce_classes
from lmsmt.tables.lm.kneser_ney import estimate
from lmsmt.tables.lm.model import NgramModel
from lmsmt.tables.lm.succinct import SuccinctModel
from lmsmt.tables.lm.text import Text
from tests.tables.lm.test_lm import text


@pytest.fixture
def shrink(monkeypatch):
    """Gives the columns a budget of so many bytes, which is far less than DuckDB could work in."""

    def shrink(size):
        set_memory(64)
        monkeypatch.setattr(columns, "memory_bytes", lambda: size)

    return shrink


def test_no_model_depends_on_the_budget(shrink):
    def build():
        sentences = text(0, 300, [f"w{number}" for number in range(20)])
        model = estimate(iter(sentences), 3)
        tensors = NgramModel.build(model).state_dict()
        for is_small in (False, True):
            tensors |= named_tensors(SuccinctModel.build(model, is_small, is_small).tables, f"{is_small}.")
        return tensors, induce_classes(sentences, 4, 2)

    expected, classes = build()
    shrink(300_000)  # The columns are mapped, come in stretches of 293 rows, and are sorted by DuckDB.
    found, same_classes = build()
    torch.testing.assert_close(found, expected, atol=0, rtol=0)
    assert same_classes == classes


def test_a_table_that_is_filled_in_sorted_parts_agrees_with_a_dict(shrink, monkeypatch):
    keys = torch.randperm(5000)[:1800] * 77
    whole = LargeHashTable.build(keys, keys + 1)

    def in_parts(parts, key):
        rows = Claims.concatenate(list(parts))
        return (rows[(getattr(rows, key) // 1000 == part).nonzero()[:, 0]] for part in range(5))

    shrink(50_000)
    monkeypatch.setattr(columns, "sorted_groups", in_parts)
    table, known = LargeHashTable.build(keys, keys + 1), set(keys.tolist())
    queries = range(0, 5000 * 77, 77)
    assert table(torch.tensor(queries)).tolist() == [key + 1 if key in known else 0 for key in queries]
    assert table.keys.equal(whole.keys)


def test_sums_that_take_several_passes(shrink):
    shrink(4000)  # A pass has room for 251 places.
    order = torch.randperm(600)
    assert columns.inverse(order).tolist() == order.argsort().tolist()
    assert columns.counted(600, order**2 % 600).tolist() == (order**2 % 600).bincount(minlength=600).tolist()


def test_a_text_keeps_none_of_its_sentences(shrink):
    class Sentence(list):
        __hash__ = object.__hash__

    def stream():
        for words in sentences:
            alive.add(sentence := Sentence(words))
            assert len(alive) <= 2
            yield sentence

    shrink(50_000)
    sentences, alive = [*text(0, 100), []], weakref.WeakSet()
    assert list(Text.of(stream()).sentences()) == sentences
