"""Small random grammars, and their rules as plain values."""

from collections import namedtuple
from dataclasses import replace

import torch

from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.features import TrainingData
from lmsmt.system.features import FeaturePlan
from lmsmt.tables.phrases.rules.choosing import choose_labels
from lmsmt.tables.phrases.rules.config import RuleConfig
from lmsmt.tables.phrases.rules.extract import RuleFinder
from lmsmt.tables.phrases.rules.grammar import Grammar
from lmsmt.tables.phrases.rules.labels import LabelledBitext, Labeller, label_spans, mean_reach
from lmsmt.tables.phrases.rules.outlines import RuleTranscriber
from lmsmt.tables.phrases.rules.symbols import WHOLE, meaning_of
from lmsmt.tables.phrases.scoring import PhraseConfig, build_phrase_table
from tests.helpers import CPU, aligned, random_pairs, random_parse, with_parses

Rule = namedtuple("Rule", "source target label gap_labels links count scores")
"""A gap is None in the source, and its number from 0 in the target."""


def finder_for(pairs, max_length=3, **options):
    """The finder, the names of its labels, and the words."""
    (corpus, words), config = aligned(pairs), RuleConfig(**{"min_count": 1, **options})
    finder, names = (
        RuleFinder(LabelledBitext.of(corpus), config, max_length, Labeller.without_labels()),
        ["X"],
    )
    parses = [random_parse(target) for _, target, _ in pairs]
    if config.labels.side != "none":
        table, raw = label_spans(parses, config.span, config.labels.combine)
        finder = replace(finder, corpus=LabelledBitext.of(corpus, target=table))
        labeller, names = choose_labels(finder, [[], raw])
        finder = replace(finder, labeller=labeller)
    return replace(finder, reach=mean_reach(corpus, parses, False, len(words.source))), names, words


def grammar_of(finder, names):
    transcriber = RuleTranscriber(finder.corpus, finder.config.min_count)
    return Grammar.of(build_phrase_table(finder.corpus, PhraseConfig(), finder.counted(), transcriber), names)


def with_grammar(decoder, seed, **options):
    """For a `random_decoder` of the same seed."""
    return replace(decoder, table=grammar_of(*finder_for(random_pairs(seed, 150), **options)[:2]))


def fitted_on_rules(name, settings, seed, directory):
    pairs = random_pairs(seed, 150)
    finder, _, words = finder_for(pairs)
    feature = FeaturePlan.parse(name, settings).create(words)
    corpus = with_parses(finder.corpus, [random_parse(source) for source, *_ in pairs])
    feature.fit(TrainingData(corpus, directory, CPU, Tokenizer("en"), rules=finder))
    return feature.eval()


def rules_of(grammar, words, limit=None):
    sides, found = grammar.translations, []
    sources = torch.repeat_interleave(grammar.offsets.diff()).tolist()
    columns = sides.words.tolist(), sides.links.tolist(), sides.count.tolist(), sides.scores.tolist()
    spelt = [
        tuple(words.source.words[each] if each >= 0 else None for each in row)
        for row in grammar.sources.tolist()
    ]
    for entry, (source, symbols, links, count, scores) in enumerate(zip(sources, *columns, strict=True)):
        labels = {
            part: grammar.labels[label] for part, label in (meaning_of(each) for each in symbols if each < 0)
        }
        target = tuple(words.target.words[each] if each >= 0 else meaning_of(each)[0] for each in symbols)
        label, target = labels.pop(WHOLE, "X"), tuple(each for each in target if each != WHOLE)
        if limit is None or entry - grammar.offsets[source] < limit:
            gap_labels = tuple(labels[part] for part in sorted(labels))
            found.append(
                Rule(spelt[source], target, label, gap_labels, sorted(map(tuple, links)), count, scores)
            )
    return found


def ways_to_match(pattern, sentence, start, end):
    """The spans of the gaps, for each way in which `pattern` spells that part of the sentence."""
    if not pattern or start == end:
        return [()] if not pattern and start == end else []
    if pattern[0] is not None:
        return ways_to_match(pattern[1:], sentence, start + 1, end) if sentence[start] == pattern[0] else []
    cuts = range(start + 1, end + 1)
    return [((start, cut), *rest) for cut in cuts for rest in ways_to_match(pattern[1:], sentence, cut, end)]
