"""Adding links and feature values to translations that any decoder may have made."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, groupby, islice

import torch

from lmsmt.align.imitation import ImitatingAligner
from lmsmt.contract.feature import Feature
from lmsmt.contract.model import Scorer
from lmsmt.corpus.bitext import Bitext, Tokens
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.search.batching import run_batches
from lmsmt.search.decoder import Decoder
from lmsmt.search.forest.translation import Translation
from lmsmt.search.texts import Texts

Lists = list[list[Translation]]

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


def add_features(sentences: Sequence[Tokens], lists: Lists, names: Sequence[str], decoder: Decoder) -> Lists:
    """`lists`, with the values of the named features of `decoder`. They are 0 for an empty sentence."""
    features = {name: decoder.features[name] for name in names}

    def job(rows: list[int]) -> Lists:
        return _score([sentences[row] for row in rows], [lists[row] for row in rows], features, decoder)

    ends = accumulate(sum(len(each.words) + 1 for each in found) for found in lists)
    numbers = [end // _WORDS_PER_BATCH for end in ends]
    batches = [list(rows) for _, rows in groupby(range(len(lists)), numbers.__getitem__)]
    parts = run_batches(job, batches, decoder.threads if decoder.device.type == "cpu" else 1, "Scoring")
    return [found for part in parts for found in part]


@torch.inference_mode()
def _score(
    sentences: Sequence[Tokens], lists: Lists, features: Mapping[str, Feature], decoder: Decoder
) -> Lists:
    translations = [each for found in lists for each in found]
    columns = {
        name: torch.zeros(len(translations), each.size, device="cpu") for name, each in features.items()
    }
    if any(tokens and found for tokens, found in zip(sentences, lists, strict=True)):
        texts = Texts.encode(*decoder.as_features_see(sentences, lists), decoder.vocabularies, decoder.device)
        for name, values in (
            Scorer(features, decoder.weights, texts.source).from_scratch(texts.derivations).items()
        ):
            columns[name][texts.entries] = values.cpu()
    rows = {name: values.tolist() for name, values in columns.items()}
    scored = (
        replace(each, features=each.features | {name: values[row] for name, values in rows.items()})
        for row, each in enumerate(translations)
    )
    return [list(islice(scored, len(found))) for found in lists]
