"""The padded batches in which aligners see a bitext."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import torch
from torch import Tensor

from lmsmt.base.io.sorting import count_keys
from lmsmt.base.io.spool import spool
from lmsmt.base.parallel.workers import parallel_map
from lmsmt.base.tensors import Ragged, kernels, take
from lmsmt.base.tensors.groups import distinct, split_by_cost
from lmsmt.corpus.bitext import Bitext
from lmsmt.tables.align.links import AlignedBitext

T = TypeVar("T")

_CELLS_PER_BATCH = 200_000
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
    lengths = torch.stack([bitext.source.lengths, bitext.target.lengths], dim=1)
    order = (lengths[:, 0] * (1 + lengths[:, 1].max()) + lengths[:, 1]).argsort(stable=True)
    groups = split_by_cost(order, lengths[order].prod(1), _CELLS_PER_BATCH)
    texts = [(bitext.source[rows].padded(), bitext.target[rows].padded()) for rows in groups]
    if order.is_cpu and len(texts) >= _MANY_BATCHES:
        kernels.load()
    known = count_keys(_pair_keys(*text)[0] for text in texts)[0].to(order.device)

    def pair_ids(text: tuple[Tensor, Tensor]) -> Tensor:
        keys, places = _pair_keys(*text)
        keys, ranks = keys.sort()  # Keys in order are found much faster.
        ids = torch.searchsorted(known, keys, out_int32=True)
        return take(torch.empty_like(ids).scatter_(0, ranks, ids), places)

    # There is an id for every two words of a sentence pair, which is far more than the corpus takes.
    with map_batches(pair_ids, texts, order.device) as parts:
        ids = spool(parts) if order.is_cpu else torch.cat(list(parts))
    shapes = [torch.Size([*source.shape, target.shape[1]]) for source, target in texts]
    tables = map(Tensor.view, ids.split([shape.numel() for shape in shapes]), shapes)
    batches = [Batch(rows, *text, table) for rows, text, table in zip(groups, texts, tables, strict=True)]
    return batches, torch.stack([(known >> 32).int(), (known & 0xFFFFFFFF).int()]).T


@contextmanager
def map_batches(
    job: Callable[[Any], T], batches: Sequence[Any], device: torch.device
) -> Iterator[Iterator[T]]:
    """What `job` makes of each batch, in order. On the CPU, each core takes whole batches."""
    workers = torch.get_num_threads() if device.type == "cpu" and len(batches) >= _MANY_BATCHES else 1
    with parallel_map(lambda number: job(batches[number]), range(len(batches)), workers) as results:
        yield results


def _pair_keys(source: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
    """The distinct word pairs of a batch, and the row of those for each of its flattened cells."""
    keys = ((source[:, :, None] << 32) + target[:, None, :]).flatten()
    first, places = distinct(keys)
    return take(keys, first), places


def with_links(batches: list[Batch], links: Ragged) -> AlignedBitext:
    """The pairs of `batches`, in the order of their bitext and on the CPU."""
    order = torch.cat([batch.sentences for batch in batches]).argsort()

    def text(tables: list[Tensor]) -> Ragged:
        rows = [Ragged.from_lengths(table[table > 0], (table > 0).sum(1)) for table in tables]
        return Ragged.concatenate(rows)[order].to("cpu")

    return AlignedBitext(
        text([each.given for each in batches]), text([each.generated for each in batches]), links
    )
