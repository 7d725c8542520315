"""What Model 4 and the chunk model share.

The target falls into units, which are cepts or chunks, and each generates source words.

An alignment's probability is the product of what its units give alone, of a jump into each unit from the one
before, and of a factor for the whole sentence. The search adds up the same three parts.
"""

from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor, nn

from lmsmt.base.io.storage import load_tensors
from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.base.tensors.hash_table import HashTable
from lmsmt.corpus.bitext import Bitext
from lmsmt.corpus.vocabulary import END, Vocabularies, Vocabulary
from lmsmt.models.channel.counts import CountTable, Events
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.lm.exchange import induce_classes

NULL = END
"""The null word. No sentence holds this id."""
UNLINKED = -1
LONGEST_JUMP, MAX_FERTILITY = 30, 9  # Larger ones share their probability.
IMPOSSIBLE = -40.0
"""The log factor for what a model cannot generate. It is finite, so that hill-climbing finds a way out."""

_CLASS_PASSES = 5


@dataclass(frozen=True)
class Alignments(Bitext):
    """Sentence pairs, or pieces of them, each with one value of all that is hidden."""

    link: Ragged  # For each source word, the position of the target word that generates it, or UNLINKED.
    source_roles: Ragged  # What else a model hides of each source word,
    target_roles: Ragged  # and of each target word.

    @property
    def generator(self) -> Tensor:
        """`(source word,)`: its link as an index of `target.values`, if it has one."""
        return take(self.target.offsets, self.source.rows) + self.link.values.clamp(min=0)

    @property
    def is_linked(self) -> Tensor:
        """`(source word,)`: whether a target word generates it."""
        return self.link.values != UNLINKED

    @property
    def fertility(self) -> Tensor:
        """`(target word,)`: how many source words each generates."""
        return torch.zeros_like(self.target.values).index_add_(0, self.generator, self.is_linked.long())

    def changed(self, rows: Tensor, field: str, position: Tensor, value: Tensor | int) -> "Alignments":
        """Copies of `rows: (row,)`, each with one `value` of a field at `position: (row,)`."""
        copies = self[rows]
        column = getattr(copies, field)
        column.values[column.offsets[:-1] + position] = value
        return copies


@dataclass(frozen=True)
class Units(Record):
    """The cepts or chunks of some alignments, by alignment and in target order.

    Each field is `(unit,)`, and positions are in the source.
    """

    owner: Tensor
    entry: Tensor  # Where the jump into it lands,
    source_class: Tensor  # and the class of that word.
    exit: Tensor  # Where the next jump starts,
    target_class: Tensor  # and the class of the unit's target word.


class ChannelModel(nn.Module):
    """A model of the source and its alignment, given the target.

    A subclass implements `inside`, `units` and `neighbours`.
    """

    source_classes: Tensor  # (source word,): from 1, and 0 for a word that the corpus lacks
    target_classes: Tensor

    def __init__(self, vocabularies: Vocabularies, classes: int) -> None:
        super().__init__()
        self.vocabularies, self.classes = vocabularies, classes
        self.tables = nn.ModuleDict(
            {
                "lexicon": CountTable(len(vocabularies.source), strength=2.0),
                "jump": CountTable(2 * LONGEST_JUMP + 1),
            }
        )
        for side in ("source", "target"):
            self.register_buffer(
                f"{side}_classes", torch.zeros(len(getattr(vocabularies, side)), dtype=torch.int64)
            )

    def inside(self, hidden: Alignments) -> tuple[list[Events], Tensor]:
        """What the units give alone: their events besides the lexicon's, and `(alignment,)` other log
        factors."""
        raise NotImplementedError

    def units(self, hidden: Alignments) -> Units:
        """The cepts or chunks, with the source positions between which the jumps go."""
        raise NotImplementedError

    def whole(self, unlinked: Tensor, length: Tensor) -> Tensor:
        """The log factor of sentences with so many unlinked source words, and so many in all."""
        return torch.zeros_like(unlinked, dtype=torch.float32)

    def neighbours(self, hidden: Alignments, candidates: Ragged) -> tuple[Tensor, Alignments]:
        """For all alignments that are one move away: the rows of `hidden` they come from, and themselves.

        Each source word has some `candidates` for its link.
        """
        raise NotImplementedError

    def from_links(self, pairs: AlignedBitext) -> Alignments:
        """Turn word links into alignments. Each source word keeps its first link."""
        source, first = pairs.source, torch.full_like(pairs.source.values, 2**20, dtype=torch.int64)
        first.scatter_reduce_(0, pairs.linked_words()[0], pairs.links.values[:, 1].long(), "amin")
        link, target = source.with_values(first.masked_fill(first == 2**20, UNLINKED)), pairs.target
        source, target = (side.with_values(side.values.long()) for side in (source, target))
        return Alignments(
            source, target, link, link.with_values(0 * first), target.with_values(0 * target.values)
        )

    def forward(self, hidden: Alignments) -> Tensor:
        """`(alignment,)`: log P(source, alignment | target)."""
        events, factors = self.events(hidden)
        return factors + self.total(events, len(hidden))

    def events(self, hidden: Alignments, is_whole: bool = True) -> tuple[list[Events], Tensor]:
        """The events of each alignment, and its `(alignment,)` other log factors.

        Unless `is_whole`, they are pieces of pairs, with no first jump and no factor for the sentence.
        """
        events, factors = self.inside(hidden)
        units = self.units(hidden)
        source = hidden.source
        given = take(hidden.target.values, hidden.generator).masked_fill(~hidden.is_linked, NULL)
        # (unit,): a jump starts where the unit before it exits, if its alignment has one.
        follows = torch.arange(len(units), device=given.device) > torch.searchsorted(units.owner, units.owner)
        start = (units.exit.roll(1) + 1) * follows - 1, units.target_class.roll(1) * follows
        jumps = self.jumps(units.owner, *start, units.entry, units.source_class, (follows | is_whole).float())
        if is_whole:
            factors = factors + self.whole(source.sum((~hidden.is_linked).long()), source.lengths)
        return [Events("lexicon", source.rows, source.values, [given]), jumps, *events], factors

    def jumps(
        self,
        owner: Tensor,
        start: Tensor,
        target_class: Tensor,
        end: Tensor,
        source_class: Tensor,
        times: Tensor | None = None,
    ) -> Events:
        """The events of jumps between units. A sentence's first jump starts at -1, with the class 0."""
        return Events(
            "jump",
            owner,
            (end - start).clamp(-LONGEST_JUMP, LONGEST_JUMP),
            [target_class, source_class],
            times,
        )

    def total(self, events: list[Events], owners: int) -> Tensor:
        """`(owner,)`: the sum of the log probabilities of its events."""
        totals = self.source_classes.new_zeros(owners, dtype=torch.float32)
        for each in events:
            totals.index_add_(
                0, each.owner, self.tables[each.table](each) * (1 if each.times is None else each.times)
            )
        return totals

    def induce_classes(self, bitext: Bitext) -> None:
        """Cluster the words of both sides into classes, which stand in for the papers' parts of speech."""
        for side in ("source", "target"):
            words: Vocabulary = getattr(self.vocabularies, side)
            classes = induce_classes(words.decode(getattr(bitext, side)), self.classes, _CLASS_PASSES)
            table = getattr(self, f"{side}_classes")
            table.copy_(table.new_tensor([classes.get(word, -1) + 1 for word in words.words]))

    def load(self, path: Path, prefix: str = "") -> None:
        """Load the classes and tables from a stored `state_dict` that holds the model under `prefix`."""
        stored = load_tensors(path)
        self.source_classes, self.target_classes = (
            stored[f"{prefix}{side}_classes"] for side in ("source", "target")
        )
        for name, table in self.tables.items():
            table.counts = HashTable.from_state(stored, f"{prefix}tables.{name}.counts.")


def relinked(hidden: Alignments, candidates: Ragged) -> tuple[Tensor, Tensor, Tensor]:
    """Each way to give a source word another of its `candidates`: the row, the position and the new link."""
    word, link = candidates.rows, candidates.values
    is_new = link != take(hidden.link.values, word)
    return take(hidden.source.rows, word[is_new]), take(hidden.source.positions, word[is_new]), link[is_new]
