"""Learning the tokenisers of a parallel text, and turning it into word ids, on several cores."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.garbage import without_garbage_collection
from lmsmt.base.parallel.workers import map_slices, parallel_map
from lmsmt.base.progress import progress
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.bitext import CleaningConfig, ParallelText, clean
from lmsmt.corpus.mapping.mapping import TextMapping
from lmsmt.corpus.numbering import Numbering
from lmsmt.corpus.raw.copying import CopyCounts, Copying
from lmsmt.corpus.raw.tokens import SPANS
from lmsmt.corpus.tokenizers import ReversibleTokenizer, Tokenizer
from lmsmt.corpus.tokenizers.reversible import spread_sample

_LINES_PER_JOB = 5000


@dataclass(frozen=True)
class UsablePairs:
    """The pairs of a text that cleaning keeps, as the models see them. Each list has an item for a part."""

    source: Numbering = field(default_factory=Numbering)
    target: Numbering = field(default_factory=Numbering)
    lines: list[Tensor] = field(default_factory=list)  # (pair,): its number in the whole text, from 0.
    copies: list[Ragged] = field(default_factory=list)  # The links of the spans that are copied.
    skipped: Counter[str] = field(default_factory=Counter)  # How many other pairs there are, by the reason.

    def add(self, later: "UsablePairs") -> None:
        """Take in the pairs that follow these."""
        self.source.extend(later.source)
        self.target.extend(later.target)
        self.lines.extend(later.lines)
        self.copies.extend(later.copies)
        self.skipped.update(later.skipped)


def train_mapping(
    untrained: TextMapping, text: ParallelText, vocabulary_size: int, directory: Path, workers: int
) -> TextMapping:
    """Learn each side's tokeniser from its lines, and then from both what is copied.

    The sides are learnt side by side, and come back from their workers through `directory`.
    """

    def train_side(side: str) -> None:
        tokenizer: Tokenizer = getattr(untrained, side)
        tokenizer.train(getattr(text, side), vocabulary_size)
        tokenizer.save(directory / side)

    is_large = len(text.source) > _LINES_PER_JOB
    with parallel_map(train_side, ["source", "target"], workers if is_large else 1) as sides:
        list(sides)
    mapping = TextMapping.load(directory)
    if isinstance(mapping.source, ReversibleTokenizer):
        sample = spread_sample(text.source), spread_sample(text.target)
        mapping.source.copying = Copying.train(
            _copy_counts(mapping, *sample, workers), (mapping.source.language, mapping.target.language)
        )
    return mapping


def usable_pairs(
    mapping: TextMapping, text: ParallelText, cleaning: CleaningConfig, workers: int
) -> UsablePairs:
    """The words and copy links of the training pairs `text`, as `TextMapping.pair` gives them."""

    @without_garbage_collection()
    def work(start: int) -> UsablePairs:
        rows = slice(start, start + _LINES_PER_JOB)
        pairs = list(map(mapping.pair, text.source[rows], text.target[rows]))
        kept, skipped = clean([each.source for each in pairs], [each.target for each in pairs], cleaning)
        pairs = [pairs[row] for row in kept]
        return UsablePairs(
            source=Numbering([each.source for each in pairs]),
            target=Numbering([each.target for each in pairs]),
            lines=[start + torch.tensor(kept, dtype=torch.int64, device="cpu")],
            copies=[Ragged.from_lists([each.copies for each in pairs], columns=2)],
            skipped=Counter(skipped),
        )

    # Each part is taken in as it arrives, so that only one copy of each word is kept.
    whole, starts = UsablePairs(), range(0, len(text.source), _LINES_PER_JOB)
    with parallel_map(work, starts, workers) as parts:
        for part in progress(parts, "Tokenising", "part", len(starts)):
            whole.add(part)
    return whole


def _copy_counts(
    mapping: TextMapping, source: Sequence[str], target: Sequence[str], workers: int
) -> list[CopyCounts]:
    """What the lines `source` and `target` show of copying, in consecutive parts."""

    @without_garbage_collection()
    def work(rows: slice) -> list[CopyCounts]:
        scanned = zip(map(mapping.source.scan, source[rows]), target[rows], strict=True)
        with_spans = (
            (tokens, mapping.target.scan(line))
            for tokens, line in scanned
            if not SPANS.isdisjoint([token.kind for token in tokens])
        )
        return [CopyCounts.of(with_spans)]

    return map_slices(work, len(source), _LINES_PER_JOB, workers, "Finding copies")
