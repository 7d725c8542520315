"""Adding links and feature values to translations that any decoder may have made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, groupby

import torch

from lmsmt.base.errors import require
from lmsmt.base.parallel.gpus import batch_scale
from lmsmt.contract.feature import Feature
from lmsmt.contract.scorer import Scorer
from lmsmt.corpus.bitext import Bitext, Tokens
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features import TextFeature
from lmsmt.search.batching import run_batches
from lmsmt.search.forest.translation import Translation
from lmsmt.search.texts import Texts
from lmsmt.tables.align.imitation import ImitatingAligner

Lists = list[list[Translation]]
Columns = dict[str, torch.Tensor]  # Each feature's (entry, size) values, on the CPU.

MAX_LENGTH = 1000  # A given translation cannot be cut into pieces, and aligning takes cubic time.
_WORDS_PER_BATCH = 30_000


def add_links(
    sentences: Sequence[Tokens], lists: Lists, aligner: ImitatingAligner, words: Vocabularies
) -> Lists:
    """`lists`, with links for the translations that have none."""
    wanted = [
        (tokens, each)
        for tokens, found in zip(sentences, lists, strict=True)
        for each in found
        if lacks_links(tokens, each)
    ]
    source, target = [tokens for tokens, _ in wanted], [each.words for _, each in wanted]
    links = iter(aligner(Bitext(words.source.encode(source), words.target.encode(target))).tolist())
    return [
        [
            replace(each, links=[(i, j) for i, j in next(links)]) if lacks_links(tokens, each) else each
            for each in found
        ]
        for tokens, found in zip(sentences, lists, strict=True)
    ]


def lacks_links(source: Tokens, translation: Translation) -> bool:
    """Whether the translation could have links, and has none."""
    return bool(source and translation.words and not translation.links)


def add_features(
    sentences: Sequence[Tokens],
    lists: Lists,
    features: Mapping[str, Feature],
    device: torch.device,
    threads: int = 1,
) -> Lists:
    """`lists`, with the values of `features`, which share their vocabularies. An empty sentence gets 0."""

    def score(rows: list[int]) -> Columns:
        own, found = [sentences[row] for row in rows], [lists[row] for row in rows]
        columns = {
            name: torch.zeros(sum(map(len, found)), each.size, device="cpu")
            for name, each in features.items()
        }
        if any(map(all, zip(own, found, strict=True))):
            texts = Texts.encode(own, found, next(iter(features.values())).vocabularies, device)
            weights = {name: each.initial_weights for name, each in features.items()}
            for name, values in (
                Scorer(features, weights, texts.source).from_scratch(texts.derivations).items()
            ):
                columns[name][texts.entries] = values.cpu()
        return columns

    return _with_columns(lists, score, device, threads) if features else lists


def add_text_features(
    sources: Sequence[str],
    lists: Lists,
    features: Mapping[str, TextFeature],
    device: torch.device,
    threads: int = 1,
) -> Lists:
    """`lists`, with the values of `features` of plain text, which read the `text` of each entry."""

    def score(rows: list[int]) -> Columns:
        pairs = [(sources[row], each.text or "") for row in rows for each in lists[row]]
        if not pairs:
            return {}
        given, texts = zip(*pairs, strict=True)
        columns = {name: each.score_texts(given, texts, device).cpu() for name, each in features.items()}
        for name, values in columns.items():
            require(
                values.shape == (len(pairs), features[name].size) and bool(values.isfinite().all()),
                f"The feature '{name}' must give {features[name].size} finite values for each translation.",
            )
        return columns

    return _with_columns(lists, score, device, threads) if features else lists


def _with_columns(
    lists: Lists, score: Callable[[list[int]], Columns], device: torch.device, threads: int
) -> Lists:
    """`lists`, with the feature values that `score` gives for the row numbers of each batch of lists."""
    ends = accumulate(sum(len(each.words) + 1 for each in found) for found in lists)
    size = _WORDS_PER_BATCH * batch_scale(device)
    numbers = [end // size for end in ends]
    batches = [list(rows) for _, rows in groupby(range(len(lists)), numbers.__getitem__)]
    parts = run_batches(
        torch.inference_mode()(score), batches, threads if device.type == "cpu" else 1, "Scoring"
    )
    values = (
        dict(zip(part, row, strict=True))
        for part in parts
        for row in zip(*(column.tolist() for column in part.values()), strict=True)
    )
    return [[replace(each, features=each.features | next(values)) for each in found] for found in lists]
