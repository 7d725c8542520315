"""The quick ways through raw text and long lists give what the plain ones give."""

import random
import re
from itertools import filterfalse, pairwise

import pytest
import torch

from lmsmt.base.io.escaping import escape, escaped_line
from lmsmt.base.io.text import tidy
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.bitext import CleaningConfig, ParallelText, bitext_of, clean
from lmsmt.corpus.mapping import TextMapping, training
from lmsmt.corpus.numbering import Numbering
from lmsmt.corpus.raw import memory
from lmsmt.corpus.raw.markup import markup_spans
from lmsmt.corpus.raw.patterns import token_pattern
from lmsmt.corpus.raw.scanning import ProtectionConfig, Scanner
from lmsmt.corpus.raw.scripts import is_foreign
from lmsmt.corpus.raw.spacing import Spacing
from lmsmt.corpus.raw.tokens import MARKS, Kind, Token
from lmsmt.corpus.tokenizers import ReversibleTokenizer
from lmsmt.corpus.vocabulary import Vocabulary
from lmsmt.search.forest.nbest_file import format_features
from lmsmt.search.forest.reading import sorted_links

WORDS = "a Ab www mailto C é Ж 1 000 1382 １２ 猫 が ラー 々 ก 한 %s <b>"
SIGNS = ".,;:()\"'-/@#+_%、。（）「」・，：\u3099\u0301\u200d\ufe0f\u20e3\u3000"
SCRAPS = [*WORDS.split(), *SIGNS, *"..,,。、     "]


def random_lines(count, scraps=SCRAPS, longest=9):
    draw = random.Random(0)
    return ["".join(draw.choices(scraps, k=draw.randint(0, longest))) for _ in range(count)]


def test_common_tokens_are_cut_as_the_whole_pattern_cuts_them():
    scanner, pattern = Scanner(ProtectionConfig()), token_pattern(protect=True)
    for line in filterfalse(markup_spans, map(str.rstrip, random_lines(6000))):
        expected = [(each[each.lastgroup], each.lastgroup, each["gap"]) for each in pattern.finditer(line)]
        assert scanner(line) == expected


@pytest.mark.parametrize("script", ["LATIN", "CJK"])
def test_no_foreign_word_is_overlooked(script):
    scanner = Scanner(ProtectionConfig(), frozenset({script}))
    for line in random_lines(500):
        words = [text for text, kind, _ in scanner(line) if kind == Kind.WORD]
        assert not any(is_foreign(word, scanner.scripts) for word in words)


def test_spacing_is_learnt_and_marked_gap_by_gap():
    draw = random.Random(0)
    texts = {"a": Kind.WORD, "猫": Kind.WORD, "7": Kind.NUMBER, "(": Kind.SYMBOL, ",": Kind.SYMBOL}
    gaps = {"a": ["", " ", " ", " "], "7": ["", " "], "(": ["", " "], "猫": ["", "", "", " "], ",": [""]}
    lines = [
        [Token(text, texts[text], draw.choice(gaps[text])) for text in draw.choices(list(texts), k=6)]
        for _ in range(200)
    ]
    spacing, pairs = Spacing.train(lines, False), [pair for tokens in lines for pair in pairwise(tokens)]

    def share(lefts, rights, usually=True):
        joined = [not right.gap for left, right in pairs if left.text in lefts and right.text in rights]
        return round((sum(joined) + usually) / (len(joined) + 1), 2)

    assert sorted(spacing.joins_left.values()) == sorted(
        [share("a猫7", "(", False), share("a猫7", ","), share("猫", "猫"), share("a7", "猫")]
    )
    assert spacing.joins_right["("] == share("(", "a猫7")
    for left, right in pairs:
        marks = sum(map("".join(spacing.write([left, right])).count, MARKS))
        assert marks == (right.gap != spacing.usual_gap(left.text, right.text))


def test_a_full_cache_is_emptied(monkeypatch):
    monkeypatch.setattr(memory, "_MOST_RESULTS", 2)
    asked = []
    double = memory.remembered(lambda text: asked.append(text) or 2 * text)
    assert "".join(map(double, "abacca")) == "aabbaaccccaa"
    assert "".join(asked) == "abca"


@pytest.mark.parametrize("known", [None, Vocabulary(["z", "c"])])
def test_words_numbered_in_parts_are_ordered_by_their_frequency(known):
    sentences, whole = random_lines(30, "abcdefghijklmnopqrstuvwxy", 4), Numbering()
    for start in range(0, 30, 7):
        whole.extend(Numbering(sentences[start : start + 7]))
    ids, vocabulary = whole.encoded(known)
    expected = Vocabulary.from_sentences(sentences)
    assert vocabulary.words == (known.extended(expected) if known else expected).words
    assert vocabulary.decode(ids) == list(map(list, sentences))


def test_a_corpus_is_the_same_in_parts_and_with_workers(tmp_path, monkeypatch):
    scraps = [f"{each} " for each in ["a", "The", "b", ",", ".", "1", "2", "7,5", "7.5", "2020", "%s", "x_y"]]
    lines = list(map(tidy, random_lines(300, scraps)))
    text, cleaning = ParallelText(lines[:150], [lines[150:]]), CleaningConfig(max_length=8, max_ratio=3)

    def trained(name, workers):
        (tmp_path / name).mkdir()
        untrained = TextMapping(ReversibleTokenizer("de"), ReversibleTokenizer("en"))
        return training.train_mapping(untrained, text, 100, tmp_path / name, workers)

    whole = trained("whole", 1)
    pairs = list(map(whole.pair, text.source, text.target))
    kept, skipped = clean([each.source for each in pairs], [each.target for each in pairs], cleaning)
    monkeypatch.setattr(training, "_LINES_PER_JOB", 40)
    mapping = trained("parts", 2)
    assert mapping.copying == whole.copying and mapping.target.casing == whole.target.casing
    usable = training.usable_pairs(mapping, text, cleaning, 2)
    bitext, words = bitext_of(usable.source, usable.target)
    assert torch.cat(usable.lines).tolist() == kept and usable.skipped == skipped
    assert words.source.decode(bitext.source) == [pairs[row].source for row in kept]
    assert words.target.decode(bitext.target) == [pairs[row].target for row in kept]
    assert sorted_links(Ragged.concatenate(usable.copies)) == [pairs[row].copies for row in kept]


def test_tidy_lines_have_single_spaces():
    gaps = " \t\n\r\v\f\x1c\x1d\x1e\x85\u2028\u2029"
    for line in random_lines(2000, [*gaps, *"aaaa猫猫    \ufeff\u3000"], 5):
        assert tidy(line) == " ".join(filter(None, re.split(f"[{gaps}]", line.replace("\ufeff", ""))))


def test_a_line_is_escaped_token_by_token():
    for line in random_lines(300, ["a", " ", " ", "|", "<s>", "&", "&#124;"], 5):
        assert escaped_line(line.split(" ")) == " ".join(map(escape, line.split(" ")))


def test_features_of_any_name_and_size_are_formatted():
    assert format_features({"5%": [1 / 3, -0.0], "none": [], "b": [2]}) == "5%= 0.3333333 -0 none=  b= 2"
    assert format_features({"5%": [1e-9], "none": [1 / 3], "b": [2]}, 2) == "5%= 1e-09 none= 0.33 b= 2"


@pytest.mark.parametrize("entries", [0, 2, 50])  # Only many entries share their links.
def test_links_are_sorted_in_lists_of_any_size(entries):
    draw, possible = random.Random(0), [(source, target) for source in range(4) for target in range(7)]
    links = [draw.sample(possible, draw.randint(0, 5)) for _ in range(entries)]
    assert sorted_links(Ragged.from_lists(links, columns=2)) == list(map(sorted, links))
