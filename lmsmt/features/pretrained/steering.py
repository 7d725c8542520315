"""The steps by which a pretrained language model or translator takes part in the stack search."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.prefixes import PrefixFeature
from lmsmt.contract.text import TextFeature
from lmsmt.features.pretrained.spelling import FIRST, SAME_WORD, Speller
from lmsmt.training.precision import rounded_factors
from lmsmt.training.pretrained.generative import Generative, Ids
from lmsmt.training.pretrained.stepping import NO_TOKEN, Nodes, Stepper


@dataclass(frozen=True)
class Prefixes(Record):
    """The states of the search."""

    place: Tensor  # (state,): of the word that is being read, or comes next
    nodes: Nodes


class Steering(TextFeature, PrefixFeature):
    """A prefix feature over a model's own subwords. Its values are their log probability and their number."""

    model: Generative
    pads: bool  # As `try_out` tells it.

    def inputs_for(self, sources: list[str]) -> list[Ids]:
        """What the model is given for each source sentence."""
        raise NotImplementedError

    def prepare_steps(self, source: Source) -> tuple[Stepper, Speller]:
        inputs = self.inputs_for(list(map(self.mapping.source_text, source.tokens)))
        self.model.require_fitting(inputs, [self.model.end] * len(inputs))
        with rounded_factors(self.config.mixed_precision):
            stepper = Stepper(self.model, inputs, source.words.values.device, self.pads)
        return stepper, Speller(self.model, self.mapping, source)

    def phrase_symbols(self, context: Any, options: Options) -> Ragged:
        return context[1].symbols(options)

    def first_states(self, context: Any, sentence: Tensor) -> Prefixes:
        return Prefixes(torch.full_like(sentence, FIRST), context[0].roots[sentence])

    def score_symbols(self, context: Any, states: Prefixes, rows: Tensor, symbols: Tensor) -> Tensor:
        stepper, speller = context
        tokens = speller.table.tokens[symbols, take(states.place, rows)]
        return torch.stack([stepper.scores(states.nodes, rows, tokens), (tokens != NO_TOKEN).float()], dim=1)

    def next_states(self, context: Any, states: Prefixes, rows: Tensor, symbols: Tensor) -> Prefixes:
        stepper, speller = context
        place, next_place = take(states.place, rows), take(speller.table.next_place, symbols)
        with rounded_factors(self.config.mixed_precision):
            nodes = stepper.after(states.nodes, rows, speller.table.tokens[symbols, place])
        return Prefixes(place.where(next_place == SAME_WORD, next_place), nodes)
