"""The topics of phrase pairs, and how they compare with those of a document."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from lmsmt.base.errors import require_at_least
from lmsmt.base.progress import progress
from lmsmt.base.tensors import pick, take
from lmsmt.base.tensors.groups import first_rows
from lmsmt.base.tensors.lookup import find_sorted
from lmsmt.contract.feature import RuleFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.learnt import LearntFeature
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.features.translation.topics.lda import Bags, LdaConfig, TopicModel, estimator_type, normalized
from lmsmt.tables.align.links import AnnotatedBitext
from lmsmt.tables.phrases.extract import pair_occurrences
from lmsmt.tables.phrases.scoring import PhraseConfig

_WORDS_PER_CHUNK = 100_000


@dataclass(frozen=True)
class TopicConfig:
    """The topic models, and the phrase pairs that get topics."""

    lda: LdaConfig = field(default_factory=LdaConfig)
    max_length: int = PhraseConfig.max_length
    """As phrases.max_length. Longer pairs get the value 0, as copied words do."""

    def __post_init__(self) -> None:
        require_at_least(1, max_length=self.max_length)


def correspondence(counts: Tensor) -> Tensor:
    """`(target topic, source topic)`: the probability of each source topic, from `counts` of links.

    Probabilities below the uniform one are dropped as noise.
    """
    shares = normalized(counts)
    return normalized(shares * (shares >= (1 / counts.shape[1]) * (1 - 1e-6)))


@register("topics")
class Topics(RuleFeature, LearntFeature):
    """How far the topics of each phrase pair lie from those of the document, and how flat they are.

    The four values are the dissimilarities of the source and the target side, and then their entropies.
    """

    Config = TopicConfig
    initial_weights = (-0.05, -0.05, 0.01, 0.01)
    needs_documents = True
    learns_sizes = True
    reads_rules = True
    takes_gaps = True
    word_weights: Tensor  # (source word, topic)
    keys: Tensor  # (phrase pair,), sorted
    rows: Tensor  # (phrase pair,), of `distributions`
    distributions: Tensor  # (row, side, source topic): one for each document, and each pair of several

    def __init__(self, config: TopicConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        for name in ("word_weights", "keys", "rows", "distributions"):
            self.register_buffer(name, torch.zeros(0))

    @classmethod
    def require_libraries(cls) -> None:
        estimator_type()

    def fit(self, data: TrainingData) -> None:
        corpus = data.corpus
        assert isinstance(corpus, AnnotatedBitext)
        document = corpus.document.unique(return_inverse=True)[1]
        source = TopicModel.fit(corpus.source, document, len(self.vocabularies.source), self.config.lda)
        target = TopicModel.fit(corpus.target, document, len(self.vocabularies.target), self.config.lda)

        # (target topic, source topic): how often linked words are expected to have these topics.
        counts = source.weights.new_zeros(self.config.lda.topics, self.config.lda.topics)
        found = []  # Of (2, occurrence) tensors: the key of a phrase pair or rule, and its document.
        for rows in progress(list(corpus.source.chunks(_WORDS_PER_CHUNK)), "Phrase topics", "chunk"):
            chunk, own = corpus[rows], document[rows]
            linked, (sources, targets) = take(own, chunk.links.rows), chunk.linked_words()
            source_topics = source.assignments(linked, take(chunk.source.values, sources))
            counts += target.assignments(linked, take(chunk.target.values, targets)).T @ source_topics
            if data.rules:
                for each in data.rules.part(rows).occurrences():
                    found.append(
                        torch.stack([each.keys, take(own, take(chunk.source.rows, each.blocks.source_start))])
                    )
            else:
                pair, keys = pair_occurrences(chunk, self.config.max_length)
                found.append(torch.stack([keys, take(own, pair)]))

        # Projecting is linear, so projecting the documents projects the mean of any of them.
        projected = normalized(target.distributions @ correspondence(counts))
        self.word_weights = source.weights
        self._average(torch.stack([source.distributions, projected], dim=1), *torch.cat(found, dim=1))

    def _average(self, documents: Tensor, keys: Tensor, document: Tensor) -> None:
        """Give each phrase pair the mean topics of the documents that it occurs in (equation 7.9).

        `documents` is `(document, side, topic)`, and `keys` and `document` are `(occurrence,)`. Most pairs
        occur in one document, and share its row.
        """
        self.keys, pair = keys.unique(return_inverse=True)
        # (pair,): the row of its first document. A pair that is spread over several gets a new row.
        rows = take(document, first_rows(pair, len(self.keys)))
        spread = take(pair, pick(take(rows, pair) != document)).unique()
        rows[spread] = len(documents) + torch.arange(len(spread), device=rows.device)
        # (row, side, topic): each new row sums the documents of its pair's occurrences.
        row = take(rows, pair)
        sums = torch.cat([documents, documents.new_zeros(len(spread), *documents.shape[1:])])
        for part in pick(row >= len(documents)).split(_WORDS_PER_CHUNK):
            sums.index_add_(0, take(row, part), take(documents, take(document, part)))
        self.rows, self.distributions = rows.int(), normalized(sums).half()

    def prepare(self, source: Source) -> tuple[Source, Tensor]:
        """The source, and `(sentence, topic)`: the distribution of each sentence's document."""
        texts, row = source.documents
        words = self.vocabularies.source.encode(texts).to(row.device)
        model = TopicModel.infer(self.word_weights, Bags.of(words.rows, words.values), len(texts))
        return source, take(model.distributions, row)

    def score_rules(self, context: tuple[Source, Tensor], options: Options) -> Tensor:
        source, documents = context
        keys = options.keys(source)
        place, is_known = find_sorted(self.keys, keys)
        # (option, side, topic), and then (option, side): the dissimilarity, from the roots of both
        # distributions.
        own = take(self.distributions, take(self.rows, place)).float()
        distance = (own.sqrt() - take(documents.sqrt(), options.sentence)[:, None]).square().sum(2)
        is_known &= ~options.is_copy
        return torch.cat([distance, torch.special.entr(own).sum(2)], dim=1) * is_known[:, None]
