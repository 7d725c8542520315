"""From parsed sentences and their translations to the same trees with induced tags."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array

from lmsmt.base.errors import require_at_least, require_choice
from lmsmt.base.progress import log, progress
from lmsmt.corpus.syntax.dependencies import ROOT, Word
from lmsmt.models.parsing.config import ParserConfig
from lmsmt.models.parsing.induction.infinite import InfiniteTreeModel
from lmsmt.models.parsing.induction.trees import Trees
from lmsmt.models.parsing.treebank import Treebank

Aligned = Sequence[Sequence[Sequence[str]]]
"""For each word of all sentences, and each factor, the symbols of the words that it is linked to."""


@dataclass(frozen=True)
class InductionConfig:
    """Tags that tell how words are translated. A new parser learns them, and the system keeps that one."""

    model: str = "independent"
    """monolingual emits only the source word, joint emits it with its translation as one symbol, and
    independent emits them apart."""
    refine: bool = True
    """Split the parser's tags. If not, they are only where the sampler starts."""
    factors: tuple[str, ...] = ("words",)
    """What is emitted of the translation: words, tags or both. Tags need data.target_parser."""
    splits: int = 2
    """Into how many states each tag is split at random at the start. The paper has 1."""
    sentences: int = 10_000
    """How many training pairs are used."""
    iterations: int = 200
    """Sweeps of the sampler. The paper has 10,000."""
    seed: int = 1
    """For the sampler."""
    parser: ParserConfig = field(default_factory=ParserConfig)

    def __post_init__(self) -> None:
        require_choice("model", self.model, ("monolingual", "joint", "independent"))
        for factor in self.factors or [None]:
            require_choice("factor", factor, ("words", "tags"))
        require_at_least(1, splits=self.splits, iterations=self.iterations)
        require_at_least(2, sentences=self.sentences)
        require_at_least(0, seed=self.seed)


def induce_tags(treebank: Treebank, aligned: Aligned, config: InductionConfig) -> list[list[Word]]:
    """The treebank with induced tags. The universal ones stay, since they give the labels of constituents."""
    words, random = [word for sentence in treebank for word in sentence], np.random.default_rng(config.seed)
    starts = np.cumsum([1, *map(len, treebank)])
    parents = [
        0 if word.head == ROOT else start + word.head
        for start, each in zip(starts, treebank, strict=False)
        for word in each
    ]
    tags = np.array([0, *(1 + np.unique([word.tag for word in words], return_inverse=True)[1])])
    trees = Trees(np.array([0, *parents]), tags if config.refine else tags.clip(max=1))
    states = tags * config.splits + random.integers(config.splits, size=len(tags)) * (tags > 0)
    model = InfiniteTreeModel(
        trees, list(map(_counts, _symbols(words, aligned, config.model))), states, random
    )
    for _ in progress(range(config.iterations), "Sampling", "sweep"):
        model.sweep()
    log.info("%d tags became %d", tags.max(), len(set(model.states[1:])))
    found = iter(model.states[1:])
    return [
        [replace(word, tag=f"{word.tag if config.refine else 'T'}_{next(found)}") for word in sentence]
        for sentence in treebank
    ]


def _symbols(words: Sequence[Word], aligned: Aligned, model: str) -> list[Sequence[Sequence[str]]]:
    """For each kind of observation, the symbols of each word. An unlinked word has an empty one."""
    own = [[word.form.lower()] for word in words]
    if model == "joint":
        return [
            [
                ["\t".join([*form, *(" ".join(sorted(each)) for each in factors)])]
                for form, factors in zip(own, aligned, strict=True)
            ]
        ]
    others = [[each or [""] for each in factor] for factor in zip(*aligned, strict=True)]
    return [own, *others] if model == "independent" else [own]


def _counts(symbols: Sequence[Sequence[str]]) -> csr_array:
    ids: dict[str, int] = {}
    cells = [(row, ids.setdefault(symbol, len(ids))) for row, own in enumerate(symbols, 1) for symbol in own]
    return csr_array((np.ones(len(cells), dtype=np.float32), tuple(np.array(cells).T)))
