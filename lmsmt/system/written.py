"""Translations in the tokens that a user reads, and in the words that the models see."""

from collections.abc import Sequence
from dataclasses import replace

from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.mapping import TextMapping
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
    words, tree = translation.words, translation.tree
    tokens = tuple(mapping.restore(source, words, translation.links) if tokens is None else tokens)
    if tree:
        # After preordering, the tree's source is in another order, so tokens are found by their words.
        waiting: dict[str, list[str]] = {}
        for word, token in reversed(list(zip(source, mapping.source_tokens(source), strict=True))):
            waiting.setdefault(word, []).append(token)
        tree = tree.respelt((waiting[word].pop() for word in tree.source), tokens)
    copied = translation.copied
    if copied:
        # A kind of span that the corpus lacks is copied as unknown words are, but is not counted among them.
        known = mapping.vocabularies.target if mapping.vocabularies else ()
        copied = max(copied - sum(words[at] not in known for at in stand_ins_in(words)), 0)
    return replace(translation, words=tokens, tree=tree, copied=copied)


def written_list(mapping: TextMapping, source: Tokens, found: Sequence[Translation]) -> list[Translation]:
    """`as_written` for an n-best list. Of entries that then have the same tokens, the first stays."""
    distinct: dict[tuple[str, ...], Translation] = {}
    write = mapping.writer(source)
    for each in found:
        tokens = tuple(write(each.words, each.links))
        if tokens not in distinct:
            distinct[tokens] = as_written(mapping, source, each, tokens)
    return list(distinct.values())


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
