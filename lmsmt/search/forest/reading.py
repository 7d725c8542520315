"""From n-best lists, which are tensors, to translations as Python values."""

from collections.abc import Iterator
from itertools import pairwise, repeat

import numpy as np

from lmsmt.corpus.vocabulary import Vocabulary
from lmsmt.io.garbage import without_garbage_collection
from lmsmt.search.forest.lists import Lists
from lmsmt.search.forest.translation import Translation
from lmsmt.search.forest.tree import Tree
from lmsmt.tensors import Ragged


@without_garbage_collection()
def read_out(lists: Lists, target: Vocabulary, with_trees: bool = False) -> list[list[Translation]]:
    """The translations of each sentence. Trees need lists that were made with them."""
    entries = lists.entries
    spellings = np.concatenate([target.spellings, np.array(lists.new_words[::-1], dtype=object)])
    words = list(map(tuple, _rows(spellings[entries.words.values.numpy()].tolist(), entries.words)))
    columns = [each.tolist() for each in entries.values.split(list(lists.sizes.values()), dim=1)]
    features = map(dict, map(zip, repeat(list(lists.sizes)), zip(*columns, strict=True)))
    trees = _trees(lists, words) if with_trees else repeat(None)
    found = list(
        map(
            Translation,
            words,
            entries.score.tolist(),
            features,
            _sorted_links(entries.links),
            entries.copied.tolist(),
            trees,
        )
    )
    return [found[start:end] for start, end in pairwise(lists.offsets.tolist())]


def _rows(values: list, like: Ragged) -> list[list]:
    return [values[start:end] for start, end in pairwise(like.offsets.tolist())]


def _sorted_links(links: Ragged) -> list[list[tuple[int, int]]]:
    keys = np.sort(((links.rows << 40) + (links.values[:, 0] << 20) + links.values[:, 1]).numpy())
    return _rows(list(zip((keys >> 20 & 0xFFFFF).tolist(), (keys & 0xFFFFF).tolist(), strict=True)), links)


def _trees(lists: Lists, words: list[tuple[str, ...]]) -> Iterator[Tree]:
    leaves, merges = lists.entries.leaves.tolist(), lists.entries.merges.tolist()
    for sentence, target, own_leaves, own_merges in zip(
        lists.sentence.tolist(), words, leaves, merges, strict=True
    ):
        tokens = lists.sources[sentence]
        built = {
            (start, end): Tree(tokens[start:end], target[low:high]) for start, end, low, high in own_leaves
        }
        for start, split, end, inverted in reversed(own_merges):
            built[start, end] = Tree.join(built[start, split], built[split, end], bool(inverted))
        yield built[0, len(tokens)] if tokens else Tree((), ())
