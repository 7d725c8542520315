"""A small spaCy pipeline that is trained on the toy trees."""

import spacy
from spacy.tokens import Doc
from spacy.training import Example

from lmsmt import read_parses

SMALL_ENCODER = {"tok2vec": {"width": 32, "depth": 2, "embed_size": 300}}


def heads(parse):
    found = list(range(len(parse.words)))
    for node in parse.nodes[1:]:
        if node.head != parse.nodes[node.parent].head:
            found[node.head] = parse.nodes[node.parent].head
    return found


def train_pipeline(toy, directory):
    spacy.util.fix_random_seed(0)
    nlp, examples = spacy.blank("xx"), []
    nlp.add_pipe("tagger", config={"model": SMALL_ENCODER})
    nlp.add_pipe("parser", config={"model": SMALL_ENCODER, "min_action_freq": 1})
    for parse in read_parses(toy / "train.xx.ptb")[:400]:
        tags = {node.start: node.label for node in parse.nodes}
        relations = ["ROOT" if at == head else "dep" for at, head in enumerate(heads(parse))]
        gold = Doc(nlp.vocab, parse.words, tags=list(tags.values()), heads=heads(parse), deps=relations)
        examples.append(Example(Doc(nlp.vocab, parse.words), gold))
    optimizer = nlp.initialize(lambda: examples)
    optimizer.learn_rate = 0.01
    for batch in spacy.util.minibatch(examples, 8):
        nlp.update(batch, sgd=optimizer)
    nlp.to_disk(directory)
    return directory
