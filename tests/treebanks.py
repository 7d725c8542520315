"""The toy language's trees as dependencies."""

from lmsmt import read_parses
from lmsmt.corpus.syntax.conll import format_sentence
from lmsmt.corpus.syntax.dependencies import ROOT, Word

SMALL_PARSER = (
    "hidden=32 layers=1 slots=65536 training.epochs=3 training.learning_rate=0.02 training.batch_size=20"
)


def write_treebank(path, trees, size):
    """The first `size` of the Penn `trees`. A relation is the label of the phrase that the word heads."""
    sentences = []
    for number, parse in enumerate(read_parses(trees)[:size]):
        tags, heads = {node.head: node.label for node in parse.nodes}, {}
        for node in parse.nodes:
            heads.setdefault(
                node.head, (parse.nodes[node.parent].head if node.parent >= 0 else ROOT, node.label.lower())
            )
        sentences.append(
            format_sentence(
                number, [Word(word, tags[at], tags[at][0], *heads[at]) for at, word in enumerate(parse.words)]
            )
        )
    path.write_text("".join(sentences))
    return path
