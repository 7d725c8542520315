"""Hashed word pair, insertion and target bigram indicators (Watanabe et al. 2007)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.groups import count
from lmsmt.base.tensors.hashing import mix
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import StateFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.sparse import SparseFeature
from lmsmt.corpus.vocabulary import BEGIN, END
from lmsmt.features.registry import register
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.lm.ngrams import wrap_in_markers

TEMPLATES = ("word_pairs", "insertions", "bigrams")


@dataclass(frozen=True)
class SparseWordConfig:
    """Which indicators there are."""

    templates: tuple[str, ...] = TEMPLATES
    """word_pairs are linked words, insertions pair an unlinked target word with each source word of the
    sentence, and bigrams are neighbouring target words."""
    slots: int = 2**20
    """How many weights the indicators are hashed into."""

    def __post_init__(self) -> None:
        require_at_least(1, slots=self.slots)
        require(bool(self.templates), f"Name at least one of the templates {', '.join(TEMPLATES)}.")
        for template in self.templates:
            require_choice("template", template, TEMPLATES)


@dataclass(frozen=True)
class Ends(Record):
    """The outermost target words. `first` is BEGIN once the hypothesis has been put at the start."""

    first: Tensor  # (hypothesis,)
    last: Tensor  # (hypothesis,)


@register("sparse_words")
class SparseWords(SparseFeature, StateFeature):
    """The summed weights of word pairs, insertions and target bigrams. It needs an online tuner."""

    Config = SparseWordConfig
    needs_tree = False

    def active_slots(self, context: Source, derivations: Derivations) -> Ragged:
        pairs = derivations.as_pairs(context, self.vocabularies.target)
        return self._slots(pairs, pairs.source, wrap_in_markers(pairs.target))

    def start_states(self, context: Source, options: Options) -> tuple[Tensor, Ends]:
        pairs = options.as_pairs(context, self.vocabularies.target)
        words = pairs.target
        slots = self._slots(pairs, context.words[options.sentence], words)
        ends = Ends(take(words.values, words.offsets[:-1]), take(words.values, words.offsets[1:] - 1))
        return slots.sum(take(self.slot_weights, slots.values))[:, None], ends

    def join_states(
        self, context: Source, first: Ends, second: Ends, inverted: Tensor
    ) -> tuple[Tensor, Ends]:
        return self._bigrams(first.last, second.first), Ends(first.first, second.last)

    def begin_sentence(self, context: Source, state: Ends) -> tuple[Tensor, Ends]:
        begin = torch.full_like(state.first, BEGIN)
        return self._bigrams(begin, state.first) * (state.first != BEGIN)[:, None], Ends(begin, state.last)

    def end_sentence(self, context: Source, state: Ends) -> Tensor:
        return self._bigrams(state.last, torch.full_like(state.last, END))

    def _bigrams(self, first: Tensor, second: Tensor) -> Tensor:
        weights = take(self.slot_weights, self._slot("bigrams", first, second))
        return weights[:, None] * ("bigrams" in self.config.templates)

    def _slots(self, pairs: AlignedBitext, sentences: Ragged, text: Ragged) -> Ragged:
        """The slots of `pairs`, which are parts of the source `sentences`. `text` gives the bigrams."""
        target, (sources, targets) = pairs.target, pairs.linked_words()
        # An insertion pairs an unlinked target word with each word of its source sentence.
        unlinked = pick(count(targets, len(target.values)) == 0)
        around = sentences[take(target.rows, unlinked)]
        inserted = take(unlinked, around.rows)  # (insertion,)
        second = pick(text.positions > 0)  # (bigram,): its later word
        found = {  # The row that each indicator belongs to, and its two words.
            "word_pairs": (
                pairs.links.rows,
                take(pairs.source.values, sources),
                take(target.values, targets),
            ),
            "insertions": (take(target.rows, inserted), around.values, take(target.values, inserted)),
            "bigrams": (take(text.rows, second), take(text.values, second - 1), take(text.values, second)),
        }
        # Hash the indicators into slots, and group those by their pair.
        used = [name for name in TEMPLATES if name in self.config.templates]
        rows = torch.cat([found[name][0] for name in used])
        slots = torch.cat([self._slot(name, *found[name][1:]) for name in used])
        return Ragged.from_lengths(take(slots, rows.argsort(stable=True)), count(rows, len(pairs)))

    def _slot(self, template: str, first: Tensor, second: Tensor) -> Tensor:
        return mix((TEMPLATES.index(template) << 60) + (first << 30) + second) % self.config.slots
