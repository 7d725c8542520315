"""The self-normalised network, and the feature that applies it inside each phrase pair."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.base.errors import require_at_least
from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.fixed_shapes import pick_at_least
from lmsmt.base.tensors.groups import count, distinct, maximum
from lmsmt.base.tensors.hashing import fold_into
from lmsmt.base.tensors.scans import running_max, running_min_from_end
from lmsmt.contract.feature import RuleFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.vocabulary import BEGIN, END, Vocabularies
from lmsmt.features.networks.encoded import EncodedConfig, EncodingFeature
from lmsmt.features.registry import register
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.training.config import TrainingConfig
from lmsmt.training.layers.config import recurrent_training
from lmsmt.training.layers.symbols import Symbols
from lmsmt.training.measures import Measure

HIDDEN_WORD, _NO_WORD = -1, -2  # Keys for history that cannot be seen, and for what an unlinked word becomes.
_HISTORY_SCALE = 4.0  # Symbols start with small vectors, which suit a softmax.
_SCORED_AT_ONCE = {"cpu": 2048, "cuda": 2**20}


@dataclass(frozen=True)
class JointConfig(EncodedConfig):
    """The network, and its training."""

    hidden: int = 128
    """The size of word vectors and states: a multiple of 8."""
    layers: int = 2
    """How many two-way recurrent layers encode the source."""
    history: int = 2
    """How many of the preceding target words each prediction sees."""
    normalization: float = 0.1
    """The weight of the squared log normaliser in the loss. The search leaves the normaliser out."""
    training: TrainingConfig = field(
        default_factory=lambda: replace(recurrent_training(epochs=6), learning_rate=0.005)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, history=self.history)
        require_at_least(0, normalization=self.normalization)


@dataclass(frozen=True)
class Events(Record):
    """Words to predict. Words are ids of the network's symbols."""

    word: Tensor  # (event,)
    place: Tensor  # (event,): twice the source state that it is affiliated with, and 1 more if it has no link
    history: Tensor  # (event, history), with the nearest word first


@dataclass(frozen=True)
class Encoded:
    """A batch, with what each `place` adds to the hidden layer."""

    source: Source
    places: Tensor  # (place, hidden)
    first_place: Tensor  # (sentence,)


@register("phrase_selection")
class PhraseSelection(RuleFeature, EncodingFeature):
    """The log probability of the target words, that of unlinked source words being so, and the number of
    unlinked target words. A word sees the whole source, and the words before it in its own phrase."""

    Config = JointConfig
    initial_weights = (0.1, 0.05, 0.0)
    memorizes = False

    def __init__(self, config: JointConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.places = nn.Sequential(nn.Dropout(config.dropout), nn.Linear(config.hidden, 2 * config.hidden))
        self.words = Symbols(config.hidden, config.min_count)
        self.earlier: Any = nn.ModuleList(
            Symbols(config.hidden, config.min_count) for _ in range(config.history)
        )

    def extract_examples(self, corpus: AlignedBitext) -> AlignedBitext:
        return AlignedBitext(corpus.source, corpus.target, corpus.links)

    def survey(self, examples: AlignedBitext) -> None:
        self.survey_source(examples.source)
        markers = examples.target.offsets.new_tensor([BEGIN, END, HIDDEN_WORD, _NO_WORD])
        keys = torch.cat([examples.target.values, markers.repeat(max(len(examples), self.config.min_count))])
        for table in (self.words, *self.earlier):  # They all give a word the same id.
            table.survey(keys)

    def loss(self, examples: AlignedBitext) -> Tensor:
        """`(pair,)`: the negative log likelihood of each pair, plus the penalty on its log normalisers.

        In training, each word sees a random part of its history, as it will at the start of a phrase.
        """
        places, first_place = self._encode(examples.source)
        text = examples.target.appended(END)
        # (word,) of `text`: a real word has the place of its affiliation, and END that of the source's end.
        inner = torch.arange(len(examples.target.values), device=first_place.device) + examples.target.rows
        place = take(2 * examples.source.lengths, text.rows).index_copy_(0, inner, affiliations(examples))
        words = self.events_of(text, place + take(first_place, text.rows), BEGIN)
        if self.training:
            depths = torch.arange(self.config.history, device=inner.device)
            is_seen = depths < torch.randint_like(place, self.config.history + 2)[:, None]
            words = replace(words, history=words.history.where(is_seen, self.id_of(HIDDEN_WORD)))
        # Each unlinked source word is one more event, which predicts that it becomes no word.
        is_unlinked = _are_unlinked(examples)
        unlinked = pick_at_least(is_unlinked)
        owner, dropped = self._dropped(examples.source, unlinked, first_place)
        events, owner = Events.concatenate([words, dropped]), torch.cat([text.rows, owner])
        counts = torch.cat([torch.ones_like(place), take(is_unlinked, unlinked)])  # (event,): 1 or 0
        # (event, hidden). The score less the exact log probability is the log normaliser.
        states = self._hidden(places, events)
        exact = self.words.log_probability(states, events.word)
        losses = (
            self.config.normalization * (self.words.unnormalized(states, events.word) - exact).square()
            - exact
        )
        return losses.new_zeros(len(examples)).index_add_(0, owner, losses * counts)

    def held_out_measures(self, examples: AlignedBitext, losses: Tensor) -> dict[str, Measure]:
        return {"perplexity": Measure.perplexity(losses, len(examples.target.values) + len(examples))}

    def prepare(self, source: Source) -> Encoded:
        return Encoded(source, *self._encode(source.words, source.tokens))

    def score_rules(self, context: Encoded, options: Options) -> Tensor:
        return self.read_options(context, options)[0]

    def read_options(self, context: Encoded, options: Options) -> tuple[Tensor, Ragged, Events, Tensor]:
        """The `(option, size)` values of `options`, their target words, and each word's event and score."""
        pairs = options.as_pairs(context.source, self.vocabularies.target)
        text, first_place = pairs.target, take(context.first_place, options.sentence) + 2 * options.start
        words = self.events_of(text, affiliations(pairs) + take(first_place, text.rows), HIDDEN_WORD)
        owner, dropped = self._dropped(pairs.source, pick(_are_unlinked(pairs)), first_place)
        scores = self.score_events(context, words)  # (target word,)
        dropped_scores = self.score_events(context, dropped)  # (unlinked source word,)
        nulls = scores.new_zeros(len(options)).index_add_(0, owner, dropped_scores)
        return torch.stack([text.sum(scores), nulls, text.sum(words.place % 2)], dim=1), text, words, scores

    def score_events(self, context: Encoded, events: Events) -> Tensor:
        """`(event,)`: the unnormalised log probability of each event. Equal events are computed once."""
        keys = torch.zeros_like(events.word)
        for column in (events.word, events.place, *events.history.unbind(1)):
            fold_into(keys, column)
        first, rows = distinct(keys)
        parts = (events[part] for part in first.split(_SCORED_AT_ONCE[first.device.type]))
        scores = [self.words.unnormalized(self._hidden(context.places, part), part.word) for part in parts]
        return take(torch.cat(scores), rows)

    def id_of(self, key: int) -> Tensor:
        """`(1,)`: the id of a marker."""
        return self.words.find(self.words.keys.new_full((1,), key))

    def _encode(self, sentences: Ragged, tokens: Sequence[Tokens] | None = None) -> tuple[Tensor, Tensor]:
        """The `places` and the `first_place` of an `Encoded` batch."""
        places = self.places(self.encode(sentences, tokens))
        first = 2 * places.shape[1] * torch.arange(len(sentences), device=places.device)
        return places.view(-1, self.config.hidden), first

    def _hidden(self, places: Tensor, events: Events) -> Tensor:
        states = take(places, events.place)
        for table, ids in zip(self.earlier, events.history.unbind(1), strict=True):
            states = states + take(table.vectors, ids) * _HISTORY_SCALE
        return states.relu()

    def events_of(self, text: Ragged, place: Tensor, before: int) -> Events:
        """An event for each word of `text`, at its `place: (word,)`.

        The marker `before` fills the history of the first words.
        """
        ids, marker = text.with_values(self.words.find(text.values)), self.id_of(before)
        steps = range(1, self.config.history + 1)
        history = [ids.values.roll(step).where(text.positions >= step, marker) for step in steps]
        return Events(ids.values, place, torch.stack(history, dim=1))

    def _dropped(self, source: Ragged, words: Tensor, first_place: Tensor) -> tuple[Tensor, Events]:
        """The pair of each of the source `words: (event,)`, and the event that it has no translation."""
        owner, history = (
            take(source.rows, words),
            self.id_of(HIDDEN_WORD).expand(len(words), self.config.history),
        )
        place = take(first_place, owner) + 2 * take(source.positions, words)
        return owner, Events(self.id_of(_NO_WORD).expand(len(words)), place, history)


def _are_unlinked(pairs: AlignedBitext) -> Tensor:
    """`(source word,)`: whether each has no link."""
    return count(pairs.linked_words()[0], len(pairs.source.values)) == 0


def affiliations(pairs: AlignedBitext) -> Tensor:
    """`(target word,)`: the `place` of each word as in `Events`, counted from the start of its pair.

    A word goes with the first of its source words. Without a link it goes with the nearest linked word to its
    right, or else to its left, or else with the first source word.
    """
    target, links = pairs.target, pairs.links.values
    size, targets = len(target.values), pairs.linked_words()[1]
    # (target word,): the first source position that it is linked to, or 2**30.
    own = -maximum(targets, -links[:, 0], size, -(2**30))
    index = torch.arange(size, device=targets.device)
    is_linked = own < 2**30
    # (target word,): the nearest linked word on each side, which may be itself, or lie in another pair.
    right = running_min_from_end(index.masked_fill(~is_linked, size - 1))
    left = running_max(index * is_linked)
    # The right one comes last, and so wins.
    position = torch.zeros_like(own)
    for nearest in (left, right):
        position = take(own, nearest).where(
            take(is_linked, nearest) & (take(target.rows, nearest) == target.rows), position
        )
    return 2 * position + ~is_linked
