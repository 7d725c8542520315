"""Parallel text in which a side is written as Moses' word|lemma|tag."""

from collections.abc import Mapping
from dataclasses import replace

from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.factors import Analysis, is_factored, split_bars


def without_bars(texts: Mapping[str, ParallelText]) -> dict[str, ParallelText]:
    """The splits `texts`, with the factors taken out of the training text and of all references.

    The training text keeps its factors as `analyses`.
    """
    train, plain = texts["train"], dict(texts)
    lines = {"source": train.source, "target": train.target}
    analyses: dict[str, list[list[Analysis]]] = {}
    for side in ("source", "target"):
        split = list(map(split_bars, lines[side]))
        if is_factored(split, f"The {side} side of the training text", train.place.lines):
            lines[side] = [each[0] for each in split if each]
            analyses[side] = [each[1] for each in split if each]
    for name, text in texts.items() if "target" in analyses else ():
        references = [[(split_bars(line) or (line,))[0] for line in each] for each in text.references]
        plain[name] = replace(text, references=references)
    plain["train"] = replace(train, source=lines["source"], references=[lines["target"]], analyses=analyses)
    return plain
