import os
import subprocess
import sys

import pytest
import torch

from lmsmt import LmsmtError, Tree
from lmsmt.base.errors import require
from lmsmt.base.parallel.workers import parallel_map

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")

KILLED_WHILE_WAITING = """
import os, time
from lmsmt.base.parallel.workers import parallel_map
with parallel_map(time.sleep, [0, 600, 600], 2) as results:
    next(results)
    os.kill(os.getpid(), 9)
"""


def test_a_refusal_in_a_worker_reaches_the_user():
    with (
        pytest.raises(LmsmtError, match="odd"),
        parallel_map(lambda n: require(n % 2 == 0, "odd"), [0, 1], 2) as results,
    ):
        list(results)


def test_a_very_deep_tree_comes_back_from_a_worker():
    tree = Tree(("a",), ("A",))
    for depth in range(1500):
        tree = Tree.join(tree, Tree((f"s{depth}",), (f"t{depth}",)), inverted=depth % 3 == 0)
    with parallel_map(lambda _: tree, [0, 1], 2) as results:
        assert [(str(each), each.target) for each in results] == [(str(tree), tree.target)] * 2


def test_results_outlast_their_mailboxes_and_may_be_larger(monkeypatch):
    monkeypatch.setattr("lmsmt.base.parallel.workers._MAILBOX_BYTES", 4096)
    sizes = [1000 if number % 7 == 0 else number for number in range(60)]
    with parallel_map(lambda size: torch.full((size,), size), sizes, 2) as results:
        assert [each.tolist() for each in list(results)] == [[size] * size for size in sizes]


def test_a_dead_worker_is_reported():
    with pytest.raises(LmsmtError, match="was killed"), parallel_map(os._exit, [1, 1], 2) as results:
        list(results)


def test_workers_do_not_outlive_a_killed_parent():
    """They hold the pipes open, so a survivor would make this time out."""
    finished = subprocess.run([sys.executable, "-c", KILLED_WHILE_WAITING], capture_output=True, timeout=120)
    assert finished.returncode == -9
