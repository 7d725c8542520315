"""The padded batches in which aligners see a bitext."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import torch
from torch import Tensor

from lmsmt.base.io.spilling.spool import spool
from lmsmt.base.parallel.gpus import batch_scale
from lmsmt.base.parallel.workers import parallel_map
from lmsmt.base.tensors import Ragged, kernels
from lmsmt.base.tensors.groups import split_by_cost
from lmsmt.base.tensors.packing import pack
from lmsmt.corpus.bitext import Bitext
from lmsmt.tables.align.hmm.word_pairs import number_pairs
from lmsmt.tables.align.links import AlignedBitext

T = TypeVar("T")

_CELLS_PER_BATCH = 200_000
_LENGTHS_IN_BAND = 2
_MANY_BATCHES = 20  # For fewer, loading the compiled kernels and starting workers takes longer than it saves.


@dataclass(frozen=True)
class Batch:
    """Sentence pairs of similar size, seen in one direction: given words generate the others."""

    sentences: Tensor  # (sentence,): rows of the bitext
    given: Tensor  # (sentence, given): word ids, with 0 as padding
    generated: Tensor  # (sentence, generated)
    pairs: Tensor  # (sentence, given, generated): ids of word pairs, shared by both directions

    def flipped(self) -> "Batch":
        """The batch with its given and its generated side swapped."""
        return Batch(self.sentences, self.generated, self.given, self.pairs.transpose(1, 2))


def make_batches(bitext: Bitext) -> tuple[list[Batch], Tensor]:
    """Source-to-target batches, and `(pair, 2)`: the source and target word of each pair id."""
    device, bitext = bitext.source.values.device, bitext.to("cpu")
    lengths = torch.stack([bitext.source.lengths, bitext.target.lengths], dim=1)
    # Target lengths rise and fall by turns, so a batch that reaches into the next band needs little padding.
    band = lengths[:, 0] // _LENGTHS_IN_BAND
    order = pack(band, lengths[:, 1] * (1 - 2 * (band % 2))).argsort(stable=True)
    groups = split_by_cost(order, lengths[order].prod(1), _CELLS_PER_BATCH)
    if (scale := batch_scale(device)) > 1:
        groups = order.split(list(_joined_sizes(groups, lengths, scale * _CELLS_PER_BATCH)))
    elif len(groups) >= _MANY_BATCHES:
        kernels.load()

    # All batches lie end to end, on disk if need be. There is an id for every two words of a sentence pair.
    shapes = [(len(rows), int(lengths[rows, 0].max()), int(lengths[rows, 1].max())) for rows in groups]
    source, target = (
        spool(side[rows].padded().flatten() for rows in groups) for side in (bitext.source, bitext.target)
    )
    ids, pairs = number_pairs(source, target, shapes)

    def tables(values: Tensor, *axes: int) -> Iterator[Tensor]:
        sizes = [torch.Size(shape[axis] for axis in axes) for shape in shapes]
        return map(Tensor.view, values.to(device).split([size.numel() for size in sizes]), sizes)

    sentences = order.to(device).split([len(rows) for rows in groups])
    batches = map(Batch, sentences, tables(source, 0, 1), tables(target, 0, 2), tables(ids, 0, 1, 2))
    return list(batches), pairs.to(device)


def _joined_sizes(groups: Sequence[Tensor], lengths: Tensor, most: int) -> Iterator[int]:
    """The sentences in each run of `groups` that pads to at most `most` cells, and to twice its real ones."""
    size = cells = height = width = 0
    for rows in groups:
        own = lengths[rows]  # (sentence, side)
        own_cells, (own_height, own_width) = int(own.prod(1).sum()), own.amax(0).tolist()
        padded = (size + len(rows)) * max(height, own_height) * max(width, own_width)
        if size and padded > min(most, 2 * (cells + own_cells)):
            yield size
            size = cells = height = width = 0
        size, cells = size + len(rows), cells + own_cells
        height, width = max(height, own_height), max(width, own_width)
    yield size


@contextmanager
def map_batches(
    job: Callable[[Any], T], batches: Sequence[Any], device: torch.device
) -> Iterator[Iterator[T]]:
    """What `job` makes of each batch, in order. On the CPU, each core takes whole batches."""
    workers = torch.get_num_threads() if device.type == "cpu" and len(batches) >= _MANY_BATCHES else 1
    with parallel_map(lambda number: job(batches[number]), range(len(batches)), workers) as results:
        yield results


def with_links(batches: list[Batch], links: Ragged) -> AlignedBitext:
    """The pairs of `batches`, in the order of their bitext and on the CPU."""
    order = torch.cat([batch.sentences for batch in batches]).argsort()

    def text(tables: list[Tensor]) -> Ragged:
        rows = [Ragged.from_lengths(table[table > 0], (table > 0).sum(1)) for table in tables]
        return Ragged.concatenate(rows)[order].to("cpu")

    return AlignedBitext(
        text([each.given for each in batches]), text([each.generated for each in batches]), links
    )
