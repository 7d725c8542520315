"""The data of the sentence browser. Its script builds only the rows in view from them."""

import base64
import gzip
import json
from collections.abc import Sequence
from typing import Any

from sacrebleu.metrics import BLEU

from lmsmt.detection.spans import token_spans
from lmsmt.metrics.corpus import reported_tokenization
from lmsmt.report.runs import Run, Sentence
from lmsmt.search.forest.tree import Tree


def browser_data(runs: Sequence[Run]) -> str:
    """JSON, compressed and in base 64. No text of the user's can then end the element that holds it."""
    first = runs[0]
    bleu = BLEU(tokenize=reported_tokenization(first.scores["signature"]), effective_order=True)
    sentences = [
        {
            "source": line.source,
            "references": list(filter(None, line.references)),
            "outputs": [_output(each, bleu) for each in (line, *others)],
        }
        for line, *others in zip(*(run.sentences for run in runs), strict=True)
    ]
    data = {"systems": [run.name for run in runs], "languages": first.languages, "sentences": sentences}
    return base64.b64encode(gzip.compress(json.dumps(data, ensure_ascii=False).encode(), 6, mtime=0)).decode()


def _output(sentence: Sentence, bleu: BLEU) -> dict[str, Any]:
    references = list(filter(None, sentence.references)) or [""]
    return {
        "pieces": _pieces(sentence),
        "bleu": round(bleu.sentence_score(sentence.text, references).score, 1),
        "tree": Tree.from_flat(sentence.tree).svg() if sentence.tree else None,
        **{name: getattr(sentence, name) for name in ("tokens", "words", "links", "contributions")},
    }


def _pieces(sentence: Sentence) -> list[tuple[str, float]]:
    """The text, cut so that each suspected word stands alone with its doubt. Other pieces have 0."""
    pieces, done, text = [], 0, sentence.text
    spans = token_spans(sentence.words, text)
    for span, doubt, is_suspected in zip(spans, sentence.doubts, sentence.suspected, strict=True):
        if span and is_suspected:
            pieces += [(text[done : span.start], 0.0), (text[span.start : span.stop], doubt)]
            done = span.stop
    return [*pieces, (text[done:], 0.0)]
