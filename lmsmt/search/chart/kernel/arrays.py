"""From models and tensors to the arrays of `layout.py`."""

import threading
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.tensors import take
from lmsmt.base.tensors.hashing import BASE
from lmsmt.search.chart.compiled import grid_size
from lmsmt.search.chart.kernel import layout
from lmsmt.search.chart.kernel.forms import PAIR_SLOTS, BoundaryForm, NgramForm, softplus_table
from lmsmt.search.chart.kernel.layout import BoundaryWords, Ngrams, Settings, Work
from lmsmt.search.chart.kernel.ngrams import MEMO_BITS
from lmsmt.tables.lm import fragments
from lmsmt.tables.lm.fragments import Fragments
from lmsmt.tables.lm.model import NgramModel

_TEMPLATES = 14
_BITS_PER_BIGRAM = 16

_filters: WeakKeyDictionary[NgramModel, NDArray] = WeakKeyDictionary()
_threads = threading.local()


def records(dtype: np.dtype, **columns: Tensor) -> NDArray:
    """A record array with the given `(row,)` columns."""
    rows = np.empty(len(next(iter(columns.values()))), dtype)
    for name, column in columns.items():
        rows[name] = column.numpy()
    return rows


def ngram_arrays(form: NgramForm, weight: float, leaves: Fragments) -> Ngrams:
    """An n-gram model for the kernel, with the states of the batch's phrase pairs."""
    model, table = form.model, form.model.children_table
    memos = vars(_threads).setdefault("memos", WeakKeyDictionary())
    if model not in memos:
        memos[model] = np.zeros(1 << MEMO_BITS, layout.CROSSING)
    if model not in _filters:
        _filters[model] = _bigram_filter(model)

    # A backward model meets the end of its sentences first.
    begin, end, marker_gain = map(torch.as_tensor, fragments.markers(model))
    nothing = torch.zeros_like(begin)
    ends = Fragments(
        torch.stack([nothing, end]), torch.stack([begin, nothing]), torch.stack([nothing, nothing]) > 0
    )
    markers = _fragment_records(model, ends)
    return Ngrams(
        weight=np.float32(weight),
        is_backward=form.is_backward,
        marker_gain=np.float32(marker_gain.item()),
        markers=markers[::-1].copy() if form.is_backward else markers,
        leaves=_fragment_records(model, leaves),
        memo=memos[model],
        bigrams=_filters[model],
        bigram_shift=np.uint64(59 - len(_filters[model]).bit_length()),
        keys=table.keys.numpy(),
        children=table.values.numpy().view(np.uint32),
        multipliers=tuple(table.multipliers.tolist()),
        shift=np.uint64(65 - len(table.keys).bit_length()),
        words=model.words.contiguous().numpy(),
        first_nodes=_first_nodes(model).numpy(),
        suffix=model.suffix.contiguous().numpy(),
        **{
            name: getattr(model, name).numpy()
            for name in ("gain", "left_state", "right_state", "left_rest", "right_rest")
        },
    )


def _fragment_records(model: NgramModel, states: Fragments) -> NDArray:
    return records(
        layout.FRAGMENT,
        left=states.left,
        right=states.right,
        whole=states.whole,
        first=take(model.words[0], states.left),
        last=take(model.last_word, states.right),
        left_rest=take(model.left_rest, states.left),
        right_rest=take(model.right_rest, states.right),
    )


def _first_nodes(model: NgramModel) -> Tensor:
    """`(length,)`: the first node of each length from 0 up to one beyond the order."""
    return torch.searchsorted(model.length, torch.arange(model.order + 2, device="cpu"))


def _bigram_filter(model: NgramModel) -> NDArray:
    """A Bloom filter with one hash function, small enough to stay in the processor's cache."""
    first, end = _first_nodes(model)[2:4].tolist()
    size = 1 << max(_BITS_PER_BIGRAM * (end - first) // 2, 64).bit_length()
    keys = ((model.prefix[first:end].long() - 1) << 32) + model.last_word[first:end]
    bits = np.zeros(size, np.bool_)
    bits[(keys * BASE).numpy().view(np.uint64) >> np.uint64(65 - size.bit_length())] = True
    return np.packbits(bits, bitorder="little").view(np.uint64)


def boundary_arrays(form: BoundaryForm | None, weight: float, place: int, source: Tensor) -> BoundaryWords:
    """The boundary word model for the kernel. A missing template or model has weights of 0."""
    tables = [each.detach().numpy() for each in form.weights] if form else []
    return BoundaryWords(
        weight=np.float32(weight),
        place=place,
        bias=np.float32(form.bias.item() if form else 0),
        tables=(*tables, *[np.zeros(PAIR_SLOTS, np.float32)] * (_TEMPLATES - len(tables))),
        softplus=softplus_table(source.device).numpy(),
        source=(source if form else 0 * source).numpy().astype(np.uint32),
    )


def work_arrays(settings: Settings, longest: int, most_options: int, models: Sequence[Ngrams]) -> Work:
    """Room for the chart of a sentence of up to `longest` words."""
    cells, splits = longest + (longest - 1) * settings.reach, 2 * settings.reach
    points = grid_size.py_func(settings.candidates * settings.final_factor, splits, settings.beam)
    first_candidate, candidates = layout.FIRST_HYPOTHESIS + cells * settings.beam, most_options + points + 1
    rows = first_candidate + candidates
    states = np.empty((rows, len(models)), layout.FRAGMENT)
    states[layout.OPENING : layout.CLOSING + 1] = np.stack([each.markers for each in models], axis=1)
    return Work(
        cells=np.zeros(cells, layout.CELL),
        splits=np.empty((cells, splits), layout.SPLIT),
        hypotheses=np.zeros(rows, layout.HYPOTHESIS),
        fragments=states,
        first_candidate=first_candidate,
        outside=np.empty((2, longest + 1), np.float32),
        ranked=np.empty((2, splits + 1), np.uint32),
        points=np.empty(candidates, layout.POINT),
        seams=np.empty(candidates, layout.SEAM),
        new_seams=np.empty(candidates, np.uint32),
        point_scores=np.empty(points + splits + 32, np.float32),
        beam_rows=np.empty(settings.beam, np.uint32),
        beam_keys=np.empty(settings.beam, np.int64),
        beam_priorities=np.zeros(settings.beam, np.float32),
        ngrams=np.empty(2 + max(len(each.words) for each in models), np.uint32),
    )
