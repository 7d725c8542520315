"""The preorderer, against its paper's example and against all derivations."""

import random
import re
from itertools import product

import pytest
import torch

from lmsmt import System
from lmsmt.base.tensors import Ragged
from lmsmt.base.tensors.hashing import hash_table_rows, mix
from lmsmt.models.preordering.parser import INVERTED, STRAIGHT, TERMINAL, BtgChart, Loss, new_order
from lmsmt.models.preordering.ranks import accuracies, losses, target_ranks
from tests.helpers import QUICK, aligned, lines_of, write

SMALL = ["preorder.slots=4096", "preorder.training.epochs=2", "preorder.training.batch_size=32"]


def test_the_accuracies_of_figure_2():
    # Five words with eight pairs of unequal rank, two of them in the wrong order, and three breaks.
    assert losses([1, 1, 3, 3, 2]) == (2, 3)
    assert accuracies([[1, 1, 3, 3, 2]]) == {"tau": 75.0, "chunk": 50.0}


def test_ranks():
    links = [(1, 4), (2, 0), (2, 3), (3, 1), (5, 5), (5, 6)]
    corpus, _ = aligned(
        [
            (list("abcdefg"), list("TUVWXYZ"), links),
            (list("ab"), ["V"], []),
            (list("ab"), list("VW"), [(0, 1), (1, 0)]),
        ]
    )
    # The links of d lie within those of c, so the two tie.
    assert target_ranks(corpus, "left").tolist() == [[2, 2, 1, 1, 1, 3, 3], [1, 1], [2, 1]]
    assert target_ranks(corpus, "right").tolist()[0] == [2, 2, 1, 1, 3, 3, 3]


def node_scores(table):
    return mix(hash_table_rows(table)) % 1000 / 500 - 1


def all_parses(start, end, terminal):
    if end - start <= terminal:
        yield list(range(start, end)), [(start, start, end, TERMINAL)]
    for split in range(start + 1, end):
        for (left, one), (right, other) in product(
            all_parses(start, split, terminal), all_parses(split, end, terminal)
        ):
            yield left + right, [(start, split, end, STRAIGHT), *one, *other]
            yield right + left, [(start, split, end, INVERTED), *one, *other]


@pytest.mark.parametrize(
    ("tau", "chunk", "scale"), [(0, 0, 1), (1, 0, 1), (0, 1, 1), (0.5, 2, 1), (-1, -1, 0.001)]
)
def test_loss_augmented_search_finds_the_best_of_all_parses(tau, chunk, scale):
    draw = random.Random(0)
    rows = [[draw.randint(1, 4) for _ in range(draw.randint(1, 5))] for _ in range(12)]
    ranks = Ragged.from_lists([sorted(set(row)).index(each) + 1 for each in row] for row in rows)
    chart = BtgChart(ranks, lambda nodes: node_scores(torch.stack(nodes.columns(), 1)), widest=5, terminal=2)
    nodes, found = chart.best(Loss(ranks, tau, chunk), beam=16, scale=scale)
    orders, flat = new_order(ranks, nodes).tolist(), ranks.values.tolist()

    def loss_of(order):
        wrong, breaks = losses([flat[at] for at in order])
        return tau * wrong + chunk * breaks

    for row, (start, end) in enumerate(
        zip(ranks.offsets[:-1].tolist(), ranks.offsets[1:].tolist(), strict=True)
    ):
        parses = all_parses(start, end, 2)
        _, order = max(
            (scale * float(node_scores(torch.tensor(own)).sum()) + loss_of(order), order)
            for order, own in parses
        )
        assert [start + at for at in orders[row]] == order
        assert found[row] == pytest.approx(loss_of(order), abs=1e-3)


@pytest.mark.parametrize("parses", [False, True])
@pytest.mark.slow
def test_the_command_stands_alone(parses, toy, lmsmt, refused, tmp_path):
    links = lmsmt("align", f"source={toy}/train.xx", f"target={toy}/train.en").out.splitlines()
    model = [f"preorderer={tmp_path}/model", "threads=1"]
    training = [f"train.source={toy}/train.xx", f"train.target={toy}/train.en", *SMALL]
    trees = [f"train.parses={toy}/train.xx.ptb", "preorder.parses=true", "preorder.tau=1"]
    assert lmsmt("preorder", *model, *training, *(trees if parses else [])).out == ""

    files = [f"input={toy}/train.xx", f"alignment={write(tmp_path / 'links', *links)}"]
    if parses:
        assert "parses=" in refused("preorder", *model, *files)
        files.append(f"parses={toy}/train.xx.ptb")
    printed = lmsmt(
        "preorder", *model, *files, f"order_output={tmp_path}/order", f"alignment_output={tmp_path}/new"
    )
    before, _, after, chunk = map(float, re.findall(r"\d+\.\d+", printed.err))
    assert before < 90 and after > 98 and chunk > 90
    columns = (
        lines_of(toy / "train.xx"),
        printed.out.splitlines(),
        lines_of(tmp_path / "order"),
        links,
        lines_of(tmp_path / "new"),
    )
    for old, new, order, old_links, new_links in zip(
        *([line.split() for line in each] for each in columns), strict=True
    ):
        assert [old[int(at)] for at in order] == new and sorted(new) == sorted(old)
        assert sorted(
            re.sub(r"^\d+", lambda at, order=order: order[int(at[0])], link) for link in new_links
        ) == sorted(old_links)
    if not parses:
        odd = write(tmp_path / "odd", "", "<s> ||| 猫", "li " * 300)
        lines = lmsmt("preorder", *model, f"input={odd}").out.splitlines()
        assert [sorted(line.split()) for line in lines] == [sorted(line.split()) for line in lines_of(odd)]
        assert "is no detector" in refused("detect-errors", f"detector={tmp_path}/model", f"input={odd}")


@pytest.mark.slow
def test_a_system_that_preorders_needs_no_inversions(toy, toy_system, lmsmt, refused, tmp_path):
    options = ["data=toy", "recipe=preorder", f"cache={toy_system}/stages", f"out={tmp_path}", *SMALL, *QUICK]
    printed = lmsmt("run", *options, "features.ngram_tuples={}")
    assert float(printed.out.split("test BLEU ")[1].split()[0]) > 90
    system, line = System.load(tmp_path), "li sose pono go un puso maki ."
    ((best, *_),) = system.nbest([line], 3)
    assert " ".join(best.words) == "the big baker helps a cat ." and "<" not in str(best.tree)
    assert {(6, 3), (5, 5)} <= set(best.links) and best.tree.source.index("maki") < best.tree.source.index(
        "puso"
    )
    assert system.force([line, ""], [" ".join(best.words), ""])[0].links == best.links

    entry = f"0 ||| {' '.join(best.words)} ||| x= 1 ||| 0 ||| {' '.join(f'{i}-{j}' for i, j in best.links)}"
    files = [f"source={write(tmp_path / 'line', line)}", f"nbest_input={write(tmp_path / 'list', entry)}"]
    lmsmt("rescore", f"system={tmp_path}", *files, f"nbest_output={tmp_path}/scored")
    assert f"ngram_tuples= {best.features['ngram_tuples'][0]:.7g}"[:19] in (tmp_path / "scored").read_text()
    assert "preorder=null" in refused("run", *options, "features.constituent_matches={}")
    assert "preorder=null" in refused("train", f"system={tmp_path}", "feature=constituent_matches")
