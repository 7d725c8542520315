"""The scores that the phrase table stores."""

from dataclasses import dataclass

from torch import Tensor

from lmsmt.contract.feature import RuleFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.registry import register


@dataclass(frozen=True)
class PhraseScoresConfig:
    """Which of the table's scores are used."""

    columns: int = 4
    """How many scores a phrase pair has. Those of phrases.extraction=model have 6, and an imported table has
    any number."""


@register("phrase_scores")
class PhraseScores(RuleFeature):
    """The logs of both phrase translation probabilities and both lexical weights."""

    Config = PhraseScoresConfig
    takes_gaps = True
    ignores_context = True

    def __init__(self, config: PhraseScoresConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.initial_weights = (0.05,) * config.columns

    def score_rules(self, context: Source, options: Options) -> Tensor:
        return options.target.scores[:, : self.size]
