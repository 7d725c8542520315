"""Running the kernel on a batch: torch scores the options and the merges, and the kernel searches."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.tensors import prefix_sums, take
from lmsmt.base.tensors.groups import count, order_by_group
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Merges, Source
from lmsmt.contract.scorer import Scorer
from lmsmt.search.chart.base import ChartSearch
from lmsmt.search.chart.cells import Cells
from lmsmt.search.chart.cky import forbidden_spans
from lmsmt.search.chart.kernel import arrays, cky, layout
from lmsmt.search.chart.kernel.forms import MAX_MODELS, BoundaryForm, NgramForm, form_of
from lmsmt.search.chart.kernel.layout import Batch, Settings
from lmsmt.search.chart.kernel.leaves import Leaves
from lmsmt.search.chart.kernel.results import as_forest, in_levels
from lmsmt.search.chart.marginals import add_costly_scores, sentence_margins
from lmsmt.search.chart.walls import Walls
from lmsmt.search.config import SearchConfig
from lmsmt.search.forest.hypergraph import Forest
from lmsmt.search.punctuation import marks_before

_NODES_PER_WORD, _EDGES_PER_WORD = 80, 200  # The arrays start with room for so many, and grow if need be.


class KernelChart(ChartSearch):
    """The search of one batch by the kernel. `can_search` of `forms.py` says whether it applies."""

    def __init__(
        self,
        source: Source,
        leaves: Leaves,
        longest_phrase: int,
        scorer: Scorer,
        config: SearchConfig,
        tensor_chart: Callable[[], ChartSearch],
    ) -> None:
        """The `tensor_chart` takes over if a sentence gets no translation, since it can tell why."""
        self._source, self._leaves, self._scorer, self._config = source, leaves, scorer, config
        self._tensor_chart = tensor_chart
        self._longest_phrase, self._longest = longest_phrase, int(source.words.lengths.max())
        limit = self._longest if config.max_inversion is None else config.max_inversion
        self._settings = Settings(
            beam=config.beam,
            candidates=config.candidate_count,
            final_factor=config.final_factor,
            focus=config.focus,
            threshold=np.float32(np.inf if config.threshold is None else config.threshold),
            max_inversion=limit,
            reach=min(max(limit, longest_phrase), self._longest),
            keeps_edges=False,
        )
        lengths = source.words.lengths
        self._slots = prefix_sums(lengths + (lengths - 1) * self._settings.reach)

    def fill(self, keep_edges: bool) -> Forest:
        forest = self._search(keep_edges)
        if forest is None:
            return self._tensor_chart().fill(keep_edges)
        return in_levels(forest) if keep_edges else forest

    def best(self, size: int) -> tuple[Derivations, Tensor]:
        # The compiled n-best search needs no levels, so the forest is left in the kernel's order.
        forest = self._search(keep_edges=size > 1)
        return self.best_of(forest, size) if forest else self._tensor_chart().best(size)

    def _search(self, keep_edges: bool) -> Forest | None:
        """The forest, with all its edges in one level, or None if a sentence has no translation."""
        scorer, settings = self._scorer, self._settings._replace(keeps_edges=keep_edges)
        models, boundary, leaves = self._state_features()
        batch = self._batch(leaves)
        work = arrays.work_arrays(settings, self._longest, int(self._leaves.groups.sizes.max()), models)
        batch = self._with_merges(batch, lambda known: cky.find_thresholds(settings, known, boundary, work))
        scorer.require_finite()

        # The kernel stops when an array is full, and goes on with longer ones.
        words, roots = len(self._source.words.values), np.zeros(len(self._source), np.int64)
        nodes = np.zeros((_NODES_PER_WORD if keep_edges else 2) * words + work.first_candidate, layout.NODE)
        edges = np.empty(keep_edges * _EDGES_PER_WORD * words, layout.EDGE)
        padded, counts = (*models, *models[:1] * (MAX_MODELS - len(models))), np.array([0, 1, 0])
        while True:
            cky.search(settings, batch, padded, boundary, work, nodes, edges, roots, counts)
            if counts[0] == len(roots):
                break
            if counts[1] + work.first_candidate > len(nodes):
                nodes = _grown(nodes, counts[1])
            else:
                edges = _grown(edges, counts[2])
        if not roots.all():
            return None
        return as_forest(
            self._source, self._leaves, nodes[: counts[1]], edges[: counts[2]], roots, settings.max_inversion
        )

    def _state_features(self) -> tuple[list[Any], Any, NDArray]:
        """The n-gram models, the boundary word model and the leaves."""
        models: list[Any] = []
        source, states = self._source.words.values, cast(tuple[Any, ...], self._leaves.states)
        size = len(self._leaves.groups.distinct)
        boundary = arrays.boundary_arrays(None, 0.0, 0, source)
        first_word = last_word = source.new_zeros(size)
        for term, state in zip(self._scorer.state_terms, states, strict=True):
            form = form_of(term.feature)
            if isinstance(form, NgramForm):
                models.append(arrays.ngram_arrays(form, term.weights[0], state))
            elif isinstance(form, BoundaryForm):
                boundary = arrays.boundary_arrays(
                    form, term.weights[0], len(models), term.context.words.values
                )
                first_word, last_word = state.target_first, state.target_last
        rest = self._scorer.rest_costs(states, size)
        leaves = arrays.records(layout.LEAF, rest=rest, first_word=first_word, last_word=last_word)
        return models, boundary, leaves

    def _batch(self, leaves: NDArray) -> Batch:
        """All that the kernel is told about the sentences and their options. The merges are still missing."""
        source, groups = self._source, self._leaves.groups
        columns = {
            "start": groups.start,
            "width": groups.end - groups.start,
            "option": self._leaves.first_score,
            "leaf": groups.first,
            "size": groups.sizes,
        }
        by_sentence = order_by_group(groups.sentence, len(source))
        return Batch(
            words=source.words.offsets.numpy(),
            slots=self._slots.numpy(),
            group_offsets=prefix_sums(count(groups.sentence, len(source))).numpy(),
            groups=arrays.records(
                layout.GROUP, **{name: take(each, by_sentence) for name, each in columns.items()}
            ),
            option_scores=self._leaves.scores.numpy(),
            leaves=leaves,
            merges_by_width=np.zeros((0, 2), np.float32),
            merge_offsets=np.zeros(0, np.int64),
            merge_scores=np.zeros(0, np.float32),
            walls=self._walls(),
            forbidden=np.zeros(0, np.bool_),
            margins=np.zeros(0, np.float32),
            thresholds=np.zeros(0, np.float32),
        )

    def _walls(self) -> NDArray:
        """`(word + 1, 3)`, as `Batch.walls`, or no rows if nothing bars an inversion."""
        walls, has_marks = Walls.of(self._source), self._config.punctuation
        table = np.zeros((len(self._source.words.values) + 1 if walls or has_marks else 0, 3), np.int64)
        if walls:
            table[:, 0], table[:, 1] = walls.ordered.numpy(), walls.pairs.numpy()
        if has_marks:
            table[:, 2] = marks_before(self._source).values.numpy()
        return table

    def _with_merges(self, batch: Batch, find_thresholds: Callable[[Batch], object]) -> Batch:
        """`batch` with the merge scores, the forbidden cells and the thresholds."""
        scorer = self._scorer
        if scorer.merges_need_context:
            batch = self._with_listed_merges(batch)
        else:
            batch = batch._replace(merges_by_width=self._merges_by_width())
        if (margin := self._config.margin(scorer.unforeseen_weight)) is not None:
            margins = sentence_margins(margin, self._source.words.lengths).numpy()
            batch = batch._replace(margins=margins, thresholds=np.zeros(batch.slots[-1], np.float32))
            find_thresholds(batch)
        if scorer.has_costly_merges:
            self._add_costly_scores(batch)
        return batch

    def _with_listed_merges(self, batch: Batch) -> Batch:
        """`batch` with the scores of all splits, width after width, and with the forbidden cells."""
        cells, slots, scorer = self._cells, self._cell_slots, self._scorer
        offsets, parts, done = slots.new_zeros(batch.slots[-1]), [torch.zeros(0, device="cpu")], 0
        for splits in map(cells.splits, range(2, cells.widest + 1)):
            parts.append(scorer.merge(splits.merges, costly=False))
            end = done + len(parts[-1])
            offsets[slots[splits.cells]] = torch.arange(done, end, splits.first.shape[1], device="cpu")
            done = end
        batch = batch._replace(merge_offsets=offsets.numpy(), merge_scores=torch.cat(parts).numpy())
        if (forbidden := forbidden_spans(self._source, cells.spans, scorer, self._config)) is None:
            return batch
        # Cell 0 has no slot.
        flags = forbidden.new_zeros(len(offsets)).index_copy_(0, slots[1:], forbidden[1:])
        return batch._replace(forbidden=flags.numpy())

    def _add_costly_scores(self, batch: Batch) -> None:
        """Add the costly features to the listed scores of the cells that are open."""
        scores, thresholds, done = torch.from_numpy(batch.merge_scores), torch.from_numpy(batch.thresholds), 0
        for splits in map(self._cells.splits, range(2, self._cells.widest + 1)):
            own = take(thresholds, self._cell_slots[splits.cells]) if len(thresholds) else None
            add_costly_scores(self._scorer, splits, scores[done : done + len(splits.merges)], own)
            done += len(splits.merges)

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self._source.words, self._config.max_inversion, self._longest_phrase)

    def _merges_by_width(self) -> NDArray:
        """`(width, orientation)`: the scores of merges, if they depend on nothing else."""
        width = torch.arange(self._longest + 1, device="cpu").clamp(min=2).repeat_interleave(2)
        zeros, inverted = torch.zeros_like(width), torch.arange(len(width), device="cpu") % 2 == 1
        return self._scorer.merge(Merges(zeros, zeros, zeros + 1, width, inverted)).view(-1, 2).numpy()

    @cached_property
    def _cell_slots(self) -> Tensor:
        """`(cell,)`: the slot of each of `_cells`, as `cell_of` numbers them within a sentence."""
        spans = self._cells.spans
        later = take(self._source.words.lengths, spans.sentence) + (spans.start - 1) * self._settings.reach
        return take(self._slots, spans.sentence) + later * (spans.start > 0) + spans.end - spans.start - 1


def _grown(rows: NDArray, used: int) -> NDArray:
    longer = np.empty(2 * len(rows), rows.dtype)
    longer[:used] = rows[:used]
    return longer
