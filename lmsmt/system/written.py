"""Translations in the tokens that a user reads, and in the words that the models see."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.mapping.balancing import Restored
from lmsmt.corpus.raw.tokens import stand_ins_in
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.metrics import ReferenceSet
from lmsmt.metrics.tokenization import tokenization_for
from lmsmt.search.forest.translation import Translation


def as_written(
    mapping: TextMapping, source: Tokens, translation: Translation, tokens: Tokens | None = None
) -> Translation:
    """A translation by the models with its copies and its case, or with `tokens` if those are known."""
    if not mapping.changes_words:
        return translation
    if tokens is None:
        return written_list(mapping, source, [translation])[0]
    return _with_tokens(mapping, source, translation, tuple(tokens), Restored((), translation.links))


def written_list(mapping: TextMapping, source: Tokens, found: Sequence[Translation]) -> list[Translation]:
    """`as_written` for an n-best list. Of entries that then have the same tokens, the first stays."""
    distinct: dict[tuple[str, ...], Translation] = {}
    restore = mapping.restorer(source)
    for each in found:
        restored = restore(each.words, each.links)
        if (tokens := tuple(mapping.target.write(restored.tokens))) not in distinct:
            distinct[tokens] = _with_tokens(mapping, source, each, tokens, restored)
    return list(distinct.values())


def unknown_words(mapping: TextMapping, words: Tokens, copied: int) -> int:
    """How many of the `copied` words of a translation count as unknown. The stand-ins among them do not."""
    known = mapping.vocabularies.target if mapping.vocabularies else ()
    return copied and max(copied - sum(words[at] not in known for at in stand_ins_in(words)), 0)


def _with_tokens(
    mapping: TextMapping,
    source: Tokens,
    translation: Translation,
    tokens: tuple[str, ...],
    restored: Restored,
) -> Translation:
    """`translation` with `tokens` for its words. All else follows the marks that were added or dropped."""
    tree, places, changes = translation.tree, restored.places, dict[str, Any]()
    if tree:
        # After preordering, the tree's source is in another order, so tokens are found by their words.
        waiting: dict[str, list[str]] = {}
        for word, token in reversed(list(zip(source, mapping.source_tokens(source), strict=True))):
            waiting.setdefault(word, []).append(token)
        by_word: list[list[str]] = [[] for _ in translation.words]
        for place, token in zip(range(len(tokens)) if places is None else places, tokens, strict=True):
            by_word[place].append(token)
        tree = tree.respelt((waiting[word].pop() for word in tree.source), by_word)
    if places is not None:
        changes["links"] = list(restored.links)
        for name in ("doubts", "suspected"):
            if values := getattr(translation, name):
                changes[name] = [values[place] for place in places]
    copied = unknown_words(mapping, translation.words, translation.copied)
    return replace(translation, words=tokens, tree=tree, copied=copied, **changes)


def modelled_list(
    mapping: TextMapping, source: Tokens | None, found: Sequence[Translation]
) -> list[Translation]:
    """The other way: entries of any decoder's list, in the words of the models."""
    if not mapping.changes_words:
        return list(found)
    return [replace(each, words=tuple(mapping.words_of_tokens(each.words, source))) for each in found]


def reference_set(
    tokenizer: Tokenizer, files: Sequence[Sequence[str]], sources: Sequence[str] | None
) -> ReferenceSet:
    """What the lines that `tokenizer` writes are scored against, from the lines of each reference file."""
    tokenize = tokenization_for(tokenizer.language, files[0]) if tokenizer.reads_raw_text else "none"
    return ReferenceSet.of_files(files, tokenize, sources)
