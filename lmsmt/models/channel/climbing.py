"""EM by hill-climbing (Brown et al. 1993): the E step counts the best alignment found, and its neighbours."""

from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor

from lmsmt.base.errors import require_at_least
from lmsmt.base.progress import log, progress
from lmsmt.base.tensors import Ragged, expand, pick, take
from lmsmt.base.tensors.groups import best_of_each, best_rows, count, distinct, maximum, split_by_cost
from lmsmt.base.tensors.hashing import append, hash_rows
from lmsmt.models.channel.counts import CountTable, Events
from lmsmt.models.channel.model import IMPOSSIBLE, Alignments, ChannelModel
from lmsmt.tables.align.links import AlignedBitext

_CELLS_AT_ONCE = 30_000  # A pair costs about the square of its length.
_LEAST_POSTERIOR, _LEAST_GAIN = 0.01, 1e-3


@dataclass(frozen=True)
class ClimbingConfig:
    """The training of a channel model."""

    iterations: int = 3
    """Rounds of EM. Before the first, the tables are counted from the given links."""
    classes: int = 50
    """How many word classes each side has."""
    candidates: int = 3
    """How many target words a source word may be moved to: those that translate it best."""
    steps: int = 10
    """The most moves that a pair makes in one round."""

    def __post_init__(self) -> None:
        require_at_least(0, iterations=self.iterations, steps=self.steps)
        require_at_least(1, classes=self.classes, candidates=self.candidates)


def train(model: ChannelModel, corpus: AlignedBitext, config: ClimbingConfig) -> Alignments:
    """Fit `model`, and return the best alignments of the last round. Both stay on the model's device."""
    model.induce_classes(corpus)
    rows, device = torch.arange(len(corpus), device="cpu"), model.source_classes.device
    parts = [
        model.from_links(corpus[each].to(device))
        for each in split_by_cost(rows, corpus.source.lengths**2, _CELLS_AT_ONCE)
    ]
    for part in parts:
        observe(model, part, torch.ones(len(part), device=device))
    for done in range(config.iterations):
        _update(model)
        likelihood = 0.0
        for number, part in enumerate(progress(parts, "Climbing", "batch")):
            parts[number], rows, around, scores = climb(model, part, config)
            # (neighbour,): count each by its posterior among those of its pair, unless that is tiny.
            best = maximum(rows, scores, len(part), -torch.inf)
            weights = (scores - take(best, rows)).exp()
            totals = torch.zeros_like(best).index_add_(0, rows, weights)
            counted = pick(weights >= _LEAST_POSTERIOR * take(totals, rows))
            observe(model, around[counted], take(weights / take(totals, rows), counted))
            likelihood += float((best + totals.log()).sum())
        log.info("Round %d of %d: log likelihood %.0f", done + 1, config.iterations, likelihood)
    _update(model)
    return Alignments.concatenate(parts)


def climb(
    model: ChannelModel, hidden: Alignments, config: ClimbingConfig
) -> tuple[Alignments, Tensor, Alignments, Tensor]:
    """Move each alignment to its best neighbour, until it is a local maximum or the steps run out.

    Returns these summits, and then all of them with their neighbours: the `(neighbour,)` rows of `hidden`,
    the alignments, and their `(neighbour,)` log probabilities.
    """
    going = torch.arange(len(hidden), device=hidden.link.values.device)  # (pair,): the rows that still climb
    summits, around = [], []
    for step in range(config.steps + 1):
        # (neighbour,): the present alignments, followed by all that are one move away.
        rows, moved = model.neighbours(hidden, _candidates(model, hidden, config.candidates))
        own = torch.arange(len(hidden), device=rows.device)
        rows, moved = torch.cat([own, rows]), Alignments.concatenate([hidden, moved])
        # Drop duplicates, since two moves may come to the same.
        key = rows
        for column in (moved.link, moved.source_roles, moved.target_roles):
            key = append(key, hash_rows(column))
        kept = distinct(key)[0]
        rows, moved = take(rows, kept), moved[kept]
        # (pair,): whether the best neighbour is better than the present alignment.
        scores = model(moved)
        best = best_rows(rows, scores, len(hidden))
        rises = (take(scores, best) > scores[: len(hidden)] + _LEAST_GAIN) & (step < config.steps)
        # A pair that does not rise is done, and its neighbours are kept. The others move on.
        summits.append((going[~rises], hidden[pick(~rises)]))
        final = pick(~take(rises, rows))
        around.append((take(going, take(rows, final)), moved[final], take(scores, final)))
        going, hidden = going[rises], moved[best[rises]]
        if not len(going):
            break
    # Put the summits back into the order of the pairs.
    order = torch.cat([rows for rows, _ in summits]).argsort()
    owners, found, all_scores = zip(*around, strict=True)
    return (
        Alignments.concatenate([each for _, each in summits])[order],
        torch.cat(owners),
        Alignments.concatenate(found),
        torch.cat(all_scores),
    )


def observe(model: ChannelModel, hidden: Alignments, weights: Tensor) -> None:
    """Count the events of alignments with `weights: (alignment,)`.

    An impossible one teaches only the lexicon.
    """
    events, factors = model.events(hidden)
    for each in events:
        own = take(weights if each.table == "lexicon" else weights * (factors > IMPOSSIBLE / 2), each.owner)
        cast(CountTable, model.tables[each.table]).observe(
            each, own if each.times is None else own * each.times
        )


def _update(model: ChannelModel) -> None:
    for table in model.tables.values():
        cast(CountTable, table).update()


def _candidates(model: ChannelModel, hidden: Alignments, size: int) -> Ragged:
    """For each source word, the positions of the target words that are likeliest to generate it."""
    source, target = hidden.source, hidden.target
    word, position = expand(take(target.lengths, source.rows))
    scores = model.tables["lexicon"](
        Events("lexicon", word, take(source.values, word), [target.at(take(source.rows, word), position)])
    )
    best = best_of_each(word, scores, len(source.values), size)
    return Ragged.from_lengths(take(position, best), count(take(word, best), len(source.values)))
