"""With nothing added, the lists of any decoder give the entries that it ranked first."""

import json
import random

import pytest

from tests.helpers import write


def lines(records):
    return list(map(json.dumps, records))


def flat(lists, form):
    return [form(number, text, score) for number, found in enumerate(lists) for text, score in found]


def shuffled(entries):
    return random.Random(0).sample(list(entries), len(entries))


def choices(found):
    return [
        {"index": at, "message": {"content": text}, "logprobs": {"content": [{"logprob": score / 2}] * 2}}
        for at, (text, score) in enumerate(shuffled(found))
    ]


WITH_IDS = {
    "sockeye": lambda lists: lines(
        {"sentence_id": number, "translation": found[0][0], "text": "Quelle"}
        | {"translations": [text for text, _ in found], "scores": [[-score, 9.0] for _, score in found]}
        for number, found in enumerate(lists, 1)
    ),
    "nematus": lambda lists: flat(lists, lambda number, text, score: f"{number} ||| {text} ||| {-score}"),
    "ctranslate2": lambda lists: lines(
        {"hypotheses": [text.split() for text, _ in found], "scores": [score for _, score in found]}
        for found in lists
    ),
    "vllm": lambda lists: lines(
        {
            "outputs": [
                {"index": at, "text": text, "cumulative_logprob": score}
                for at, (text, score) in enumerate(shuffled(found))
            ]
        }
        for found in lists
    ),
    "server": lambda lists: lines(
        {"id": "reply-x", "created": 5, "choices": choices(found)} for found in lists
    ),
    "batch": lambda lists: shuffled(
        lines(
            {
                "id": "b7",
                "custom_id": f"line-{number}",
                "response": {"body": {"id": "c1x", "choices": choices(found)}},
            }
            for number, found in enumerate(lists)
        )
    ),
    "ranks": lambda lists: lines(
        {"sent_id": number, "index": at, "text": text, "score": score}
        for number, found in enumerate(lists)
        for at, (text, score) in enumerate(found)
    ),
    "named": lambda lists: lines(
        flat(lists, lambda number, text, score: {"id": f"s{9 - number}", "text": text, "score": score})
    ),
    "logprobs": lambda lists: lines(
        {"hypotheses": [text for text, _ in found[::-1]], "logprobs": [score for _, score in found[::-1]]}
        for found in lists
    ),
    "indented": lambda lists: [
        json.dumps([{"id": at, "hypotheses": list(dict(found))} for at, found in enumerate(lists)], indent=2)
    ],
    "one array": lambda lists: [
        json.dumps(
            shuffled(flat(lists, lambda number, text, score: {"id": number, "text": text, "score": score}))
        )
    ],
    "arrays": lambda lists: [json.dumps({"results": [list(dict(found)) for found in lists]})],
    "by id": lambda lists: [json.dumps({at: list(dict(found)) for at, found in enumerate(lists)}, indent=1)],
}
WITHOUT_IDS = {
    "score after": lambda lists: flat(map(shuffled, lists), "{1}\t{2}".format),
    "cost before": lambda lists: flat(lists, lambda _, text, score: f"{-score:f}\t{text}"),
    "bars": lambda lists: flat(map(shuffled, lists), "{2} ||| {1}".format),
    "plain": lambda lists: flat(lists, "{1}".format),
    "pipeline": lambda lists: [json.dumps(flat(lists, lambda _, text, score: {"translation_text": text}))],
}


@pytest.mark.parametrize("name", [*WITH_IDS, *WITHOUT_IDS])
def test_any_lists_give_their_own_best(name, tmp_path, lmsmt):
    draw = random.Random(name)
    for _ in range(3):
        words = ["H-2", "rockets", "3", "0.5", "größe", "猫", '"', "[a]"]
        lists = [
            [
                (f"{rank}. {' '.join(draw.choices(words, k=3))}", -rank - round(draw.uniform(0.1, 0.9), 2))
                for rank in range(3)
            ]
            for _ in range(4)
        ]
        path = write(tmp_path / "list", *(WITH_IDS | WITHOUT_IDS)[name](lists))
        printed = lmsmt("rescore", f"nbest_input={path}", *["nbest=3"] * (name in WITHOUT_IDS))
        assert printed.out.splitlines() == [found[0][0] for found in lists]


def test_the_sign_and_the_first_id_can_be_given(tmp_path, lmsmt, refused):
    nbest = f"nbest_input={write(tmp_path / 'list', '1 ||| a ||| 1', '1 ||| b ||| 2')}"
    printed = lmsmt("rescore", nbest)
    assert printed.out == "\nb\n" and "costs=true" in printed.err and "first_id=1" in printed.err
    assert lmsmt("rescore", nbest, "costs=true", "first_id=1").out == "a\n"
    assert "Lower first_id=" in refused("rescore", nbest, "first_id=2")
    rising = write(tmp_path / "rising", *(f"0 ||| w{score} ||| {score}" for score in range(5)))
    assert lmsmt("rescore", f"nbest_input={rising}").out == "w0\n"
    assert lmsmt("rescore", f"nbest_input={rising}", "costs=false").out == "w4\n"


def test_ids_may_start_anywhere_and_text_may_look_like_fairseq(tmp_path, lmsmt):
    late = write(tmp_path / "late", "40000 ||| a ||| lm= -1 ||| -2", "40000 ||| b ||| lm= -2 ||| -1")
    assert lmsmt("rescore", f"nbest_input={late}").out == "\n" * 40000 + "b\n"
    plain = write(tmp_path / "plain", "It flew", "H-2 rockets flew", "H-2 1 flew", "It was old")
    assert lmsmt("rescore", f"nbest_input={plain}", "nbest=2").out == "It flew\nH-2 1 flew\n"
