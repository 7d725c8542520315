"""Reading trees, dependencies and roles."""

import gzip
import random
import re

import pytest

from lmsmt import LmsmtError, read_parses
from lmsmt.corpus.annotations import Annotated
from lmsmt.corpus.syntax.parse import Argument, Parse
from tests.helpers import random_parse, write

PENN = (
    "( (S (NP-SBJ-1 (DT The) (NN cat)) (VP (VBD saw) (NP (-NONE- *T*))"
    " (NP=2 (-LRB- -LRB-) (NNS dogs))) (. .)) )"
)
ROWS = [  # Form, universal tag, tag, head, relation and role.
    ("He", "PRON", "PRP", 2, "nsubj", "A0"),
    ("put", "VERB", "VBD", 0, "root", "_"),
    ("it", "PRON", "PRP", 2, "obj", "A1"),
    ("on", "ADP", "IN", 5, "case", "_"),
    ("ice", "NOUN", "NN", 2, "obl:on", "AM-LOC"),
    (".", "PUNCT", ".", 2, "punct", "_"),
]
LAYOUTS = {
    "conllu": "{0} {1} _ {2} {3} _ {4} {5} _ _",
    "english propositions": "{0} {1} _ {2} {3} _ {4} {5} _ _ {sense} {6}",
    "chinese propositions": "{0} {1} _ {2} {3} _ {4} {5} {flag} {sense} {6}",
    "2009": "{0} {1} _ _ {3} {3} _ _ {4} {4} {5} {5} {flag} {sense} {6}",
}


def columns(layout, rows=ROWS):
    return [
        LAYOUTS[layout]
        .replace(" ", "\t")
        .format(at, *row, flag="_Y"[row[3] == 0], sense="_" if row[3] else "put.01")
        for at, row in enumerate(rows, 1)
    ]


def brackets(parse, row=0):
    """With each phrase's head word after a slash."""
    node, children = parse.nodes[row], [at for at, each in enumerate(parse.nodes) if each.parent == row]
    inside = " ".join(brackets(parse, child) for child in children)
    return f"({node.label}/{parse.words[node.head]} {inside})" if children else parse.words[node.start]


def check_well_formed(parse):
    assert parse.nodes[0][1:3] == (0, len(parse.words)) and parse.nodes[0].parent == -1
    for row, node in enumerate(parse.nodes):
        cuts = [at for each in parse.nodes[row:] if each.parent == row for at in (each.start, each.end)]
        assert node.parent < row and node.start <= node.head < node.end
        assert [node.start, *cuts[1::2]] == [*cuts[::2], node.end] if cuts else node.end == node.start + 1
    for each in parse.arguments:
        assert each.start <= each.head < each.end and not each.start <= each.predicate < each.end


@pytest.mark.parametrize("text", [PENN, PENN.replace(" (", "\n  ("), f"\n(ROOT{PENN[1:]}\n\n"])
def test_penn_trees_lose_their_wrappers_and_traces_and_get_heads(tmp_path, text):
    (parse,) = read_parses(write(tmp_path / "trees", text))
    assert brackets(parse) == "(S/saw (NP/cat The cat) (VP/saw saw (NP/dogs -LRB- dogs)) .)"
    assert parse.arguments == (Argument("NP", 0, 2, 1, 2), Argument("NP", 3, 5, 4, 2))
    assert Annotated.of(["the", "cat", "saw", "(", "dogs", "."], parse).parse == parse


def test_chinese_has_its_own_head_rules(tmp_path):
    path = write(tmp_path / "trees", "(VP (PP (P 在) (LCP (NP (NN 家)) (LC 里))) (VP (VV 吃)))")
    assert brackets(read_parses(path, "zh-TW")[0]) == "(VP/吃 (PP/在 在 (LCP/里 (NP/家 家) 里)) (VP/吃 吃))"


def test_failed_parses_become_flat_and_are_counted(tmp_path, caplog):
    lines = ["a b", "c", "", "d"]
    parses = read_parses(write(tmp_path / "trees", "(())", "", "", "(X d)"), lines=lines)
    assert [bool(each.words) for each in parses] == [
        False,
        False,
        False,
        True,
    ] and "2 of the parses" in caplog.text
    assert brackets(Annotated.of(["a", "b"], parses[0]).parse) == "(X/a a b)"
    assert read_parses(write(tmp_path / "short", "(())", "(())", "(X d)"), lines=lines) == parses


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_of_columns_gives_the_same_tree(tmp_path, layout):
    rows = columns(layout)
    extras = "3-4\tit's" + "\t_" * 8, "3.1\tgone" + "\t_" * 8
    (parse,) = read_parses(
        write(tmp_path / "parses", "# text = x", *rows[:2], extras[0], rows[2], extras[1], *rows[3:])
    )
    assert brackets(parse) == "(S/put He (VP/put put it (PP/ice on ice)) .)"
    roles = ["nsubj", "obj", "obl"] if layout == "conllu" else ["A0", "A1", "AM-LOC"]
    assert parse.arguments == tuple(map(Argument, roles, (0, 2, 3), (1, 3, 5), (0, 2, 4), (1, 1, 1)))


def test_a_crossing_arc_is_lifted(tmp_path):
    heads = {"A": 2, "hearing": 3, "is": 0, "set": 3, "on": 2, "it": 5}
    rows = [(word, "X", "X", head, "dep", "_") for word, head in heads.items()]
    (parse,) = read_parses(write(tmp_path / "parses", *columns("conllu", rows)))
    assert brackets(parse) == "(X/is (X/hearing A hearing) (X/is is set (X/on on it)))"


def test_any_dependencies_and_any_piece_of_them_give_a_well_formed_tree():
    draw = random.Random(0)
    for _ in range(300):
        tokens = draw.choices("abc", k=draw.randint(1, 12))
        whole = Annotated.of(tokens, random_parse(tokens))
        start = draw.randrange(len(tokens))
        piece = whole[start : draw.randint(start + 1, len(tokens))]
        assert piece.parse.words == piece and Parse.from_lists(whole.parse.to_lists()) == whole.parse
        check_well_formed(whole.parse)
        check_well_formed(piece.parse)


def test_a_very_deep_tree_is_read(tmp_path):
    (parse,) = read_parses(write(tmp_path / "trees", "(S (X a) " * 3000 + ")" * 3000))
    assert len(parse.words) == 3000


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        (["(S (X a))", "(S (X b)"], "line 2: this tree is never closed"),
        (["(S (X a)))"], r"line 1: '\)' has no place"),
        (["(S (X a b))"], "line 1: 'b' has no place"),
        (["(S a (X b))"], "line 1: 'a' has no tag"),
        (["(S (X a))"] * 3, "3 parses but its text has 2 lines"),
        (["a b"], "line 1: word 1 of this sentence should start"),
        (["", *columns("conllu") * 2], "line 2: word 7 .* blank line"),
        (columns("conllu")[:3] + columns("conllu")[3:4], "line 1: word 4 of this sentence has the head '5'"),
        (columns("conllu", [("a", "X", "X", 2, "x", "_"), ("b", "X", "X", 1, "x", "_")]), "line 1: .* cycle"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, lines, complaint):
    with pytest.raises(LmsmtError, match=complaint):
        read_parses(write(tmp_path / "parses", *lines), lines=["a", "b"])


def test_a_parse_of_other_words_is_refused_with_its_line(tmp_path):
    _, parse = read_parses(write(tmp_path / "trees", "(X a)", "(S (X a) (X b))"))
    with pytest.raises(LmsmtError, match="line 2: word 2 of the parse is 'b', but the text has nothing"):
        Annotated.of(["a"], parse)


@pytest.mark.slow
def test_every_treebank_is_read_whole(data):
    paths = sorted(path for path in (data / "treebanks").rglob("*") if path.is_file())
    total = 0
    for path in paths:
        text = (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode()
        parses = read_parses(path, "zh" if path.name.startswith("zh") else "en")
        assert len(parses) == len(re.findall(r"^(?:1\t|\(ROOT)", text, re.MULTILINE))
        words = r"\([^() \n]+[ \n]+[^() \n]+\)" if path.suffix == ".ptb" else r"^\d+\t"
        assert sum(len(each.words) for each in parses) == len(re.findall(words, text, re.MULTILINE))
        roles = {each.role for parse in parses for each in parse.arguments}
        assert bool(roles & {"A0", "ARG0"}) == ("-up-" in path.name) and roles
        for parse in parses[::10]:
            check_well_formed(parse)
        total += len(parses)
    assert (len(paths), total) == (43, 8177)
