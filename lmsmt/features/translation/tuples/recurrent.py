"""The recurrent tuple model."""

from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor, nn

from lmsmt.base.errors import require_choice
from lmsmt.base.io.storage import load_tensors
from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.groups import count, distinct
from lmsmt.base.tensors.growing import Growing, Numbering
from lmsmt.base.tensors.hashing import append, hash_table_rows
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.prefixes import LEFT_TO_RIGHT, PrefixFeature
from lmsmt.corpus.vocabulary import END, Vocabularies
from lmsmt.features.registry import register
from lmsmt.features.sentence_model import SentenceModel
from lmsmt.features.translation.tuples.sequence import SIDES, Tuples, units_of
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.training.layers.config import NetworkConfig
from lmsmt.training.layers.recurrent import Encoder, History, Remembered, previous_vectors
from lmsmt.training.layers.symbols import RARE, Symbols
from lmsmt.training.readable import Columns, cells


@dataclass(frozen=True)
class TupleConfig(NetworkConfig):
    """The units, and the network over them."""

    form: str = "words"
    """whole tuples; factored into source and target side; or words, factored and split into word pairs."""
    side: str = "target"
    """Whose order the tuples follow: target or source."""
    context: bool = False
    """Add a factor that the paper lacks: a two-way encoder's state at each tuple's first source word."""
    unlinked: str | None = None
    """What becomes of a source word that has no translation. With follow, it is a tuple after that of its
    left neighbour. With apart, it is in no tuple and has a value of its own, so that the search can score the
    very sequence that was learnt. Unset, it is apart with side=target."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("form", self.form, ("whole", "factored", "words"))
        require_choice("side", self.side, SIDES)
        require_choice("unlinked", self.unlinked or "apart", ("apart", "follow"))


@dataclass(frozen=True)
class _Units(Record):
    """The distinct tuples of a batch. A symbol is a row of these."""

    ids: Tensor  # (tuple, factor)
    place: Tensor  # (tuple,): as in `Tuples`, but within the whole sentence
    dropping: Tensor  # (tuple,): for the first of a phrase pair, the value of that pair's dropped words


@dataclass(frozen=True)
class _Batch:
    source: Source
    encoded: Tensor | None  # (sentence, word + 1, hidden)
    numbering: Numbering
    units: Growing[_Units]


@dataclass(frozen=True)
class _Prefixes(Remembered):
    sentence: Tensor  # (prefix,)


@register("recurrent_tuples")
class RecurrentTupleModel(SentenceModel, PrefixFeature):
    """The log probability of the sequence of tuples, how many of them are rare, and how many there are.

    A factored form gives the log probability in two parts: of the source sides, and of the target sides.
    With `unlinked=apart`, a last value is the log probability that the dropped source words are dropped.
    With `follow`, a search scores another sequence than a second pass does: it cuts each phrase pair by
    itself, so unlinked words at its start come first in it.
    """

    Config = TupleConfig
    needs_links = True

    dropping: Tensor | None  # (source word,): the log probability that it is dropped, if such words are apart

    def __init__(self, config: TupleConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.factored = config.form != "whole"
        self._keep_apart(config.unlinked == "apart" if config.unlinked else config.side == "target")
        names = ("whole", "source", "target") if self.factored else ("whole",)
        self.symbols = nn.ModuleDict({name: Symbols(config.hidden, config.min_count) for name in names})
        self.history = History(config)
        self.direction = LEFT_TO_RIGHT if config.side == "target" else None
        self.state_bytes = Remembered.bytes_for(config)
        self.encoder = Encoder(config) if config.context else None
        if self.factored:
            self.with_source = nn.Sequential(
                nn.Linear(2 * config.hidden, 2 * config.hidden),
                nn.ReLU(),
                nn.Dropout(config.dropout),
                nn.Linear(2 * config.hidden, config.hidden),
            )

    def load(self, directory: Path) -> None:
        """Restore the model. One that was stored before there was a choice has unlinked words that follow."""
        self._keep_apart("dropping" in load_tensors(directory / "parameters.safetensors"))
        super().load(directory)

    def extract_examples(self, corpus: AlignedBitext) -> Tuples:
        tuples = self._cut(corpus)
        whole, source, target = (keys.appended(END) for keys in tuples.columns()[:3])
        return Tuples(whole, source, target, tuples.place.appended(-1), tuples.sentence, tuples.dropped)

    def readable_examples(self, corpus: AlignedBitext) -> Columns:
        """The pairs, each with its tuples as `source words/target words`."""
        units = units_of(corpus, self.config.form, self.config.side)
        units = units if self.dropping is None else units[pick(units.has_target)]
        vocabularies = self.vocabularies.source, self.vocabularies.target
        tuples: list[list[str]] = [[] for _ in range(len(corpus))]
        sides = map(cells, units.words(corpus), vocabularies)
        for row, source, target in zip(units.sentence.tolist(), *sides, strict=True):
            tuples[row].append(f"{source}/{target}")
        return super().readable_examples(corpus) | {"tuples": list(map(" | ".join, tuples))}

    def survey(self, examples: Tuples) -> None:
        for symbols, keys in self._factors(examples):
            symbols.survey(keys.values)
        if self.dropping is not None:
            # Each word's share of occurrences, drawn towards that of all words by one more occurrence.
            dropped, seen = (
                count(each.values.long(), len(self.dropping))
                for each in (examples.dropped, examples.sentence)
            )
            self.dropping.copy_(((dropped + (dropped.sum() + 1) / (seen.sum() + 2)) / (seen + 1)).log())
        if self.encoder:
            self.encoder.survey(examples.sentence)

    def forward(self, examples: Tuples) -> Tensor:
        factors, text = self._factors(examples), examples.whole
        # (sentence, tuple, hidden): each step reads the summed vectors of the factors of the tuple before.
        previous = sum(previous_vectors(symbols, keys) for symbols, keys in factors)
        context = self._context(examples)
        if context is not None:  # The first tuple gets that of the end of the sentence.
            previous = previous + text.with_values(take(context, text.previous)).padded()
        # (tuple, hidden), and for each factor the (tuple,) ids: whole, and if factored source and target.
        states = text.unpadded(self.history(previous))
        ids = [symbols.find(keys.values) for symbols, keys in factors]
        if self.factored:
            # The source side is predicted first, and the target side knows it.
            _, (source, _), (target, _) = factors
            chosen = source(ids[1]) if context is None else source(ids[1]) + context
            informed = self.with_source(torch.cat([states, chosen], dim=1))
            scores = [source.log_probability(states, ids[1]), target.log_probability(informed, ids[2])]
        else:
            scores = [factors[0][0].log_probability(states, ids[0])]
        values = text.sum(torch.stack([*scores, ids[0] == RARE, text.remaining > 1], dim=1))
        return (
            values if self.dropping is None else torch.cat([values, self._dropping(examples)[:, None]], dim=1)
        )

    def loss(self, examples: Tuples) -> Tensor:
        return -self(examples)[:, : 1 + self.factored].sum(1)

    def prepare_steps(self, source: Source) -> _Batch:
        markers = torch.arange(END + 1, device=source.words.values.device)
        ids = torch.stack([symbols.find(markers) for symbols in self._tables], dim=1)
        encoded = self.encoder(source.words) if self.encoder else None
        units = _Units(ids, torch.full_like(markers, -1), torch.zeros_like(markers, dtype=torch.float32))
        return _Batch(source, encoded, Numbering(markers), Growing(units))

    def phrase_symbols(self, context: _Batch, options: Options) -> Ragged:
        # Cut each distinct phrase pair into tuples, and look up their (tuple, factor) ids.
        first, rows = options.distinct()
        pairs = options[first].as_pairs(context.source, self.vocabularies.target)
        tuples = self._cut(pairs)
        ids = torch.stack([symbols.find(keys.values) for symbols, keys in self._factors(tuples)], dim=1)
        # Spread them to the options, whose starts turn places in a phrase into places in the sentence.
        text, inner = tuples.whole.with_values(ids)[rows], tuples.place[rows].values
        place = (inner + take(options.start, text.rows)).masked_fill(inner < 0, -1)
        dropping = take(self._dropping(tuples), take(rows, text.rows)).masked_fill(text.positions > 0, 0.0)
        units = _Units(text.values, place if self.encoder else torch.full_like(place, -1), dropping)
        # A symbol is the number of a distinct unit. Places tell units apart only if there is an encoder.
        keys = append(append(hash_table_rows(units.ids), units.place), dropping.view(torch.int32).long())
        numbers, new = context.numbering(keys)
        context.units.add(units[new])
        return text.with_values(numbers)

    def first_states(self, context: _Batch, sentence: Tensor) -> _Prefixes:
        return self._read(context, sentence, torch.full_like(sentence, END), None)

    def next_states(self, context: _Batch, states: _Prefixes, rows: Tensor, symbols: Tensor) -> _Prefixes:
        return self._read(context, take(states.sentence, rows), symbols, take(states.cells, rows))

    def score_symbols(self, context: _Batch, states: _Prefixes, rows: Tensor, symbols: Tensor) -> Tensor:
        units, tables = context.units.rows[symbols], self._tables
        if self.factored:
            # (choice, hidden): the state that predicts target sides, once for each prefix and source side.
            first, choice = distinct(append(append(rows, units.ids[:, 1]), units.place))
            own, chosen = take(rows, first), units[first]
            vectors = tables[1](chosen.ids[:, 1]) + self._encoded(context, take(states.sentence, own), chosen)
            informed = self.with_source(torch.cat([take(states.output, own), vectors], dim=1))
            scores = [
                tables[1].log_probability(states.output, units.ids[:, 1].contiguous(), rows),
                tables[2].log_probability(informed, units.ids[:, 2].contiguous(), choice),
            ]
        else:
            scores = [tables[0].log_probability(states.output, units.ids[:, 0], rows)]
        return torch.stack(
            [*scores, units.ids[:, 0] == RARE, symbols != END, units.dropping][: self.size], dim=1
        )

    def _keep_apart(self, is_apart: bool) -> None:
        self.register_buffer("dropping", torch.zeros(len(self.vocabularies.source)) if is_apart else None)
        self.initial_weights = (*[0.05] * (1 + self.factored), 0.0, 0.0, *[0.05] * is_apart)

    def _cut(self, pairs: AlignedBitext) -> Tuples:
        return Tuples.cut(pairs, self.config.form, self.config.side, keeps_unlinked=self.dropping is None)

    def _dropping(self, tuples: Tuples) -> Tensor:
        """`(pair,)`: the log probability that the dropped words of each pair are dropped."""
        words = tuples.dropped
        if self.dropping is None:
            return torch.zeros(len(words), device=words.values.device)
        return words.sum(take(self.dropping, words.values))

    def _read(self, context: _Batch, sentence: Tensor, symbols: Tensor, cells: Tensor | None) -> _Prefixes:
        """The states after reading `symbols: (row,)` with these `cells`, which are None at the start."""
        units = context.units.rows[symbols]
        factors = [table(ids) for table, ids in zip(self._tables, units.ids.T, strict=True)]
        vectors = torch.stack(factors).sum(0)  # (row, hidden)
        remembered = self.history.step(vectors + self._encoded(context, sentence, units), cells)
        return _Prefixes(remembered.output, remembered.cells, sentence)

    def _encoded(self, context: _Batch, sentence: Tensor, units: _Units) -> Tensor | int:
        if context.encoded is None:
            return 0
        return _at_places(
            context.encoded, sentence, units.place, take(context.source.words.lengths, sentence)
        )

    def _context(self, examples: Tuples) -> Tensor | None:
        """`(tuple, hidden)`: the encoder's state at each tuple's first source word, if there is an encoder.

        A tuple without source words gets the state of the end of the sentence.
        """
        if self.encoder is None:
            return None
        states, rows = self.encoder.encode_repeats(examples.sentence)
        sentence, lengths = examples.place.rows, examples.sentence.lengths
        return _at_places(states, take(rows, sentence), examples.place.values, take(lengths, sentence))

    @property
    def _tables(self) -> list[Symbols]:
        return [each for each in self.symbols.values() if isinstance(each, Symbols)]

    def _factors(self, examples: Tuples) -> list[tuple[Symbols, Ragged]]:
        return list(zip(self._tables, examples.columns(), strict=False))


def _at_places(states: Tensor, rows: Tensor, place: Tensor, length: Tensor) -> Tensor:
    """`(tuple, hidden)`: an encoder's `states` at each `place` of the sentences `rows`.

    `rows`, `place` and the sentences' `length` are `(tuple,)`. The place -1 is the end of the sentence.
    """
    return take(states.flatten(0, 1), rows * states.shape[1] + place % (1 + length))
