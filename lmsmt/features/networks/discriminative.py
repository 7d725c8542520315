"""A network that scores rules and merges, and learns only from the decoder's mistakes."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from lmsmt.base.errors import require_at_least
from lmsmt.base.tensors import take
from lmsmt.base.tensors.groups import distinct
from lmsmt.contract.feature import MergeFeature, RuleFeature
from lmsmt.contract.inputs import Merges, Options, Source
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.learning import TrainingData
from lmsmt.features.networks.encoded import EncodedConfig, EncodingFeature
from lmsmt.features.registry import register
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.training.layers.symbols import Symbols

_CUT_PAIRS, _CUT_RANK = 3, 16  # A merge has three cuts, and so three pairs of them.
_OPTIONS_AT_ONCE = {"cpu": 4096, "cuda": 2**20}


@dataclass(frozen=True)
class DiscriminativeNetworkConfig(EncodedConfig):
    """The network. It is trained as discriminative.training says."""

    hidden: int = 128
    """The size of word vectors and states: a multiple of 8."""
    rank: int = 32
    """The size of the vectors of target words."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, rank=self.rank)


@dataclass(frozen=True)
class _Encoded:
    """A batch. A cut is a place between two source words, or at an end of the sentence."""

    source: Source
    cuts: int  # How many each sentence has room for.
    ends: Tensor  # (sentence * cut, 2, hidden): what a cut says as the start of a span, and as its end
    sums: Tensor  # (sentence * cut, hidden): of the words before it
    pairs: Tensor  # (sentence, orientation * pair of cuts, cut, later cut)


@register("discriminative_network")
class DiscriminativeNetwork(MergeFeature, RuleFeature, EncodingFeature):
    """A score for each phrase pair in its source context, and one for each merge. Both start at 0."""

    Config = DiscriminativeNetworkConfig
    initial_weights = (0.1, 0.1)
    starts_blank = True
    needs_links = False
    memorizes = False

    def __init__(self, config: DiscriminativeNetworkConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        hidden = config.hidden
        self.dropout = nn.Dropout(config.dropout)
        self.cuts = nn.Sequential(nn.Linear(2 * hidden, hidden), nn.ReLU(), self.dropout)
        self.ends, self.inside = nn.Linear(hidden, 2 * hidden), nn.Linear(hidden, hidden)
        self.words = Symbols(3 * config.rank, config.min_count)
        self.wanted = nn.Linear(hidden, 3 * config.rank)
        self.earlier, self.later = (nn.Linear(hidden, 2 * _CUT_PAIRS * _CUT_RANK) for _ in range(2))
        for each in (*self.wanted.parameters(), *self.later.parameters()):
            nn.init.zeros_(each)

    def extract_examples(self, corpus: AlignedBitext) -> AlignedBitext:
        return corpus

    def survey(self, examples: AlignedBitext) -> None:
        self.survey_source(examples.source)
        self.words.survey(examples.target.values)

    def fit(self, data: TrainingData) -> None:
        self.survey(data.corpus)
        if data.initial:
            self.start_from(data.initial, data.corpus)

    def prepare(self, source: Source) -> _Encoded:
        states = self.dropout(self.encode(source.words, source.tokens))  # (sentence, cut, hidden)
        before = pad(states[:, :-1], (0, 0, 1, 0))  # The word before each cut.
        cuts = self.cuts(torch.cat([before, states], dim=2))
        # Each is (sentence, orientation * pair of cuts, cut, rank).
        earlier, later = (
            side(cuts).unflatten(2, (-1, _CUT_RANK)).transpose(1, 2) for side in (self.earlier, self.later)
        )
        return _Encoded(
            source=source,
            cuts=states.shape[1],
            ends=self.ends(cuts).view(-1, 2, states.shape[2]),
            sums=self.inside(before).float().cumsum(1).flatten(0, 1),
            pairs=(earlier @ later.transpose(2, 3)).float(),
        )

    def score_merges(self, context: _Encoded, merges: Merges) -> Tensor:
        size, table = context.cuts, _CUT_PAIRS * (2 * merges.sentence + merges.inverted)
        pairs = (merges.start, merges.split), (merges.split, merges.end), (merges.start, merges.end)
        scores = [
            take(context.pairs.view(-1), ((table + number) * size + first) * size + second)
            for number, (first, second) in enumerate(pairs)
        ]
        return pad((scores[0] + scores[1] + scores[2])[:, None], (1, 0))

    def score_rules(self, context: _Encoded, options: Options) -> Tensor:
        # (span, 3 * rank): what each distinct span wants of its translation.
        start, end = (options.sentence * context.cuts + each for each in (options.start, options.end))
        first, span = distinct(start * context.cuts + options.end)
        start, end = take(start, first), take(end, first)
        inside = (take(context.sums, end) - take(context.sums, start)) / (end - start)[:, None]
        states = take(context.ends[:, 0], start) + take(context.ends[:, 1], end) + inside
        wanted = self.wanted(self.dropout(states.relu())).float()

        # (phrase pair, 3 * rank): each distinct translation by all its words, by its first and by its last.
        first, pair = options.distinct()
        text = context.source.known(options.target.words[first])
        ids = self.words.find(text.values)
        anywhere, opening, closing = self.words(ids).chunk(3, dim=1)
        outermost = text.with_values(opening).first, text.with_values(closing).last
        offered = self.dropout(torch.cat([text.sum(anywhere), *outermost], dim=1))

        parts = zip(*(each.split(_OPTIONS_AT_ONCE[span.device.type]) for each in (span, pair)), strict=True)
        scores = torch.cat([(take(wanted, spans) * take(offered, pairs)).sum(1) for spans, pairs in parts])
        return pad((scores + take(text.sum(take(self.words.bias, ids)), pair))[:, None], (0, 1))
