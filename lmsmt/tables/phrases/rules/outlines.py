"""Occurrences of rules: blocks from which smaller ones are cut out, and what they spell."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import count
from lmsmt.tables.align.blocks import Blocks
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.extract import Transcriber
from lmsmt.tables.phrases.rules.symbols import GAP, WHOLE, symbol_of


@dataclass(frozen=True)
class Outlines(Blocks):
    """Both new fields are `(block,)` and pack several numbers, since many millions are sorted on disk."""

    packed_gaps: Tensor  # The four ends of each gap in a byte each, counted from the block's corner.
    packed_labels: Tensor  # Two bytes for each part.

    @classmethod
    def of(cls, whole: Blocks, gaps: Sequence[Blocks], labels: Sequence[Tensor]) -> "Outlines":
        """`gaps` come in source order, and `labels` has those of the gaps and then that of the whole."""
        zeros = torch.zeros_like(whole.source_start)
        ends = [end - start for gap in gaps for end, start in zip(gap.columns(), _corner(whole), strict=True)]
        parts = [*labels[:-1], *[zeros] * (2 - len(gaps)), labels[-1], zeros]
        return cls(
            whole.source_start,
            whole.source_end,
            whole.target_start,
            whole.target_end,
            torch.stack([*ends, *[zeros] * (8 - len(ends))], dim=1).byte().view(torch.int64)[:, 0],
            torch.stack(parts, dim=1).short().view(torch.int64)[:, 0],
        )

    @property
    def gaps(self) -> tuple[Blocks, Blocks]:
        """The left and the right gap. A missing one is empty."""
        ends = self.packed_gaps.contiguous().view(torch.uint8).view(-1, 2, 4) + torch.stack(
            _corner(self), dim=1
        ).unsqueeze(1)
        left, right = (Blocks(*each.T.contiguous()) for each in ends.unbind(1))
        return left, right

    @property
    def labels(self) -> Tensor:
        """`(block, part)`: the labels of the left gap, of the right gap and of the whole rule."""
        return self.packed_labels.contiguous().view(torch.int16).view(-1, 4)[:, :3].long()


def _corner(blocks: Blocks) -> list[Tensor]:
    return [blocks.source_start, blocks.source_start, blocks.target_start, blocks.target_start]


class RuleTranscriber(Transcriber):
    """Spells `Outlines`, and keeps a rule with gaps only if it occurs `min_count` times."""

    def __init__(self, corpus: AlignedBitext, min_count: int = 1) -> None:
        super().__init__(corpus)
        self._min_count = min_count

    def spell(self, blocks: Outlines) -> tuple[Ragged, Ragged, Ragged]:  # type: ignore[override]
        source, target, links = super().spell(blocks)
        labels, gaps = blocks.labels, blocks.gaps
        sources = [(gap.source_start - blocks.source_start, gap.source_length) for gap in gaps]
        targets = [(gap.target_start - blocks.target_start, gap.target_length) for gap in gaps]
        source = _with_symbols(source, sources, torch.full_like(labels, GAP))
        target = _with_symbols(target, targets, symbol_of(labels.new_tensor([0, 1, WHOLE]), labels))
        is_labelled = labels[:, WHOLE] > 0
        if is_labelled.any():
            own = symbol_of(WHOLE, labels[:, WHOLE])[is_labelled]
            target = target.followed_by(Ragged.from_lengths(own, is_labelled))

        ends, is_outside = links.values.clone(), torch.ones_like(links.rows, dtype=torch.bool)
        for side, spans in enumerate((sources, targets)):
            for start, length in spans:
                offset, length = links.values[:, side] - take(start, links.rows), take(length, links.rows)
                is_outside &= (offset < 0) | (offset >= length)
                ends[:, side] -= (length - 1 + side).clamp_(min=0) * (offset > 0)
        return source, target, _only(links.with_values(ends), is_outside)

    def weigh(self, blocks: Outlines) -> Tensor:  # type: ignore[override]
        return super().weigh(blocks) - sum(map(super().weigh, blocks.gaps))

    def is_kept(self, blocks: Outlines, counts: Tensor) -> Tensor:  # type: ignore[override]
        return (blocks.packed_gaps == 0) | (counts >= self._min_count)


def _with_symbols(text: Ragged, spans: Sequence[tuple[Tensor, Tensor]], symbols: Tensor) -> Ragged:
    """Each of `spans`, which are `(row,)` starts and lengths, gives way to its column of `symbols`."""
    values, is_kept = text.values.clone(), torch.ones_like(text.rows, dtype=torch.bool)
    for (start, length), symbol in zip(spans, symbols.T, strict=False):
        offset = text.positions - take(start, text.rows)
        is_kept &= (offset <= 0) | (offset >= take(length, text.rows))
        values[(text.offsets[:-1] + start)[length > 0]] = symbol[length > 0].to(values.dtype)
    return _only(text.with_values(values), is_kept)


def _only(rows: Ragged, is_kept: Tensor) -> Ragged:
    kept = pick(is_kept)
    return Ragged.from_lengths(take(rows.values, kept), count(take(rows.rows, kept), len(rows)))
