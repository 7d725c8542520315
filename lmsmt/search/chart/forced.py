"""Forced decoding: the best derivation of a given translation.

Every hypothesis is then a span of the reference. Cube pruning would rarely hit on two that adjoin, so
they are paired up directly; only the beam still prunes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, expand, take
from lmsmt.base.tensors.hashing import hash_rows, hash_spans, mix
from lmsmt.base.tensors.lookup import equal_pairs
from lmsmt.base.tensors.packing import pack
from lmsmt.contract.gaps import Applications, GapFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.scorer import Scorer
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.vocabulary import MARKERS, Vocabularies, Vocabulary
from lmsmt.search.chart.beams import Hypotheses
from lmsmt.search.chart.cells import Cells, Splits
from lmsmt.search.chart.cky import Chart
from lmsmt.search.config import SearchConfig

T = TypeVar("T", bound=Options)


@dataclass(frozen=True)
class Places(Record):
    """Where hypotheses stand in their reference. Each field is `(hypothesis,)`."""

    start: Tensor
    end: Tensor
    length: Tensor  # Of the reference.


class ReferencePlace(GapFeature):
    """Carries each hypothesis' place through the search, and scores nothing."""

    def __init__(self, places: Places, vocabularies: Vocabularies) -> None:
        super().__init__(None, vocabularies)
        self._places = places

    def start_states(self, context: Any, options: Options) -> tuple[Tensor, Places]:
        return torch.zeros_like(options.start[:, None], dtype=torch.float32), self._places

    def join_states(
        self, context: Any, first: Places, second: Places, inverted: Tensor
    ) -> tuple[Tensor, Places]:
        nothing = torch.zeros_like(inverted[:, None], dtype=torch.float32)
        return nothing, Places(first.start, second.end, first.length)

    def fill_gaps(
        self, context: Any, rules: Places, first: Places, last: Places, applied: Applications
    ) -> tuple[Tensor, Places]:
        nothing = torch.zeros_like(first.start[:, None], dtype=torch.float32)
        return nothing, Places(
            first.start - applied.words_before, last.end + applied.words_after, first.length
        )


def encode_references(source: Source, references: Sequence[Tokens], vocabulary: Vocabulary) -> Ragged:
    """The references in the target ids that the options of `source` have, copies included."""
    with_copies = Vocabulary([*vocabulary.words[len(MARKERS) :], *source.new_words])
    return with_copies.encode(references).to(source.words.values.device)


def place_options(options: T, references: Ragged) -> tuple[T, Places]:
    """One option for each place where one of `options` occurs in its sentence's reference."""
    spans = hash_spans(references, int(options.target.words.lengths.max()))
    starts, hashes = (torch.cat(column) for column in zip(*spans, strict=True))
    wanted = mix(hash_rows(options.target.words)) + options.sentence
    option, found = equal_pairs(wanted, mix(hashes) + take(references.rows, starts))
    placed, start = options[option], take(references.positions, take(starts, found))
    return placed, Places(
        start, start + placed.target.words.lengths, take(references.lengths, placed.sentence)
    )


class ForcedChart(Chart):
    """A chart that derives given references. Its last state feature must be a `ReferencePlace`."""

    def __init__(
        self,
        source: Source,
        options: Options,
        cells: Cells,
        scorer: Scorer,
        config: SearchConfig,
        references: Ragged,
    ) -> None:
        super().__init__(source, options, cells, scorer, config)
        self.references = references

    @staticmethod
    def placed(options: Any, references: Ragged) -> tuple[Options, Places]:
        """The options that may help to derive `references`, with their places in them."""
        return place_options(options, references)

    def choose_merges(self, splits: Splits, merge_scores: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        beams, cells = self.beams, splits.first.view(-1)
        places = places_of(beams.hypotheses)
        # Pair each hypothesis of a first child with those of the second that start where it ends.
        sizes = (beams.priority > -torch.inf).sum(1)
        split, rank = expand(take(sizes, cells) * (merge_scores > -torch.inf))
        first = take(beams.best, take(cells, split)) + rank
        wanted = pack(take(splits.second.view(-1), split), take(places.end, first))
        offered = pack(beams.hypotheses.step.cell, places.start)
        pairs, second = equal_pairs(wanted, offered)
        return take(split, pairs), take(first, pairs), second

    def rule_out(self, cells: slice, candidates: Hypotheses, priority: Tensor) -> Tensor:
        spans, places = self.cells.spans[candidates.step.cell], places_of(candidates)
        misplaced = (spans.begins_translation & (places.start > 0)) | (
            spans.is_goal & (places.end < places.length)
        )
        return priority.masked_fill(misplaced, -torch.inf)


def places_of(hypotheses: Hypotheses) -> Places:
    """The states of the `ReferencePlace`."""
    places = hypotheses.states[-1]
    assert isinstance(places, Places)
    return places
