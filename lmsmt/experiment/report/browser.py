"""The data of the sentence browser. Its script builds only the rows in view from them."""

import base64
import gzip
import json
from collections.abc import Callable, Sequence
from itertools import chain, groupby
from typing import Any

from rapidfuzz.distance import Indel

from lmsmt.detection.spans import token_spans
from lmsmt.experiment.report.runs import Run, Sentence
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.search.forest.tree import Tree


def browser_data(runs: Sequence[Run], metric: str) -> str:
    """The sentences of `runs` for the page's script, as JSON that is compressed and in base 64.

    No text of the user's can then end the element that holds it.

    Sentences are scored by `metric`, or by BLEU if that comes from a plugin that is not given.
    """
    first = runs[0]
    scorer = METRIC_TYPES.get(metric, METRIC_TYPES["bleu"])(first.reference_set)
    scores = [scorer.sentence_scores(scorer.of_text(run.outputs)).round(2).tolist() for run in runs]
    sentences = [
        {
            "source": lines[0].source,
            "references": list(filter(None, lines[0].references)),
            "outputs": [
                _output(each, own[row], _differing(each.text, lines[0].text, scorer.text.split))
                for each, own in zip(lines, scores, strict=True)
            ],
        }
        for row, lines in enumerate(zip(*(run.sentences for run in runs), strict=True))
    ]
    data = {
        "systems": [run.name for run in runs],
        "languages": first.languages,
        "metric": {"title": scorer.title, "sign": scorer.sign()},
        "sentences": sentences,
    }
    return base64.b64encode(gzip.compress(json.dumps(data, ensure_ascii=False).encode(), 6, mtime=0)).decode()


def _output(sentence: Sentence, score: float, differing: list[range]) -> dict[str, Any]:
    return {
        "pieces": _pieces(sentence, differing),
        "score": score,
        "suspected": sum(sentence.suspected),
        "tree": Tree.from_flat(sentence.tree).svg() if sentence.tree else None,
        **{name: getattr(sentence, name) for name in ("tokens", "words", "links", "contributions")},
    }


def _differing(text: str, baseline: str, split: Callable[[str], list[str]]) -> list[range]:
    """The characters of each word of `text` that is not in its longest common subsequence with `baseline`."""
    if text == baseline:
        return []
    words = split(text)
    spans = token_spans(words, text)
    return [spans[edit.dest_pos] for edit in Indel.editops(split(baseline), words) if edit.tag == "insert"]


def _pieces(sentence: Sentence, differing: list[range]) -> list[tuple[str, float, bool]]:
    """The text in pieces, each with its error probability if it is suspected, and whether it differs.

    A piece that is not suspected has the probability 0.
    """
    text = sentence.text
    errors, differs = [0.0] * len(text), set(chain.from_iterable(differing))
    spans = token_spans(sentence.words, text)
    for span, error, is_suspected in zip(spans, sentence.doubts, sentence.suspected, strict=True):
        if is_suspected:
            errors[span.start : span.stop] = [error] * len(span)
    runs = groupby(range(len(text)), lambda at: (errors[at], at in differs))
    return [("".join(text[at] for at in places), *marks) for marks, places in runs]
