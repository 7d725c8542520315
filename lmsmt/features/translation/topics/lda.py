"""Latent Dirichlet allocation. scikit-learn finds the topics, and torch infers those of a document."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.errors import LmsmtError, require, require_at_least
from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.groups import count

_STEPS = 50  # A fixed number, so that a document's topics do not depend on the others of its batch.
_TINY = 1e-30


@dataclass(frozen=True)
class LdaConfig:
    """The topic model of each side."""

    topics: int = 30
    """How many topics there are."""
    passes: int = 20
    """How many passes variational EM makes over the training documents."""
    min_documents: int = 3
    """Words of fewer documents are ignored."""
    max_share: float = 0.3
    """Words of a larger share of the documents are ignored, as stop words."""
    seed: int = 1
    """The seed of the initial topics."""

    def __post_init__(self) -> None:
        require_at_least(2, topics=self.topics)
        require_at_least(1, passes=self.passes, min_documents=self.min_documents)
        require_at_least(0, seed=self.seed, max_share=self.max_share)


@dataclass(frozen=True)
class Bags(Record):
    """How often each word occurs in each document. Each field is `(entry,)`."""

    document: Tensor
    word: Tensor
    count: Tensor

    @classmethod
    def of(cls, document: Tensor, word: Tensor) -> "Bags":
        """Count the tokens, given the `document: (token,)` and the `word: (token,)` of each."""
        keys, counts = ((document << 32) + word).unique(return_counts=True)
        return cls(keys >> 32, keys & 0xFFFFFFFF, counts)


def estimator_type() -> type:
    """scikit-learn's LDA, if that extra is installed."""
    try:
        from sklearn.decomposition import LatentDirichletAllocation
    except ImportError:
        raise LmsmtError("Training topics needs scikit-learn: pip install 'lmsmt[topics]'") from None
    return LatentDirichletAllocation


def find_topics(bags: Bags, documents: int, words: int, config: LdaConfig) -> Tensor:
    """`(word, topic)`: the weight that each topic gives each word. An ignored word has none."""
    from scipy.sparse import csr_matrix

    spread = count(bags.word, words)
    kept = pick((spread >= config.min_documents) & (spread <= config.max_share * documents))
    require(
        len(kept) > 0,
        f"None of the words of the {documents} documents can tell topics apart. "
        "Check the document ids, or lower lda.min_documents and raise lda.max_share.",
    )
    matrix = csr_matrix((bags.count.numpy(), (bags.document.numpy(), bags.word.numpy())), (documents, words))
    model = estimator_type()(config.topics, max_iter=config.passes, random_state=config.seed)
    weights = torch.from_numpy(model.fit(matrix[:, kept.numpy()]).exp_dirichlet_component_).T.float()
    return weights.new_zeros(words, config.topics).index_copy_(0, kept, weights)


@dataclass(frozen=True)
class TopicModel:
    """Topics, and how some documents mix them."""

    weights: Tensor  # (word, topic)
    posterior: Tensor  # (document, topic): the parameters of a Dirichlet distribution

    @classmethod
    def fit(cls, text: Ragged, document: Tensor, words: int, config: LdaConfig) -> "TopicModel":
        """Find the topics of `text`, and infer how its documents mix them.

        `document: (sentence,)` numbers the documents from 0, and `words` is the size of the vocabulary.
        """
        bags, documents = Bags.of(take(document, text.rows), text.values), int(document.max()) + 1
        return cls.infer(find_topics(bags, documents, words, config), bags, documents)

    @classmethod
    def infer(cls, weights: Tensor, bags: Bags, documents: int) -> "TopicModel":
        """Infer how the documents of `bags` mix the topics that have these `weights: (word, topic)`.

        This is variational inference (Blei, Ng and Jordan 2003), with the prior that scikit-learn has.
        """
        bags = bags[pick(take(weights, bags.word).sum(1) > 0)]
        prior = weights.new_full((documents, weights.shape[1]), 1 / weights.shape[1])
        model = cls(weights, torch.ones_like(prior))
        for _ in range(_STEPS):
            counts = model.assignments(bags.document, bags.word) * bags.count[:, None]
            model = cls(weights, prior.index_add(0, bags.document, counts))
        return model

    @property
    def distributions(self) -> Tensor:
        """`(document, topic)`: the expected share of each topic in each document."""
        return normalized(self.posterior)

    def assignments(self, document: Tensor, word: Tensor) -> Tensor:
        """`(token, topic)`: how likely each topic is for each `word: (token,)`. An ignored word has none."""
        return normalized(take(self.posterior.digamma().softmax(1), document) * take(self.weights, word))


def normalized(table: Tensor) -> Tensor:
    """`table`, scaled so that its last dimension sums to 1. A row of zeros stays as it is."""
    return table / table.sum(-1, keepdim=True).clamp(min=_TINY)
