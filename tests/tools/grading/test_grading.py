"""Frames and sheets of grades. All grades here are generated."""

import csv
import json
import random

import pytest
import python_calamine
import xlsxwriter
from sklearn.metrics import cohen_kappa_score

from lmsmt.tools.grading.agreement import agreement
from lmsmt.tools.grading.frames import Frame, coverage, parse_frame
from tests.helpers import write

ROOMS = "a:give-information+availability+room (room-type=(single & twin & japanese_style), time=md11)"
PRICE = "a:give-information+price+room (room-type=twin, price=(currency=yen, quantity=14000))"
AWKWARD = ["=1+1", "007", "1/2", '"a", b; c', "猫", "-x"]


def test_the_papers_two_coders(tmp_path, lmsmt):
    one = write(tmp_path / "one", ROOMS, "c:accept+features+room (room-type=twin)", PRICE)
    other = write(
        tmp_path / "other", ROOMS, "c:give-information+preference+features+room (room-type=twin)", PRICE
    )
    found = json.loads(lmsmt("evaluate", f"frames=[{one},{other}]", "json=true").out)["agreement"]
    assert [each["agreement"] for each in found.values()] == pytest.approx([200 / 3, 200 / 3, 200 / 3, 100])
    assert "Arguments      agreement 100.00%, kappa 1.000" in lmsmt("evaluate", f"frames=[{one},{other}]").out


def test_the_papers_cumulative_coverage():
    counts = {"acknowledge": 652, "affirm": 172, "thank": 143, "introduce-self": 113, "no-tag": 244}
    frames = [Frame(act) for act, count in counts.items() for _ in range(count)] + [
        Frame(str(each)) for each in range(2829)
    ]
    assert [round(row[2], 1) for row in coverage(frames)["domain action"]["commonest"][:4]] == [
        15.7,
        19.8,
        23.3,
        26.0,
    ]


def test_the_order_of_arguments_means_nothing_and_any_line_is_a_frame_or_an_error():
    assert (
        parse_frame("c:x(p=(b=2, a=1),q=3)")
        == parse_frame("a: x (q=3, p=(a=1,b=2))")
        != parse_frame("x(p=1,q=3)")
    )
    draw, errors = random.Random(0), 0
    for _ in range(500):
        try:
            frame = parse_frame("x(" + "".join(draw.choices('a=,()" ', k=draw.randint(0, 8))) + ")")
            assert frame.speech_act == "x"
        except ValueError:
            errors += 1
    assert 100 < errors < 400


def test_kappa_is_scikit_learns():
    draw = random.Random(0)
    for size in (5, 20, 100):
        one, other = draw.choices("abc", k=size), draw.choices("abd", [3, 1, 1], k=size)
        assert agreement(one, other)["kappa"] == pytest.approx(cohen_kappa_score(one, other))
    assert agreement("aa", "aa") == {"agreement": 100, "kappa": None}


@pytest.fixture
def options(tmp_path):
    good, poor = write(tmp_path / "good", *AWKWARD), write(tmp_path / "poor", AWKWARD[0], *"vwxyz")
    return "grade", f"source={write(tmp_path / 'source', *'abcdef')}", f"inputs=[{good},{poor}]"


def test_a_workbook_holds_text_and_names_no_system(options, tmp_path, lmsmt, refused):
    lmsmt(*options, f"output={tmp_path / 'sheet.xlsx'}")
    _, *rows = python_calamine.load_workbook(tmp_path / "sheet.xlsx").get_sheet_by_index(0).to_python()
    assert sorted(row[2] for row in rows) == sorted([*AWKWARD, *"vwxyz"]) and "poor" not in str(rows)
    assert [row[1] for row in rows] != sorted(row[1] for row in rows)
    assert "may hold grades" in refused(*options, f"output={tmp_path / 'sheet.xlsx'}")
    assert "no grades" in refused(*options, f"sheets={tmp_path / 'sheet.xlsx'}")


@pytest.mark.parametrize(
    ("separator", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16"), (None, None)]
)
def test_a_filled_sheet_is_read_however_it_was_saved(options, separator, encoding, tmp_path, lmsmt, refused):
    lmsmt(*options, f"output={tmp_path / 'sheet.csv'}")
    with (tmp_path / "sheet.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert all(cell[0] == "\u2060" for row in rows for cell in row[1:3])
    for name, poor in (("one", "Bad "), ("other", "ok")):
        table = [
            header,
            *sorted(
                ([*row[:3], "P" if row[2][1:] in AWKWARD else poor] for row in rows), key=str, reverse=True
            ),
        ]
        if separator:
            with (tmp_path / name).open("w", encoding=encoding, errors="replace", newline="") as file:
                csv.writer(file, delimiter=separator).writerows(table)
        else:
            with xlsxwriter.Workbook(tmp_path / name) as book:
                sheet = book.add_worksheet()
                for number, row in enumerate(table):
                    sheet.write_row(number, 0, row)
    sheets = f"sheets=[{tmp_path / 'one'},{tmp_path / 'other'}]"
    results = json.loads(lmsmt(*options, sheets, "json=true").out)
    good, poor = results["systems"].values()
    assert good["perfect"] == 100 and list(poor.values()) == pytest.approx([12, 200 / 12, 700 / 12, 500 / 12])
    assert results["agreement"][0]["agreement"] == pytest.approx(600 / 11)
    assert "Graders 1 and 2" in lmsmt(*options, sheets).out and "not of this sheet" in refused(
        *options, sheets, "seed=2"
    )
