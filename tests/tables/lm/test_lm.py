import math
import random

import pytest
import torch

from lmsmt import LmsmtError
from lmsmt.base.io.escaping import escape
from lmsmt.base.io.text import read_lines
from lmsmt.base.tensors import Ragged
from lmsmt.tables.lm import fragments
from lmsmt.tables.lm.arpa import LOG_10, read_arpa, write_arpa
from lmsmt.tables.lm.kneser_ney import estimate
from lmsmt.tables.lm.model import NgramModel
from tests.helpers import write

WORDS = ["a", "b", "c", "d", "<s>", "|||", "<unk>", "&amp;"]

# It has no <unk>, gaps among the back-offs, and neither "b c" nor "c a" for the trigrams that end so.
PRUNED = """
\\data\\
ngram 1=5
ngram 2=7
ngram 3=3

\\1-grams:
-99\t<s>\t-0.4
-0.9\t</s>
-0.5\ta\t-0.3
-0.7\tb
-0.8\tc\t-0.2

\\2-grams:
-0.2\t<s> a\t-0.1
-0.3\ta b\t-0.25
-0.6\ta c
-0.7\ta a
-0.8\tb b\t-0.1
-0.9\tc c
-0.4\tb </s>

\\3-grams:
-0.1\ta b c
-0.15\t<s> a b
-0.35\ta c a

\\end\\"""


def text(seed, count, words=WORDS):
    draw = random.Random(seed)
    return [draw.choices(words, range(len(words), 0, -1), k=draw.randint(1, 9)) for _ in range(count)]


def assert_equals_kenlm(model, path, sentences):
    oracle = pytest.importorskip("kenlm").Model(str(path))
    expected = [
        score for words in sentences for score, *_ in oracle.full_scores(" ".join(map(escape, words)))
    ]
    found = model.word_scores(model.vocabulary.encode(sentences)).values / LOG_10
    torch.testing.assert_close(found, torch.tensor(expected), atol=1e-4, rtol=0)


def assert_fragments_add_up(model, sentences):
    """Cut sentences into four, and join the parts in three different orders."""
    draw = random.Random(0)
    sentences = [words for words in sentences if len(words) >= 4]
    cuts = [[0, *sorted(draw.sample(range(1, len(words)), 3)), len(words)] for words in sentences]
    parts = [
        fragments.score_fragments(
            model,
            model.vocabulary.encode(
                [words[at[n] : at[n + 1]] for words, at in zip(sentences, cuts, strict=True)]
            ),
        )
        for n in range(4)
    ]

    def join(first, second):
        gain, state = fragments.join_fragments(model, first[1], second[1])
        return first[0] + second[0] + gain, state

    a, b, c, d = parts
    whole = model.vocabulary.encode(sentences)
    for score, state in (
        join(join(join(a, b), c), d),
        join(a, join(b, join(c, d))),
        join(join(a, b), join(c, d)),
    ):
        assert all(map(torch.equal, state.columns(), fragments.score_fragments(model, whole)[1].columns()))
        opening, state = fragments.begin_sentence(model, state)
        assert not fragments.begin_sentence(model, state)[0].any()
        closing, state = fragments.end_sentence(model, state)
        assert not fragments.end_sentence(model, state)[0].any()
        total = score + opening + closing + fragments.marker_gains(model)
        torch.testing.assert_close(total, model(whole), atol=1e-3, rtol=0)


@pytest.mark.parametrize("order", [2, 3, 5])
def test_written_models_score_as_in_kenlm(order, tmp_path):
    NgramModel.build(estimate(text(0, 300), order)).save(tmp_path)
    model = NgramModel.load(tmp_path)
    write_arpa(tmp_path / "lm.arpa", model.to_backoff_model())
    sentences = [*text(1, 200, [*WORDS, "unseen"]), []]
    assert_equals_kenlm(model, tmp_path / "lm.arpa", sentences)
    assert_equals_kenlm(NgramModel.build(read_arpa(tmp_path / "lm.arpa")), tmp_path / "lm.arpa", sentences)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_fragments_add_up_to_the_sentence(order):
    assert_fragments_add_up(NgramModel.build(estimate(text(0, 300), order)), text(1, 500, [*WORDS, "unseen"]))


def test_a_pruned_model_scores_as_in_kenlm(tmp_path):
    path = write(tmp_path / "lm.arpa", PRUNED)
    model, sentences = NgramModel.build(read_arpa(path)), text(2, 300, "abcx")
    assert_equals_kenlm(model, path, sentences)
    assert_fragments_add_up(model, sentences)


def test_an_ngram_whose_prefix_was_pruned_is_still_used(tmp_path):
    model = NgramModel.build(read_arpa(write(tmp_path / "lm.arpa", PRUNED.replace("a c a", "c b a"))))
    scores = model.word_scores(model.vocabulary.encode(["cba"])).values / LOG_10
    assert scores.tolist() == pytest.approx([-0.4 - 0.8, -0.2 - 0.7, -0.35, -0.3 - 0.9])


@pytest.mark.parametrize("lines", [1, 300])
def test_every_context_has_a_distribution(lines, caplog):
    model = NgramModel.build(estimate(text(0, lines), 4))
    assert lines > 1 or caplog.text.count("Kneser-Ney") == 1
    for context in Ragged.tolist(model.vocabulary.encode(text(3, 20))):
        scores = model.word_scores(
            Ragged.from_lists([*context, word] for word in range(len(model.vocabulary)) if word != 1)
        )
        assert math.fsum(math.exp(row[-2]) for row in scores.tolist()) == pytest.approx(1, abs=1e-5)


def test_rest_costs_lead_back_to_how_often_a_word_occurs():
    """Kneser-Ney thinks "Francisco" rare, since it follows only one word."""
    sentences = [[*words, "San", "Francisco"] for words in text(0, 500)]
    model = NgramModel.build(estimate(sentences, 3))
    score, state = fragments.score_fragments(model, model.vocabulary.encode([["Francisco"]]))
    share = math.log(len(sentences) / sum(len(words) + 2 for words in sentences))
    assert float(model.log_probability[state.left]) < share - 1
    assert float(score + fragments.rest_costs(model, state)) == pytest.approx(share, abs=0.15)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("\\end\\", "", "truncated"),
        ("ngram 2=7", "ngram 2=4", r"promises \[5, 4, 3\]"),
        ("-0.6\ta c", "-0.6\ta z", "line 17: 'z' has no unigram"),
        ("-0.6\ta c", "nan\ta c", "line 17: .*finite"),
        ("-0.6\ta c", "-0.6\ta", "line 17: expected"),
        ("-0.6\ta c", "-0.6\ta b", "repeats 1 of its 2-grams"),
    ],
)
def test_damaged_files_are_refused(tmp_path, old, new, complaint):
    with pytest.raises(LmsmtError, match=complaint):
        read_arpa(write(tmp_path / "lm.arpa", PRUNED.replace(old, new)))


@pytest.mark.slow
def test_enja50k_model_equals_lmplz(data):
    train, test = (
        [line.split() for line in read_lines(data / "enja50k" / name)] for name in ("train.en", "test.en")
    )
    ours = NgramModel.build(estimate(train, 5))
    theirs = NgramModel.build(read_arpa(data / "moses-jaen" / "lm.arpa.gz"))
    for model in (ours, theirs):
        assert_equals_kenlm(model, data / "moses-jaen" / "lm.klm", test)
        assert model.perplexity(model.vocabulary.encode(test)) == pytest.approx(21.514, abs=1e-3)
