"""From n-best lists, which are tensors, to translations as Python values."""

from collections.abc import Iterator
from itertools import pairwise, product, repeat

import numpy as np

from lmsmt.base.garbage import without_garbage_collection
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.vocabulary import Vocabulary
from lmsmt.search.forest.lists import Lists
from lmsmt.search.forest.translation import Translation
from lmsmt.search.forest.tree import Tree, Words


@without_garbage_collection()
def read_out(lists: Lists, target: Vocabulary, with_trees: bool = False) -> list[list[Translation]]:
    """The translations of each sentence. Trees need lists that were made with them."""
    entries, words = lists.entries, spell(lists, target)
    columns = [each.tolist() for each in entries.values.split(list(lists.sizes.values()), dim=1)]
    features = map(dict, map(zip, repeat(list(lists.sizes)), zip(*columns, strict=True)))
    trees = _trees(lists, words) if with_trees else repeat(None)
    found = list(
        map(
            Translation,
            words,
            entries.score.tolist(),
            features,
            sorted_links(entries.links),
            entries.copied.tolist(),
            trees,
        )
    )
    return [found[start:end] for start, end in pairwise(lists.offsets.tolist())]


def spell(lists: Lists, target: Vocabulary) -> list[Words]:
    """The words of each entry."""
    spellings, words = (
        np.concatenate([target.spellings, np.array(lists.new_words[::-1], dtype=object)]),
        lists.entries.words,
    )
    return list(map(tuple, _rows(spellings[words.values.numpy()].tolist(), words)))


def _rows(values: list, like: Ragged) -> list[list]:
    return [values[start:end] for start, end in pairwise(like.offsets.tolist())]


def sorted_links(links: Ragged) -> list[list[tuple[int, int]]]:
    """The links of each entry, by source position and then by target position."""
    keys = np.sort(((links.rows << 40) + (links.values[:, 0] << 20) + links.values[:, 1]).numpy())
    source, target = keys >> 20 & 0xFFFFF, keys & 0xFFFFF
    height, width = source.max(initial=0) + 1, target.max(initial=0) + 1
    if height * width > len(keys):
        return _rows(list(zip(source.tolist(), target.tolist(), strict=True)), links)
    # Long lists have the same links again and again, so each possible one is made once, and shared.
    possible = np.fromiter(product(range(height), range(width)), object)
    return _rows(possible[source * width + target].tolist(), links)


def _trees(lists: Lists, words: list[tuple[str, ...]]) -> Iterator[Tree]:
    leaves, merges = lists.entries.leaves.tolist(), lists.entries.merges.tolist()
    for sentence, target, own_leaves, own_merges in zip(
        lists.sentence.tolist(), words, leaves, merges, strict=True
    ):
        tokens = lists.sources[sentence]
        if sum(end - start for start, end, *_ in own_leaves) > len(tokens):
            yield _nested(tokens, target, own_leaves, own_merges)
            continue
        built = {
            (start, end): Tree(tokens[start:end], target[low:high]) for start, end, low, high in own_leaves
        }
        for start, split, end, inverted in reversed(own_merges):
            halves = (
                built.get(span) or _reduced(built, own_leaves, *span)
                for span in [(start, split), (split, end)]
            )
            built[start, end] = Tree.join(next(halves), next(halves), bool(inverted))
        yield (
            (built.get((0, len(tokens))) or _reduced(built, own_leaves, 0, len(tokens)))
            if tokens
            else Tree((), ())
        )


def _nested(tokens: Words, words: Words, rules: list[list[int]], merges: list[list[int]]) -> Tree:
    """The tree of a derivation with gaps. What lies within the span of a rule fills those."""
    nodes = [(start, -end, True, low, high) for start, end, low, high in rules]
    nodes += [(start, -end, False, inverted, 0) for start, _, end, inverted in merges]
    built: list[tuple[int, int, Tree]] = []  # Each with its start in the source and in the target.
    for start, minus_end, is_rule, low, high in sorted(nodes, reverse=True):
        inside = []
        while built and built[-1][0] < -minus_end:
            inside.append(built.pop())
        if is_rule:
            places = [(first - start, place - low) for first, place, _ in inside]
            tree = Tree.around(
                tokens[start:-minus_end], words[low:high], [each for *_, each in inside], places
            )
        else:
            low, tree = min(inside[0][1], inside[1][1]), Tree.join(inside[0][2], inside[1][2], bool(low))
        built.append((start, low, tree))
    return built[0][2]


def _reduced(built: dict[tuple[int, int], Tree], leaves: list[list[int]], low: int, high: int) -> Tree:
    """A tree for the phrase pairs in a span that was translated without one.

    Neighbours are joined as soon as they adjoin. A run in an order that no BTG gives becomes one leaf.
    """
    stack: list[tuple[int, int, Tree]] = []
    for start, end, *_ in (leaf for leaf in leaves if low <= leaf[0] < high):
        stack.append((start, end, built[start, end]))
        size = 2
        while size <= len(stack):
            run = sorted(stack[-size:], key=lambda block: block[0])
            if any(one[1] != other[0] for one, other in pairwise(run)):
                size += 1
                continue
            if size == 2:
                tree = Tree.join(run[0][2], run[1][2], run[0] is stack[-1])
            else:
                source = tuple(word for *_, each in run for word in each.source)
                tree = Tree(source, tuple(word for *_, each in stack[-size:] for word in each.target))
            stack[-size:], size = [(run[0][0], run[-1][1], tree)], 2
    return stack[0][2]
