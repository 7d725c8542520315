"""Marks that come in pairs, markers, numbers and spacing, in systems that are trained on raw text."""

import json
import random
import re

import pytest

from lmsmt import System
from lmsmt.corpus.mapping.balancing import Balancer
from lmsmt.corpus.raw.markup import markup_spans
from lmsmt.corpus.raw.tokens import PAIRED, Kind
from tests.corpus.test_raw_text import assert_round_trip, trained
from tests.helpers import write
from tests.system.test_raw_systems import PAIRS, train

WORDS = ["Koch", "malt", "Brot", "Hut", "Katze"]
ENCLOSURES = [
    "(…)", "[…]", "„…“", '"…"', "**…**", "*…*", "_…_", "~~…~~", "[…](https://a.example/b_(c))", "<i>…</i>",
    '![…](a.png "T")', "{n, plural, =0 {…} one {# …} other {…}}", "{ $n -> [one] … *[other] … }",
]  # fmt: skip


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    return train(tmp_path_factory.mktemp("marked"), PAIRS)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("Der Koch malt **einen Hut**.", "The cook paints **a hat**."),
        ("[Die Katze](../a.md) sucht _das Kind_.", "[The cat](../a.md) seeks _the child_."),
        ("Der Koch malt `das Kind`.", "The cook paints `das Kind`."),
        (
            "Der Koch malt {n, plural, one {einen Hut} other {# Hüte}}.",
            "The cook paints {n, plural, one {a hat} other {# hats}}.",
        ),
        (
            "{g, select, f {Die Katze} other {Der Koch}} malt Brot.",
            "{g, select, f {The cat} other {The cook}} paints bread.",
        ),
        (
            "{ $n -> [one] Der Koch malt Brot. *[other] Das Kind malt Brot. }",
            "{ $n -> [one] The cook paints bread. *[other] The child paints bread. }",
        ),
        ("Die Kat\xadze su\xadcht Brot.", "The cat seeks bread."),
        ("\u200eDer Koch malt \u2068einen Hut\u2069.", "The cook paints a hat."),
    ],
)
def test_marked_text(system, line, expected):
    assert system.translate([line]) == [expected]


@pytest.mark.parametrize(
    "span",
    [
        "{ $file }",
        "{ -long-name }",
        "{ NUMBER($n) }",
        '{ DATETIME($d, month: "long") }',
        "{n, number}",
        "{d, date, short}",
    ],
)
def test_an_argument_comes_out_whole(system, span):
    assert system.translate([f"Der Koch malt {span}"]) == [f"The cook paints {span}"]


@pytest.mark.parametrize(
    "marker", ["- ", "* ", "• ", "## ", "> ", "12. ", "1) ", "(a) ", "> - [x] ", "{\\an8}"]
)
def test_a_marker_stays_and_changes_nothing(system, marker):
    lines = ["Die Katze sucht Brot.", "Das Kind"]
    assert system.translate([marker + line for line in lines]) == [
        marker + each for each in system.translate(lines)
    ]


def test_a_german_ordinal_is_no_marker(system):
    assert Kind.MARKER not in {token.kind for token in system.words_of("3. Koch malt Brot.").raw}


def random_line(draw, depth, kinds):
    """Words with numbers, which are copied and so show what each pair encloses."""
    parts = []
    for _ in range(draw.randint(1, 2)):
        if depth and draw.random() < 0.7:
            first, *rest = (kind := draw.choice(kinds)).split("…")
            inner = [each for each in kinds if each != kind and not {*each} & {*kind} & set('*"')]
            parts.append(first + "".join(random_line(draw, depth - 1, inner) + each for each in rest))
        else:
            parts.append(f"{draw.choice(WORDS)} {draw.randrange(10_000, 100_000)}")
    return f"{draw.choice(WORDS)} {' '.join(parts)} {draw.choice(WORDS)}"


def test_under_any_weights_pairs_enclose_what_they_did(system):
    draw, scan = random.Random(0), system.source_tokenizer.scan

    def enclosed(text):
        """For each number, the marks that are open at its place, by a plain stack."""
        found, pending = {}, []
        for token in scan(text):
            if token.kind == Kind.MIDDLE:
                pending[-1] += token.text
            elif token.kind == Kind.CLOSING or token.text in ")]“" or pending[-1:] == [token.text] == ['"']:
                pending.pop()
            elif token.kind == Kind.OPENING or token.text in '([„"':
                pending.append(token.text)
            elif token.kind == Kind.NUMBER:
                found[token.text] = tuple(pending)
        assert not pending
        return found

    lines = [random_line(draw, 2, ENCLOSURES) for _ in range(40)]
    assert sum(token.kind in PAIRED for line in lines for token in scan(line)) > 100
    for line, entries in zip(lines, system.nbest(lines, 20), strict=True):
        assert [enclosed(system.text(each)) for each in entries] == [enclosed(line)] * len(entries)


def test_any_soup_of_marks_is_scanned_without_loss_and_nests():
    draw, tokenizer = random.Random(0), trained()
    scraps = [
        *"*_~`[](){}#! ab",
        "**",
        "](a)",
        "{n, plural, one {",
        "} other {",
        "}}",
        "{$n -> [a]",
        "*[b]",
        "<b>",
    ]
    lines = [" ".join("".join(draw.choices(scraps, k=draw.randint(1, 14))).split()) for _ in range(3000)]
    assert_round_trip(tokenizer, lines)
    for line in lines:
        depth = end = 0
        for span in markup_spans(line):
            depth += (span.kind == Kind.OPENING) - (span.kind == Kind.CLOSING)
            assert depth >= (span.kind == Kind.MIDDLE) and end <= span.start < span.end
            end = span.end
        assert depth == 0


@pytest.mark.parametrize(
    "line", ["use `a' or `b'", "*.txt and *.c", "2*3*4", "__init__", "_Open _File", "[a][b]", "%*s %.*s"]
)
def test_what_only_looks_like_markdown_is_none(line):
    assert markup_spans(line) == []


@pytest.mark.parametrize(
    ("source", "translation", "links", "expected"),
    [
        ("a (b c) d", "w (x y z", "0-0 1-1 2-3 3-2 5-4", "w (x y) z"),
        ("a 「b」", "w x” z", "0-0 2-1 3-2", "w “x” z"),
        ("a b", "w (x y", "0-0 1-2", "w x y"),
        ("a b", 'w "x" (y ).)', "0-0", 'w "x" (y ).'),
        ("a b", 'w "x" (y (, z', "0-0", 'w "x" y, z'),
        ("a (b)", "w (x (y) z", "1-1 2-2 3-5", "w (x y) z"),
        ("(a)", '(w" x', "0-0 1-1 2-2", "(w) x"),
        ("a b", "the dogs' x", "0-1 1-3", "the dogs' x"),
        ("a :) b", "w) x", "0-0 2-1", "w) x"),
    ],
)
def test_a_mark_gets_its_partner_or_goes(source, translation, links, expected):
    tokenizer, links = trained(), [tuple(map(int, each.split("-"))) for each in links.split()]
    restored = Balancer(tokenizer.scan(source), tokenizer.spacing, {"“"})(tokenizer.scan(translation), links)
    assert tokenizer.text_of(restored.tokens) == expected


def test_links_and_trees_follow_the_marks_that_are_added_or_dropped(tmp_path):
    glossed = [(f"{source[:-1]} gern.", f"{target[:-1]} (gladly).") for source, target in PAIRS[::3]]
    quoted = [
        (source.replace("Brot", "„Brot“"), target.replace("bread", 'bread"')) for source, target in PAIRS
    ]
    system, draw = train(tmp_path, glossed + quoted), random.Random(0)
    lines = [" ".join(draw.choices([*WORDS, "gern", "„Brot“", "(Hut)"], k=4)) for _ in range(30)]
    changed = 0
    for line, entries in zip(lines, system.nbest(lines, 20), strict=True):
        for entry in entries:
            text = system.text(entry)
            assert text.count("(") == text.count(")") and len(re.findall('["„“”]', text)) % 2 == 0, text
            assert entry.tree.target == entry.words and all(j < len(entry.words) for _, j in entry.links)
            assert entry.tree.source == tuple(system.tokenize(line))
            changed += entry.features["word_count"] != [len(entry.words)]
    assert changed > 20


def numbers(tmp_path, languages, pairs, lines):
    system = train(
        tmp_path, [(f"x {source} y", f"v {target} w") for source, target in pairs], languages=languages
    )
    return [each[2:-2] for each in system.translate([f"x {line} y" for line in lines])]


def test_numbers_are_grouped_as_the_corpus_groups_them(tmp_path):
    pairs = [("12,000", "12\u202f000"), ("3,500", "3\u202f500"), ("1.5", "1,5"), ("7,100", "7.100")]
    found = numbers(tmp_path, ("en", "fr"), pairs, ["180,000", "1,250.75", "1.2.3", "1,5"])
    assert found == ["180\u202f000", "1\u202f250,75", "1.2.3", "1,5"]


def test_no_number_is_half_converted(tmp_path):
    found = numbers(
        tmp_path, ("fa", "en"), [("۱۲", "12"), ("۴۵", "45")], ["۳٫۵", "۱۸۰٬۰۰۰", "۱۸۰،۰۰۰", "١٢٣"]
    )
    assert found == ["3.5", "180,000", "180,000", "123"]


def test_one_typo_teaches_no_number_and_no_spacing(tmp_path):
    assert numbers(tmp_path, ("es-MX", "en"), [("1.5", "1,5"), ("12", "12"), ("7", "７")], ["2.5", "7"]) == [
        "2.5",
        "7",
    ]
    asked = [(f"{source[:-1]}?", f"{target[:-1]}?") for source, target in PAIRS[::4]]
    typo = ("Der Koch malt Brot? Die Katze malt Brot.", "The cook paints bread?The cat paints bread.")
    system = train(tmp_path, [*PAIRS, *asked, typo])
    assert system.translate(["Das Kind sucht Brot? Der Koch malt Brot."]) == [
        "The child seeks bread? The cook paints bread."
    ]


def test_the_point_of_a_version_stays(tmp_path):
    pairs = [(target, source) for source, target in PAIRS] + [
        (f"see part {n}.1", f"siehe Teil {n}.1") for n in "12"
    ]
    system = train(tmp_path, pairs, languages=("en", "de"))
    expected = {
        "version 3.11": "3.11",
        "Python 3.12": "3.12",
        "part 4.2": "4.2",
        "6.5 litres": "6,5",
        "EUR 3.50": "3,50",
    }
    for text, found in zip(
        expected, system.translate([f"The cook finds {each}" for each in expected]), strict=True
    ):
        assert expected[text] in found.split()


def test_two_numbers_never_fuse_among_characters(tmp_path):
    system = train(tmp_path, PAIRS[::9], "data.tokenizer=characters")
    (entries,) = system.nbest(["10:30 2024-05-01"], 20)
    assert len(entries) > 1 and all(
        {"10:30", "2024-05-01"} <= {*re.findall(r"[\d:-]+", system.text(each))} for each in entries
    )


@pytest.mark.parametrize(
    "options",
    [(), ("recipe=network", "features.left_to_right.training.epochs=1", "features.left_to_right.hidden=8")],
)
def test_forced_terms_match_words_and_capitals(tmp_path, options):
    terms = write(
        tmp_path / "terms", "German\tEnglish", "US\tUSA", "Hut Brot\tpie", "%s Hut\tcap", "%d Hut\t%d fez"
    )
    system = train(
        tmp_path, PAIRS, *options, f"features.glossary.path={terms}", "features.glossary.force=true"
    )
    found = system.translate(
        ["malt US", "malt us", "malt hut Brot", "malt Hutbrot", "malt %s Hut", "malt %d Hut"]
    )
    assert ["USA" in each for each in found[:2]] == ["pie" in each for each in found[2:4]] == [True, False]
    assert "%s" in found[4] and "cap" not in found[4] and "%d fez" in found[5]
    # A glossary of format 2 does not know how its terms were written, and matches them as it always did.
    (stored,) = (tmp_path / "out").rglob("terms.json")
    stored.write_text(
        json.dumps({key: [each[:2] for each in own] for key, own in json.loads(stored.read_text()).items()})
    )
    assert "USA" in System.load(tmp_path / "out").translate(["malt us"])[0]
