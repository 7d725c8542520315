"""Training each domain as stages of its own, and combining them (Zhu, Watanabe, Sumita and Zhao 2013).

Each domain's vocabularies extend those of the one before. A word therefore has one id in all tables, and a
domain that is added at the end changes no stage of the others.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from lmsmt.base.io.atomic import read_json, write_json
from lmsmt.base.io.digests import digest
from lmsmt.base.progress import log
from lmsmt.base.tensors import Ragged
from lmsmt.contract.traits import Level
from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.stages.alignment import save_alignments
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.corpus import join_corpora, prepare_corpus
from lmsmt.experiment.stages.features import fit_feature
from lmsmt.experiment.stages.phrases import PhraseOptions
from lmsmt.experiment.stages.pipeline import Models, Recipe, train_models
from lmsmt.system.corpus import load_bitext, load_corpus
from lmsmt.system.features import FeaturePlan
from lmsmt.tables.lm.kneser_ney import estimate
from lmsmt.tables.lm.model import NgramModel
from lmsmt.tables.phrases.combining import interpolate
from lmsmt.tables.phrases.memory import Memory, chain
from lmsmt.tables.phrases.table import PhraseTable

_ORDER = 3


def train_domains(
    stages: Stages,
    first: Path,
    texts: Sequence[ParallelText],
    dev: ParallelText | None,
    recipe: Recipe,
    plans: Sequence[FeaturePlan],
) -> Models:
    """`first` is the corpus stage of the first of `texts`.

    A feature that learns from the text is trained once for each domain, as NAME_1, NAME_2 and so on.
    """
    words = Vocabularies.load(first)
    apart = [plan for plan in plans if _learns_text(plan, words)]
    domains = [train_models(stages, first, texts[0], recipe, apart)]
    for text in texts[1:]:
        corpus = prepare_corpus(stages, text, recipe.data, domains[-1].corpus)
        domains.append(train_models(stages, corpus, text, recipe, apart))

    def join_links(directory: Path) -> None:
        save_alignments(
            directory,
            [Ragged.concatenate([load_corpus(each.corpus, each.alignment).links for each in domains])],
        )

    corpus = join_corpora(stages, [each.corpus for each in domains])
    alignment = stages.ensure("alignment", [each.alignment.name for each in domains], join_links)
    features = {}
    for plan in plans:
        if plan not in apart:
            features[plan.name] = fit_feature(plan, stages, corpus, alignment, recipe.runtime)
            continue
        for number, domain in enumerate(domains, 1):
            stored = domain.features[plan.name]
            weights = [weight / len(domains) for weight in stored.weights]
            features[f"{plan.name}_{number}"] = replace(stored, weights=weights, corpus=domain.corpus.name)
    phrases = _combine_tables(stages, domains, dev, recipe.phrases)
    return Models(corpus, alignment, phrases, features, parser=domains[0].parser)


def _learns_text(plan: FeaturePlan, words: Vocabularies) -> bool:
    """Whether a feature is trained once for each domain."""
    return (
        plan.traits.is_learnt
        and bool(plan.create(words).memorizes or plan.annotations)
        and Level.OPTIONS not in plan.traits.levels
    )


def _combine_tables(
    stages: Stages, domains: list[Models], dev: ParallelText | None, config: PhraseOptions
) -> Path:
    is_chain = config.combination != "linear" and config.extraction == "model"
    if is_chain and dev:  # The first domain of a chain counts most.
        perplexities = [_perplexity(stages, each.corpus, dev) for each in domains]
        log.info(
            "The perplexities of the domains on data.dev: %s",
            ", ".join(f"{each:.0f}" for each in perplexities),
        )
        domains = [domains[number] for number in sorted(range(len(domains)), key=perplexities.__getitem__)]

    def make(directory: Path) -> None:
        if is_chain:
            table = chain([Memory.load(each.alignment, config.max_length) for each in domains]).table()
        else:
            table = interpolate([PhraseTable.load(each.phrases) for each in domains])
        log.info("%s", table.summary())
        table.save(directory)

    return stages.ensure(
        "phrases", {"tables": [each.phrases.name for each in domains], "phrases": config}, make
    )


def _perplexity(stages: Stages, corpus: Path, dev: ParallelText) -> float:
    def make(directory: Path) -> None:
        words = Vocabularies.load(corpus)
        model = NgramModel.build(estimate(words.target.decode(load_bitext(corpus).target), _ORDER))
        text = model.vocabulary.encode(map(TextMapping.load(corpus, words).translation_words, dev.target))
        write_json(
            directory / "perplexity.json", float((-model(text).sum() / (len(text.values) + len(text))).exp())
        )

    return read_json(stages.ensure("perplexity", [corpus.name, digest(dev.target)], make) / "perplexity.json")
