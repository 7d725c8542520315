"""Word translation probabilities, and the padded batches in which aligners see a bitext."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.align.links import AlignedBitext
from lmsmt.corpus.bitext import Bitext
from lmsmt.io.sorting import count_keys
from lmsmt.io.spool import spool
from lmsmt.tensors import Ragged, take
from lmsmt.tensors.groups import split_by_cost

_CELLS_PER_BATCH = 200_000
_FLOOR = 1e-12


@dataclass(frozen=True)
class Batch:
    """Sentence pairs of similar size, seen in one direction: given words generate the others."""

    sentences: Tensor  # (sentence,): rows of the bitext
    given: Tensor  # (sentence, given): word ids, with 0 as padding
    generated: Tensor  # (sentence, generated)
    pairs: Tensor  # (sentence, given, generated): ids of word pairs, shared by both directions

    def flipped(self) -> "Batch":
        """The other direction."""
        return Batch(self.sentences, self.generated, self.given, self.pairs.transpose(1, 2))


def make_batches(bitext: Bitext) -> tuple[list[Batch], Tensor]:
    """Source-to-target batches, and `(pair, 2)`: the source and target word of each pair id."""
    lengths = torch.stack([bitext.source.lengths, bitext.target.lengths], dim=1)
    order = (lengths[:, 0] * (1 + lengths[:, 1].max()) + lengths[:, 1]).argsort(stable=True)
    groups = split_by_cost(order, lengths[order].prod(1), _CELLS_PER_BATCH)
    texts = [(bitext.source[rows].padded(), bitext.target[rows].padded()) for rows in groups]
    known = count_keys(_pair_keys(*text).unique() for text in texts)[0].to(order.device)

    def pair_ids(text: tuple[Tensor, Tensor]) -> Tensor:
        keys, places = _pair_keys(*text).unique(return_inverse=True)
        return take(torch.searchsorted(known, keys, out_int32=True), places.flatten())

    # There is an id for every two words of a sentence pair, which is far more than the corpus takes.
    ids = spool(map(pair_ids, texts)) if order.is_cpu else torch.cat(list(map(pair_ids, texts)))
    shapes = [torch.Size([*source.shape, target.shape[1]]) for source, target in texts]
    tables = map(Tensor.view, ids.split([shape.numel() for shape in shapes]), shapes)
    batches = [Batch(rows, *text, table) for rows, text, table in zip(groups, texts, tables, strict=True)]
    return batches, torch.stack([known >> 32, known & 0xFFFFFFFF], dim=1)


def _pair_keys(source: Tensor, target: Tensor) -> Tensor:
    return (source[:, :, None] << 32) + target[:, None, :]


def with_links(batches: list[Batch], links: Ragged) -> AlignedBitext:
    """The pairs of `batches`, in the order of their bitext and on the CPU."""
    order = torch.cat([batch.sentences for batch in batches]).argsort()

    def text(tables: list[Tensor]) -> Ragged:
        rows = [Ragged.from_lengths(table[table > 0], (table > 0).sum(1)) for table in tables]
        return Ragged.concatenate(rows)[order].to("cpu")

    return AlignedBitext(
        text([each.given for each in batches]), text([each.generated for each in batches]), links
    )


class Emissions:
    """The probability of a generated word, given another word or given none."""

    device: torch.device

    def emissions(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """`(sentence, given, generated)`, and `(sentence, generated)` for the null word."""
        raise NotImplementedError

    def observe(self, batch: Batch, links: Tensor, unlinked: Tensor) -> None:
        """Add expected counts, shaped as the results of `emissions`."""

    def observe_idle(self, batch: Batch, idle: Tensor) -> None:
        """Add `(sentence, given)`: the belief that each given word generates nothing."""

    def update(self) -> None:
        """The M step."""


class Lexicon(Emissions):
    """Emissions that EM learns, for the words that occur together."""

    def __init__(self, pairs: Tensor, prior: Tensor, smoothing: float) -> None:
        """`pairs: (pair, 2)` holds given and generated words; `prior: (pair,)` is added to their counts."""
        self.device = pairs.device
        self.given, self.generated = pairs.unbind(1)
        self.is_real = (pairs > 0).all(1)
        self.prior = prior
        self.smoothing = smoothing
        words = int(self.generated.max()) + 1
        self.probability = self.is_real / words
        self.null_probability = prior.new_full((words,), 1 / words)
        self._counts = torch.zeros_like(self.probability)
        self._null_counts = torch.zeros_like(self.null_probability)
        self._idle_counts = prior.new_zeros(int(self.given.max()) + 1)

    def emissions(self, batch: Batch) -> tuple[Tensor, Tensor]:
        return take(self.probability, batch.pairs), take(self.null_probability, batch.generated)

    def observe(self, batch: Batch, links: Tensor, unlinked: Tensor) -> None:
        self._counts.scatter_add_(0, batch.pairs.flatten().long(), links.flatten())
        self._null_counts.scatter_add_(0, batch.generated.flatten(), unlinked.flatten())

    def observe_idle(self, batch: Batch, idle: Tensor) -> None:
        self._idle_counts.scatter_add_(0, batch.given.flatten(), idle.flatten())

    def update(self) -> None:
        """Smoothing keeps rare words from collecting garbage (Moore 2004)."""
        counts = (self._counts + self.prior) * self.is_real
        totals = self._idle_counts.index_add(0, self.given, counts)
        totals += self.smoothing * len(self.null_probability) + _FLOOR
        self.probability = ((counts + self.smoothing) / take(totals, self.given)).clamp(
            min=_FLOOR
        ) * self.is_real
        self._null_counts[0] = 0.0
        self.null_probability = (self._null_counts / (self._null_counts.sum() + _FLOOR)).clamp(min=_FLOOR)
        self._counts.zero_()
        self._null_counts.zero_()
        self._idle_counts.zero_()
