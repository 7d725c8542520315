"""Inferring a grammar in which every symbol may have any children (section 3.1.1)."""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.progress import log
from lmsmt.base.tensors.semirings import MAX, SUM
from lmsmt.corpus.vocabulary import UNKNOWN, Vocabularies
from lmsmt.models.itg.biparser import expected_counts
from lmsmt.models.itg.bispans import PruningConfig
from lmsmt.models.itg.corpus import ForestCorpus
from lmsmt.models.itg.grammar import Grammar, pair_keys
from lmsmt.models.itg.inside_outside import Rules
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.align.word_translations import NULL, WordTranslations


@dataclass(frozen=True)
class ErgodicConfig:
    """A grammar that is learnt from word-aligned text alone."""

    symbols: int = 4
    """How many non-terminals the grammar has."""
    preterminals: int | None = None
    """How many non-terminals give words. Unset, all do; Gascó i Mora has 1."""
    estimation: str = "inside_outside"
    """inside_outside or viterbi."""
    iterations: int = 10
    """How many rounds estimate the grammar's probabilities."""
    sentences: int = 10_000
    """The most pairs that estimation reads. All pairs give the first lexical rules."""
    smoothing: float = 0.01
    """The count that every rule is given."""
    pruning: PruningConfig = field(default_factory=PruningConfig)
    seed: int = 1
    """The seed of the first probabilities, and of the choice of pairs."""

    def __post_init__(self) -> None:
        require_at_least(1, symbols=self.symbols, preterminals=self.preterminals, sentences=self.sentences)
        require_at_least(0, iterations=self.iterations, seed=self.seed)
        require(self.smoothing > 0, "smoothing must be above 0, or some pairs would have no parse.")
        require_choice("estimation", self.estimation, ("inside_outside", "viterbi"))


def infer_ergodic(forests: ForestCorpus, config: ErgodicConfig, words: Vocabularies | None = None) -> Grammar:
    """Estimate an ergodic grammar by EM. Give the vocabularies `words` if it is to parse other text.

    Lexical rules start from the links, and the others nearly alike.
    """
    random = torch.Generator().manual_seed(config.seed)
    counts = _first_counts(forests.corpus, words, config, random)
    grammar = counts.to(forests.device).normalized(config.smoothing)
    rows = torch.randperm(len(forests.corpus), generator=random, device="cpu")[: config.sentences]
    sample = [forest for _, forest in forests.forests(rows)] if config.iterations else []
    # The pairs that estimation does not read keep their say in the translations of words.
    others = counts.translations.to(forests.device) * (1 - len(rows) / len(forests.corpus))
    for iteration in range(config.iterations):
        counts, likelihood = expected_counts(grammar, sample, MAX if config.estimation == "viterbi" else SUM)
        log.info("ITG iteration %d: log likelihood %.2f for each pair", iteration + 1, likelihood / len(rows))
        grammar = replace(counts, translations=counts.translations + others).normalized(config.smoothing)
    return grammar


def _first_counts(
    corpus: AlignedBitext, words: Vocabularies | None, config: ErgodicConfig, random: torch.Generator
) -> Grammar:
    def noise(*shape: int) -> Tensor:
        return 0.5 + torch.rand(*shape, generator=random, device="cpu")

    table, size = WordTranslations.estimate(corpus, words), config.symbols
    sources, targets = (
        torch.arange(len(side), device="cpu") for side in (table.source_totals, table.target_totals)
    )
    # Any word may stand alone, and an unknown word may translate another.
    spare = [pair_keys(sources, 0 * sources + NULL), pair_keys(0 * targets + NULL, targets)]
    spare.append(pair_keys(sources[:1] + UNKNOWN, targets[:1] + UNKNOWN))
    pairs = torch.cat([table.pairs.keys[table.pairs.keys >= 0], *spare]).unique()
    pairs = pairs[pairs != (NULL << 32) + NULL]

    has_words = torch.arange(size, device="cpu") < (config.preterminals or size)
    emitted = table.source_totals[:, None] * noise(len(sources), size) * has_words / has_words.sum()
    symbols = torch.arange(size, device="cpu")
    parent, left, right, inverted = torch.cartesian_prod(symbols, symbols, symbols, sources[:2]).T
    counts = noise(len(parent)) * table.source_totals.sum() / len(parent)
    return Grammar(
        noise(size), Rules(parent, left, right, inverted > 0, counts), emitted, pairs, table.pairs(pairs)
    )
