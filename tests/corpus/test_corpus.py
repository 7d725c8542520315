import pytest

from lmsmt import LmsmtError
from lmsmt.corpus.bitext import CleaningConfig, ParallelText, clean
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.tokenizers import TOKENIZERS, Tokenizer
from lmsmt.corpus.vocabulary import UNKNOWN, Vocabulary
from tests.helpers import write

ENGLISH = [
    "The cat isn't here, is it?",
    'Tom said: "I saw the cat (and a dog)."',
    "A dog met Tom in Paris.",
    "It costs $3.50 at the shop.",
]


def trained(kind, language, lines, directory):
    tokenizer = TOKENIZERS[kind](language)
    tokenizer.train(lines, 200)
    tokenizer.save(directory)
    return Tokenizer.load(directory)


@pytest.mark.parametrize("kind", TOKENIZERS)
def test_detokenising_restores_the_text(kind, tmp_path):
    tokenizer = trained(kind, "en", ENGLISH, tmp_path)
    for line in [*ENGLISH, "Zoë paid 5 €.", "A | b ||| <s> c </s> <unk> &amp; ${x} d", ""]:
        assert tokenizer.detokenize(tokenizer.tokenize(line)) == line


def test_only_common_words_lose_their_initial_capital(tmp_path):
    tokenizer = trained("moses", "en", ENGLISH, tmp_path)
    assert tokenizer.tokenize("The dog isn't Tom's.") == ["the", "dog", "isn", "'t", "Tom", "'s", "."]
    assert tokenizer.tokenize("Tom ran") == ["Tom", "ran"]


@pytest.mark.parametrize("kind", ["moses", "reversible", "sentencepiece"])
def test_any_space_parts_words_in_raw_text(kind, tmp_path):
    mapping = TextMapping(*[trained(kind, "en", ENGLISH, tmp_path)] * 2)
    assert mapping.source_words("Tom\u00a0saw\u3000it") == mapping.source_words("Tom saw it")


def test_lower_case_training_text_gives_lower_case_output(tmp_path):
    tokenizer = trained("moses", "en", [line.lower() for line in ENGLISH], tmp_path)
    assert tokenizer.detokenize(["the", "cat", "."]) == "the cat."


def test_sentencepiece_cuts_text_without_spaces(tmp_path):
    tokenizer = trained(
        "sentencepiece", "zh", ["我们试试看！", "我们喜欢猫。", "你喜欢我们吗？"] * 5, tmp_path
    )
    tokens = tokenizer.tokenize("你喜欢龘！")
    assert len(tokens) > 2 and "".join(tokens) == "你喜欢龘！"


def test_no_text_is_a_marker():
    vocabulary = Vocabulary.from_sentences([["<s>", "<unk>", "<s>"]])
    assert vocabulary.ids(["<s>", "<unk>", "</s>"]) == [3, 4, UNKNOWN]


def test_cleaning_counts_each_reason():
    source, target = ["a", "", "a" * 11, "a", "aa"], ["b", "b", "b" * 9, "b" * 4, "b" * 6]
    kept, skipped = clean(source, target, CleaningConfig(max_length=10, max_ratio=3))
    assert (kept, skipped) == ([0, 4], {"empty": 1, "too long": 1, "out of ratio": 1})


def test_extra_references_are_found_and_must_be_parallel(tmp_path):
    for suffix in ("de", "en", "en.1"):
        write(tmp_path / f"dev.{suffix}", suffix, "x")
    assert ParallelText.read_prefix(tmp_path / "dev", "de", "en", None).references == [
        ["en", "x"],
        ["en.1", "x"],
    ]
    write(tmp_path / "dev.en.2", "short")
    with pytest.raises(LmsmtError, match=r"dev.de has 2 lines but .*dev.en.2 has 1"):
        ParallelText.read_prefix(tmp_path / "dev", "de", "en", None)


def test_a_line_of_very_many_tags_keeps_them_all():
    tokens = ["<b>", "x", "|||"] * 700
    assert TOKENIZERS["moses"]("en").tokenize(" ".join(tokens)) == tokens
