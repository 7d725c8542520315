"""The level of features that read a translation from one end, and the states that its prefixes share."""

from typing import Any, ClassVar

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.growing import Growing, Numbering
from lmsmt.base.tensors.packing import pack, unpack
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import Feature, Requirements, required_by_level
from lmsmt.contract.inputs import Options, Source
from lmsmt.corpus.vocabulary import END, known_only

LEFT_TO_RIGHT, RIGHT_TO_LEFT = DIRECTIONS = "left_to_right", "right_to_left"

_STEPS_AT_ONCE = {"cpu": 1024, "cuda": 2**17}
_SCORES_AT_ONCE = {"cpu": 8192, "cuda": 2**19}


class PrefixFeature(Feature):
    """Scores a translation symbol by symbol, and then END. A symbol is usually a target word.

    A state is a `Record` of tensors. The methods get the table of all states so far, and the `rows: (row,)`
    of it that are meant. Without a stack search in its direction, the feature reranks n-best lists.
    The values of any other levels that it has are added to those of its steps, wherever it runs.
    """

    direction: str | None = LEFT_TO_RIGHT
    """The order in which it reads a translation, or None if its options allow it no steps."""
    guesses_from_draft: bool = True
    """Whether a symbol is estimated by its best score anywhere in the chart's translation, and not by 0."""
    state_bytes: int = 256
    """About how much a state takes. It decides how many sentences go into a batch."""
    replaces_levels: bool = False
    """Whether its steps and its other levels are two ways to the same values. If so, the steps alone count
    while it has a direction."""
    _requires: ClassVar[Requirements] = required_by_level("score_symbols", "first_states", "next_states")

    def prepare_steps(self, source: Source) -> Any:
        """Work done once for a batch. The methods that take steps get the result as `context`."""
        return source

    def phrase_symbols(self, context: Any, options: Options) -> Ragged:
        """The symbols of each option, in target order: integers from 0 up to `2 ** 32`."""
        return known_only(options.target.words, self.vocabularies.target)

    def first_states(self, context: Any, sentence: Tensor) -> Record:
        """The state before the first symbol, for each of `sentence: (row,)`."""
        raise NotImplementedError

    def score_symbols(self, context: Any, states: Any, rows: Tensor, symbols: Tensor) -> Tensor:
        """`(row, size)`: the values of `symbols: (row,)` after the states that `rows` names."""
        raise NotImplementedError

    def next_states(self, context: Any, states: Any, rows: Tensor, symbols: Tensor) -> Record:
        """The states after reading `symbols`. It runs far less often than `score_symbols`, so do the heavy
        work here."""
        raise NotImplementedError

    def score_derivations(self, context: Any, derivations: Derivations) -> Tensor:
        """`(derivation, size)`: what the steps add up to. A `SentenceModel` reads whole sentences instead."""
        return Reader(self, context).score_derivations(derivations)


class Reader:
    """A prefix feature at work on a batch. It computes the state of each distinct prefix once.

    The state of the empty prefix of sentence `s` is row `s`.
    """

    def __init__(self, feature: PrefixFeature, source: Source) -> None:
        sentence = torch.arange(len(source), device=source.words.values.device)
        self.feature, self.context = feature, feature.prepare_steps(source)
        self._table = Growing(feature.first_states(self.context, sentence))
        self._numbering = Numbering(-1 - sentence)

    @property
    def states(self) -> Any:
        """The feature's `Record`, with a row for each prefix so far."""
        return self._table.rows

    def symbols(self, options: Options) -> Ragged:
        """The symbols of each option, in reading order."""
        return self._in_reading_order(self.feature.phrase_symbols(self.context, options))

    def spell(self, derivations: Derivations) -> Ragged:
        """The symbols of each derivation, in reading order and with END."""
        symbols = self.feature.phrase_symbols(self.context, derivations.rules)
        text = Ragged(symbols.values, take(symbols.offsets, derivations.rule_offsets))
        return self._in_reading_order(text).appended(END)

    def score(self, rows: Tensor, symbols: Tensor) -> Tensor:
        """`(row, size)`: the values of `symbols: (row,)` after the states `rows: (row,)`."""
        # Sorted, a state's symbols come together, and share its softmax.
        keys, place = pack(rows, symbols).unique(return_inverse=True)
        parts = [
            self.feature.score_symbols(self.context, self.states, *unpack(part))
            for part in keys.split(_SCORES_AT_ONCE[rows.device.type])
            if len(part)
        ]
        values = torch.cat(parts) if parts else torch.zeros(0, self.feature.size, device=rows.device)
        require(
            values.shape == (len(keys), self.feature.size),
            f"{type(self.feature).__name__}.score_symbols gave {tuple(values.shape)} values, "
            f"not {(len(keys), self.feature.size)}.",
        )
        return take(values, place)

    def after(self, rows: Tensor, symbols: Tensor) -> Tensor:
        """`(row,)`: the states after reading `symbols: (row,)` in the states `rows: (row,)`."""
        found, new = self._numbering(pack(rows, symbols))
        for part in new.split(_STEPS_AT_ONCE[rows.device.type]) if len(new) else ():
            self._table.add(
                self.feature.next_states(self.context, self.states, take(rows, part), take(symbols, part))
            )
        return found

    def states_before(self, sentence: Tensor, text: Ragged) -> Tensor:
        """`(symbol,)`: the state before each symbol of `text`, whose rows belong to `sentence: (row,)`."""
        rows = take(sentence, text.rows)
        for position in range(1, int(text.lengths.max())):
            before = pick(text.positions == position) - 1
            rows.index_copy_(0, before + 1, self.after(take(rows, before), take(text.values, before)))
        return rows

    def score_derivations(self, derivations: Derivations) -> Tensor:
        """`(derivation, size)`: the sum of the values of each translation's symbols."""
        text = self.spell(derivations)
        return text.sum(self.score(self.states_before(derivations.sentence, text), text.values))

    def _in_reading_order(self, text: Ragged) -> Ragged:
        return text.reversed() if self.feature.direction == RIGHT_TO_LEFT else text
