"""The reversible tokenisers: the round trip, protected spans, sentences and case."""

import random
from itertools import pairwise

import pytest

from lmsmt.base.io.text import normalize, read_lines, split_tokens
from lmsmt.corpus.raw.casing import Casing
from lmsmt.corpus.raw.scanning import ProtectionConfig
from lmsmt.corpus.raw.tokens import SPANS, Kind
from lmsmt.corpus.readers.formats import read_pairs
from lmsmt.corpus.readers.request import Request
from lmsmt.corpus.tokenizers import Tokenizer, new_tokenizer

KINDS = ["reversible", "sentencepiece"]
ENGLISH = ["The dog isn't here, Dr. Lee.", 'We saw the dog (a "big" one).', "Ask Dr. Kim and the cat!"] * 3
WORDS = """the Dog isn't l’été col·lecció İstanbul STRASSE ß ǆ зв'язок Ελλάς می‌خواهم צה"ל हिन्दी 한국어
猫が ラーメン 我们 สวัสดี ភាសា မြန်မာ བོད་ １２３ ٣٫٥ 1,250.75 10:30 %s %2$d {n} ${x} &lt; --all -v <b> </b> <br/>
https://a.example/b?c=1 me@a.example /etc/a.conf 👩🏽‍🚀 🇳🇴 ￭ ▁ ␣ ⟪ ⟪number⟫ ⟪U+0020⟫ ||| <unk>"""
SCRAPS = [*WORDS.split(), *"\u0301\u200d\u00a0\u3000\u202f\x01.,;:!?…。、「」«»„“”\"'()[]-–/\\%$<>"]


def trained(kind="reversible", lines=ENGLISH, language="en", **protection):
    tokenizer = new_tokenizer(kind, language, ProtectionConfig(**protection))
    tokenizer.train(lines, 2000 if len(lines) < 1000 else 8000)
    return tokenizer


def assert_round_trip(tokenizer, lines):
    for line in lines:
        tokens = tokenizer.tokenize(line)
        assert split_tokens(" ".join(tokens)) == tokens
        assert tokenizer.detokenize(tokens) == line


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("enabled", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_any_line_comes_back_from_a_stored_tokeniser(kind, enabled, seed, tmp_path):
    draw = random.Random(seed)
    lines = [
        normalize(
            "".join(scrap + draw.choice(["", " "]) for scrap in draw.choices(SCRAPS, k=draw.randint(0, 9)))
        )
        for _ in range(400)
    ]
    tokenizer = trained(kind, lines[:100], enabled=enabled)
    tokenizer.save(tmp_path)
    stored = Tokenizer.load(tmp_path)
    assert_round_trip(stored, lines)
    assert list(map(stored.tokenize, lines)) == list(map(tokenizer.tokenize, lines))


def test_real_text_comes_back(data):
    messages = read_pairs(Request(data / "messages" / "en-de.tsv.gz", ("en", "de")))[::5]
    kyoto = [read_lines(path) for side in ("ja", "en") for path in (data / "kyoto").glob(f"dev.{side}*")]
    assert len(kyoto) == 2
    for lines in [*zip(*messages, strict=True), *kyoto]:
        assert_round_trip(trained(lines=lines[::2]), lines)


def test_only_unusual_spacing_is_marked():
    tokenize = trained().tokenize
    assert tokenize("The dog isn't here, Lee.") == ["The", "dog", "isn", "'t", "here", ",", "Lee", "."]
    assert tokenize("dog , cat,dog") == ["dog", "▁,", "cat", ",￭", "dog"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("expected", "spans"),
    [
        (Kind.NUMBER, ["7", "1,250.75", "10:30", "2031-04-05", "1.2.3", "-4", "1 000 000", "１８６８"]),
        (Kind.ADDRESS, ["https://a.example/b_(c)?d=1&e=%20", "first.last@a.example", "~/a/b.c", "C:\\a\\b"]),
        (Kind.FLAG, ["--dry-run", "-v"]),
        (Kind.PLACEHOLDER, ["%s", "%-5.2lf", "%1$d", "%(n)s", "{name}", "{}", "{{ a }}", "${x}", "&amp;"]),
        (Kind.TAG, ["<br/>", '<img src="a b.png">']),
        (Kind.EMOJI, ["👍🏽", "👩‍👩‍👧", "🇳🇴"]),
        (Kind.NAME, ["iPhone", "a_b.txt", "C++", "H2O", "Москва", "Новая Земля"]),
    ],
)
def test_a_span_is_one_token(kind, expected, spans):
    tokenizer = trained(kind)
    for span in spans:
        for line in (span, f"We saw {span}, here.", f"We saw ({span})."):
            assert [each[:2] for each in tokenizer.scan(line) if each.kind in SPANS] == [(span, expected)]


def test_patterns_come_first_and_protection_can_be_turned_off():
    scan = trained(patterns=(r"ticket \d+", r"\d+ of")).scan
    assert [each.text for each in scan("See ticket 12 of 30.")] == ["See", "ticket 12", "of", "30", "."]
    assert trained(enabled=False).tokenize("See %s") == ["See", "%￭", "s"]


def test_a_hostile_line_is_scanned_whole():
    lines = [unit * 3000 for unit in ("a.", "<a ", "%", "/a", "a@", "1,", "{", "a-", "A1")]
    assert_round_trip(trained(), [line.strip() for line in lines])


@pytest.mark.parametrize(
    "sentences",
    [
        ["We saw it.", "Ask Dr. Kim!", "Why?"],
        ["J. Lee came 3. and left (He ran. Fast)."],
        ['He said "Go."', "We went."],
        ["猫がいる。", "「来い。」と言った。"],
        ["<p>", "One.", "Two.", "</p>"],
    ],
)
def test_a_line_is_cut_between_its_sentences(sentences):
    tokenizer = trained()
    tokens = tokenizer.scan(" ".join(sentences))
    cuts = [0, *tokenizer.sentences.starts(tokens), len(tokens)]
    found = ["".join(each.gap + each.text for each in tokens[a:b]) for a, b in pairwise(cuts)]
    assert list(map(str.strip, found)) == sentences


@pytest.mark.parametrize(
    ("language", "word", "capitalized", "upper"),
    [
        ("tr", "istek", "İstek", "İSTEK"),
        ("tr", "ılık", "Ilık", "ILIK"),
        ("en", "isle", "Isle", "ISLE"),
        ("nl", "ijs", "IJs", "IJS"),
        ("el", "ώρα", "Ώρα", "ΩΡΑ"),
        ("en", "eBay", "eBay", "EBAY"),
    ],
)
def test_capitals_obey_the_language(language, word, capitalized, upper):
    casing = Casing(language)
    assert (casing.capitalized(word), casing.upper(word)) == (capitalized, upper)
    assert casing.uncapitalized(capitalized) == word
