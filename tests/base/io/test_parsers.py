"""Properties of the parsers: they read back what was written, and refuse what they cannot read."""

import random
import re

import pytest
import torch

from lmsmt import read_parses
from lmsmt.base.io.text import normalize, read_lines
from lmsmt.cli.moses.ini import read_moses_ini
from lmsmt.corpus.syntax.conll import format_sentence
from lmsmt.corpus.syntax.dependencies import ROOT, Word, to_parse
from lmsmt.detection.labels import format_tags, read_tags
from lmsmt.rescoring.companions import read_weights
from lmsmt.search.forest.nbest_file import format_features
from lmsmt.tables.align.links import format_links, read_links
from lmsmt.tables.phrases.moses_table import read_moses_table
from lmsmt.tables.phrases.moses_writer import write_moses_table
from lmsmt.tables.phrases.scoring import PhraseConfig, build_phrase_table
from tests.helpers import AWKWARD, aligned, random_pairs, write
from tests.parsers import FILE, PARSERS, read_or_refuse

NASTY = [
    "",
    " ",
    "\n",
    "\t",
    "0",
    "-1",
    "nan",
    "1e99",
    "9" * 5000,
    "²",
    "٣",
    "(",
    ")",
    "|||",
    "=",
    "null",
    "[]",
    "{}",
]
SLOW = {"recipe", "options", "sweep"}


@pytest.mark.parametrize("name", PARSERS)
def test_a_mangled_file_is_read_or_refused(tmp_path, name):
    read, sample = PARSERS[name]
    read(write(tmp_path / FILE, sample.removesuffix("\n")))
    draw = random.Random(0)
    for _ in range(15 if name in SLOW else 400):
        pieces = re.findall(r"[\w.]+|\W", sample)
        for _ in range(draw.randint(1, 3)):
            pieces[draw.randrange(len(pieces))] = draw.choice(draw.choice([NASTY, pieces]))
        read_or_refuse(name, "".join(pieces).encode(), tmp_path)


def test_any_text_keeps_its_lines_and_is_normalised_once_and_for_all(tmp_path):
    draw = random.Random(0)
    lines = [
        "".join(draw.choices("ae\u0301 \t\r\f\x85\u2028\ufeff\u00a0", k=draw.randrange(8)))
        for _ in range(2000)
    ]
    read = read_lines(write(tmp_path / "text", "first", *lines))[1:]
    assert len(read) == len(lines) and read == list(map(normalize, read))
    assert [each.count("a") + each.count("á") for each in read] == [line.count("a") for line in lines]


def test_links_tags_and_weights_come_back(tmp_path):
    draw = random.Random(0)
    links = [pair[2] for pair in random_pairs(0, 200)]
    assert read_links(write(tmp_path / "links", *map(format_links, links))) == links
    labels = [[draw.random() < 0.3 for _ in range(draw.randrange(5))] for _ in range(200)]
    assert read_tags(write(tmp_path / "tags", *map(format_tags, labels)), labels) == labels
    weights = {
        f"f-{n}": [draw.gauss(0, 10 ** draw.randint(-9, 9)) for _ in range(1 + n % 3)] for n in range(50)
    }
    lines = [format_features({name: values}, digits=17) for name, values in weights.items()]
    assert read_weights(write(tmp_path / "weights", *lines)) == weights
    ini = write(tmp_path / "ini", "[weight]", *lines, "[feature]", *(f"Kind name={name}" for name in weights))
    assert {each.name: each.weights for each in read_moses_ini(ini).features} == weights


def test_trees_come_back_however_they_are_laid_out(tmp_path):
    draw = random.Random(0)

    def tree(start, end):
        """Its brackets, and its nodes from the top."""
        label, gap = draw.choice("ABC"), draw.choice([" ", "\n  ", "\t"])
        if end - start == 1:
            return f"({label}{gap}w{start})", [(label, start, end)]
        cuts = [
            start,
            *sorted(draw.sample(range(start + 1, end), draw.randint(1, min(3, end - start - 1)))),
            end,
        ]
        texts, nodes = zip(*map(tree, cuts, cuts[1:]), strict=True)
        return f"({label}{gap}{gap.join(texts)})", [
            (label, start, end),
            *(node for own in nodes for node in own),
        ]

    texts, nodes = zip(*(tree(0, draw.randint(1, 12)) for _ in range(200)), strict=True)
    parses = read_parses(write(tmp_path / "trees", *texts))
    assert [[node[:3] for node in parse.nodes] for parse in parses] == list(nodes)


def test_dependencies_come_back(tmp_path):
    draw, sentences = random.Random(0), []
    for _ in range(200):
        order = draw.sample(range(size := draw.randint(1, 9)), size)
        heads = {at: draw.choice(order[:rank] or [ROOT]) for rank, at in enumerate(order)}
        forms = draw.choices([*AWKWARD, "#", "_", "1-2"], k=size)
        sentences.append([Word(form, "VB", "VERB", heads[at], "obj") for at, form in enumerate(forms)])
    path = write(tmp_path / "parses", *map(format_sentence, range(200), sentences))
    assert read_parses(path) == [to_parse(words, None, "") for words in sentences]


def test_a_phrase_table_of_awkward_tokens_comes_back(tmp_path):
    spelling = dict(zip("abcdeVWXYZ", AWKWARD, strict=True))
    pairs = [
        ([spelling[w] for w in s], [spelling[w] for w in t], links) for s, t, links in random_pairs(0, 50)
    ]
    corpus, words = aligned(pairs)
    table = build_phrase_table(corpus, PhraseConfig())
    write_moses_table(tmp_path / "table", table, words)
    read, new_words = read_moses_table(tmp_path / "table")

    def entries(sources, translations, words):
        columns = (
            words.source.decode(sources),
            words.target.decode(translations.words),
            translations.links.tolist(),
        )
        return sorted(zip(*columns, translations.count.tolist(), strict=True))

    sources = table.sources[torch.repeat_interleave(table.offsets.diff())]
    assert entries(read.sources, read.translations, new_words) == entries(sources, table.translations, words)
