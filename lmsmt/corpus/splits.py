"""Taking development and test text out of the training text, and noticing when they share sentences."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.io.digests import digest
from lmsmt.base.progress import log
from lmsmt.corpus.bitext import ParallelText

_USUAL_SIZE, _LEAST_SIZE, _LARGEST_SHARE = 1000, 10, 10  # A tenth, if that is from 10 to 1,000 pairs.
_LONGEST_SOURCE = 5000  # Characters. A longer line might be refused as a sentence to translate.


@dataclass(frozen=True)
class HoldOutConfig:
    """Splits that are taken out of the training text, in place of any others."""

    dev: int | None = None
    """How many training pairs are held out to tune on, in place of data.dev. With 0, nothing is tuned."""
    test: int | None = None
    """How many training pairs are held out to report scores on, in place of data.test."""
    seed: int = 0
    """Another seed holds out other pairs."""

    def __post_init__(self) -> None:
        require_at_least(0, dev=self.dev, test=self.test)

    @property
    def sizes(self) -> dict[str, int]:
        """The sizes that are set, by split."""
        return {split: size for split, size in (("dev", self.dev), ("test", self.test)) if size is not None}


def sensible_sizes(text: ParallelText) -> dict[str, int]:
    """The dev and test sizes for a corpus that came without splits. A tiny one is all needed for training."""
    size = min(_USUAL_SIZE, len(text.source) // _LARGEST_SHARE)
    return {"dev": size, "test": size} if size >= _LEAST_SIZE else {}


def hold_out(text: ParallelText, sizes: Mapping[str, int], seed: int) -> dict[str, ParallelText]:
    """The split `train`, and those of `dev` and `test` that get any pairs, each in the order of `text`.

    All pairs with one source sentence go to one split. A hash puts the sentences in order, so the choice
    depends neither on the order of the lines nor on the machine. The test set is taken from the front and
    the development set from the back, so that the size of one does not change the other.
    """
    groups: dict[str, list[int]] = defaultdict(list)
    for row, source in enumerate(text.source):
        groups[source].append(row)
    usable = [
        source
        for source, rows in groups.items()
        if 0 < len(source) <= _LONGEST_SOURCE and all(text.target[row] for row in rows)
    ]
    order = [groups[source] for source in sorted(usable, key=lambda source: digest([str(seed), source]))]
    test = _fill(order, sizes.get("test", 0))
    dev = _fill((rows for rows in reversed(order) if rows[0] not in test), sizes.get("dev", 0))
    train = set(range(len(text.source))) - dev - test
    require(
        any(text.source[row] and text.target[row] for row in train),
        f"Holding out {sum(sizes.values())} of the {len(text.source)} training pairs leaves none to train "
        "on. Lower data.hold_out.dev= or data.hold_out.test=.",
    )
    chosen = {"train": train, "dev": dev, "test": test}
    for split, size in sizes.items():
        if len(chosen[split]) < size:
            log.warning(
                "Only %d pairs are held out for %s, not %d: the rest repeat too often, or lack a side.",
                *(len(chosen[split]), split, size),
            )
    return {split: text.select(sorted(rows)) for split, rows in chosen.items() if rows}


def _fill(groups: Iterable[list[int]], size: int) -> set[int]:
    """The rows of the first groups that fit whole."""
    rows: set[int] = set()
    for group in groups:
        if len(rows) + len(group) <= size:
            rows.update(group)
    return rows


def warn_of_overlap(train: ParallelText, split: str, text: ParallelText) -> None:
    """Count the sentences of `text` that are trained on, since they make its scores too good."""
    shared = set(filter(None, text.source)).intersection(train.source)
    if not shared:
        return
    trained = {pair for pair in zip(train.source, train.target, strict=True) if pair[0] in shared}
    rows = [row for row, source in enumerate(text.source) if source in shared]
    whole = sum(any((text.source[row], lines[row]) in trained for lines in text.references) for row in rows)
    log.warning(
        "%d of the %d source sentences of data.%s also stand in the training text, %d of them with the same "
        "translation. That flatters the scores; data.hold_out.%s=N makes a split without overlap.",
        *(len(rows), len(text.source), split, whole, split),
    )
