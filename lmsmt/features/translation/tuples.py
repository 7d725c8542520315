"""Tuple sequence models: language models over translation units (Wu, Watanabe and Hori 2014)."""

from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor, nn

from lmsmt.align.links import AlignedBitext
from lmsmt.align.units import cut_into_units
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Source
from lmsmt.corpus.vocabulary import END, UNKNOWN, Vocabularies
from lmsmt.features.learning import LearntFeature, TrainingData
from lmsmt.features.networks.config import NetworkConfig
from lmsmt.features.networks.recurrent import Encoder, history_network, previous_vectors
from lmsmt.features.networks.symbols import RARE, Symbols
from lmsmt.features.registry import register
from lmsmt.features.sentence_model import SentenceModel
from lmsmt.io.errors import require_at_least, require_choice
from lmsmt.lm.kneser_ney import estimate
from lmsmt.lm.model import NgramModel
from lmsmt.tensors import Ragged, Record, take
from lmsmt.tensors.groups import count
from lmsmt.tensors.hashing import hash_rows, mix

SIDES = ("target", "source")


@dataclass(frozen=True)
class Tuples(Record):
    """The units of each sentence pair, as hashes of both their sides and of each."""

    whole: Ragged
    source: Ragged
    target: Ragged
    place: Ragged  # Where in `sentence` its source side starts, or -1 if that is empty.
    sentence: Ragged

    @classmethod
    def cut(cls, corpus: AlignedBitext, form: str, side: str) -> "Tuples":
        units = cut_into_units(corpus, single_words=form == "words", source_order=side == "source")
        source, target = map(hash_rows, units.words(corpus))
        place = units.spans.source_start - take(corpus.source.offsets, units.sentence)
        columns = mix(source) + target, source, target, place.masked_fill(units.spans.source_length == 0, -1)
        lengths = count(units.sentence, len(corpus))
        whole, sources, targets, places = (Ragged.from_lengths(each, lengths) for each in columns)
        return cls(whole, sources, targets, places, corpus.source)


@dataclass(frozen=True)
class TupleConfig(NetworkConfig):
    """The units, and the network over them."""

    form: str = "words"
    """whole tuples; factored into source and target side; or words, factored and split into word pairs."""
    side: str = "target"
    """Whose order the tuples follow: target or source."""
    context: bool = False
    """Add a factor that the paper lacks: a two-way encoder's state at each tuple's first source word."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("form", self.form, ("whole", "factored", "words"))
        require_choice("side", self.side, SIDES)


@register("recurrent_tuples")
class RecurrentTupleModel(SentenceModel):
    """The log probability of the sequence of tuples, how many of them are rare, and how many there are.

    A factored form gives the log probability in two parts: of the source sides, and of the target sides.
    """

    Config = TupleConfig
    needs_links = True

    def __init__(self, config: TupleConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.factored = config.form != "whole"
        self.initial_weights = (0.05, 0.05, 0.0, 0.0) if self.factored else (0.05, 0.0, 0.0)
        names = ("whole", "source", "target") if self.factored else ("whole",)
        self.symbols = nn.ModuleDict({name: Symbols(config.hidden, config.min_count) for name in names})
        self.history = history_network(config)
        self.encoder = Encoder(config) if config.context else None
        if self.factored:
            self.with_source = nn.Sequential(
                nn.Linear(2 * config.hidden, 2 * config.hidden),
                nn.ReLU(),
                nn.Dropout(config.dropout),
                nn.Linear(2 * config.hidden, config.hidden),
            )

    def extract_examples(self, corpus: AlignedBitext) -> Tuples:
        tuples = Tuples.cut(corpus, self.config.form, self.config.side)
        whole, source, target = (keys.appended(END) for keys in tuples.columns()[:3])
        return Tuples(whole, source, target, tuples.place.appended(-1), tuples.sentence)

    def survey(self, examples: Tuples) -> None:
        for symbols, keys in self._factors(examples):
            symbols.survey(keys.values)
        if self.encoder:
            self.encoder.survey(examples.sentence)

    def forward(self, examples: Tuples) -> Tensor:
        factors, text = self._factors(examples), examples.whole
        previous = sum(previous_vectors(symbols, keys) for symbols, keys in factors)
        context = self._context(examples)
        if context is not None:  # The first tuple gets that of the end of the sentence.
            previous = previous + text.with_values(take(context, text.previous)).padded()
        states = text.unpadded(self.history(previous))
        ids = [symbols.find(keys.values) for symbols, keys in factors]
        if self.factored:
            _, (source, _), (target, _) = factors
            chosen = source(ids[1]) if context is None else source(ids[1]) + context
            informed = self.with_source(torch.cat([states, chosen], dim=1))
            scores = [source.log_probability(states, ids[1]), target.log_probability(informed, ids[2])]
        else:
            scores = [factors[0][0].log_probability(states, ids[0])]
        return text.sum(torch.stack([*scores, ids[0] == RARE, text.remaining > 1], dim=1))

    def loss(self, examples: Tuples) -> Tensor:
        return -self(examples)[:, :-2].sum(1)

    def _context(self, examples: Tuples) -> Tensor | None:
        """`(tuple, hidden)`. A tuple without source words gets the state of the end of the sentence."""
        if self.encoder is None:
            return None
        states, rows = self.encoder.encode_repeats(examples.sentence)
        sentence = examples.place.rows
        place = examples.place.values % (1 + take(examples.sentence.lengths, sentence))
        return take(states.flatten(0, 1), take(rows, sentence) * states.shape[1] + place)

    def _factors(self, examples: Tuples) -> list[tuple[Symbols, Ragged]]:
        return [
            (symbols, getattr(examples, name))
            for name, symbols in self.symbols.items()
            if isinstance(symbols, Symbols)
        ]


@dataclass(frozen=True)
class NgramTupleConfig:
    """The units, and the model over them."""

    order: int = 4
    """The longest n-gram of tuples."""
    form: str = "whole"
    """whole tuples, or words: split into word pairs."""
    side: str = "target"
    """Whose order the tuples follow: target or source."""

    def __post_init__(self) -> None:
        require_at_least(1, order=self.order)
        require_choice("form", self.form, ("whole", "words"))
        require_choice("side", self.side, SIDES)


@register("ngram_tuples")
class NgramTupleModel(LearntFeature):
    """The Kneser-Ney log probability of the sequence of tuples, how many are unknown, and their number."""

    Config = NgramTupleConfig
    initial_weights = (0.05, 0.0, 0.0)

    model: NgramModel  # Its words are the tuples' hashes, in decimal.

    def fit(self, data: TrainingData) -> None:
        text = Tuples.cut(data.corpus, self.config.form, self.config.side).whole.tolist()
        self.model = NgramModel.build(estimate([list(map(str, keys)) for keys in text], self.config.order))

    def save(self, directory: Path) -> None:
        self.model.save(directory)

    def load(self, directory: Path) -> None:
        self.model = NgramModel.load(directory)

    def score_derivations(self, context: Source, derivations: Derivations) -> Tensor:
        pairs = derivations.as_pairs(context, self.vocabularies.target)
        text = Tuples.cut(pairs, self.config.form, self.config.side).whole
        keys, rows = text.values.unique(return_inverse=True)
        ids = take(keys.new_tensor(self.model.vocabulary.ids(map(str, keys.tolist()))), rows)
        unknown = text.sum((ids == UNKNOWN).float())
        return torch.stack([self.model(text.with_values(ids)), unknown, text.lengths], dim=1)
