import random
from functools import reduce

import pytest
import torch

from lmsmt.base.tensors import Ragged
from lmsmt.base.tensors.groups import order_best_first
from lmsmt.base.tensors.hash_table import HashTable
from lmsmt.base.tensors.hashing import append, hash_rows

ROWS = [[3, 1], [], [4, 1, 5], [9], []]


def test_ragged_rows_behave_like_lists():
    rows = Ragged.from_lists(ROWS)
    assert rows[torch.tensor([2, 1, 2])].tolist() == [ROWS[2], ROWS[1], ROWS[2]]
    assert rows.reversed().tolist() == [row[::-1] for row in ROWS]
    assert rows.sum(rows.values).tolist() == list(map(sum, ROWS))
    assert rows.padded().tolist() == [row + [0] * (3 - len(row)) for row in ROWS]
    assert Ragged.concatenate([rows[chunk] for chunk in rows.chunks(2)]).tolist() == ROWS


def test_a_row_hashes_the_same_whole_and_word_by_word():
    expected = [int(reduce(append, torch.tensor(row), torch.tensor(0))) for row in ROWS]
    assert hash_rows(Ragged.from_lists(ROWS)).tolist() == expected


@pytest.mark.parametrize("size", [0, 1, 2, 57, 7000])
def test_the_hash_table_agrees_with_a_dict(size):
    draw = random.Random(size)
    entries = {(draw.randrange(200) << 32) + draw.randrange(200): value for value in range(1, size + 1)}
    table = HashTable.build(
        *(torch.tensor(list(each), dtype=torch.int64) for each in (entries, entries.values()))
    )
    queries = [(high << 32) + low for high in range(200) for low in range(200)]
    assert table(torch.tensor(queries)).tolist() == [entries.get(key, 0) for key in queries]


def test_ordering_is_by_group_then_score_then_position():
    draw = random.Random(0)
    groups = [draw.randrange(4) for _ in range(300)]
    scores = [draw.choice([0.0, -0.0, 1.5, -1.5, -1e30, 1e-30, -torch.inf]) for _ in groups]
    expected = sorted(range(300), key=lambda row: (groups[row], -scores[row]))
    assert order_best_first(torch.tensor(groups), torch.tensor(scores)).tolist() == expected
