"""The partial translations on which Models 3 and 4 steer a stack search (section 6).

Each phrase pair is two symbols. Reading the first shifts the pair, and reduces what adjoins to maximal spans.
The second carries the change in the model's value. The search has pruned its prefixes in between, so the
classifiers run for few of them.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, expand, pick, take
from lmsmt.base.tensors.groups import count
from lmsmt.base.tensors.growing import Numbering
from lmsmt.base.tensors.hashing import append
from lmsmt.base.tensors.ragged import runs
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Merges, Options, Source
from lmsmt.corpus.vocabulary import END, UNKNOWN
from lmsmt.tables.align.links import AlignedBitext

_FIRST_SYMBOL = END + 2  # It is even.


@dataclass(frozen=True)
class Partials(Record):
    """Prefixes, as the phrase pairs that they consist of."""

    sentence: Tensor  # (prefix,)
    pairs: Tensor  # (prefix, longest source): their numbers, in target order
    size: Tensor  # (prefix,): how many there are
    values: Tensor  # (prefix, value)
    change: Tensor  # (prefix, value): what the next symbol gets


class Pairs:
    """Numbers the phrase pairs of a batch."""

    def __init__(self, source: Source) -> None:
        self._source, self._numbering = source, Numbering(source.words.values[:0])
        self._options: list[Options] = []

    def symbols(self, options: Options) -> Ragged:
        """The two symbols of each option. Options that are new get the next numbers."""
        numbers, new = self._numbering(append(append(options.sentence, options.start), options.entry))
        self._options = [Options.concatenate([*self._options, options[new]])]
        symbols = _FIRST_SYMBOL + torch.stack([2 * numbers, 2 * numbers + 1], dim=1)
        return Ragged.from_lengths(symbols.flatten(), torch.full_like(numbers, 2))

    @staticmethod
    def shifted(partials: Partials, symbols: Tensor) -> Tensor:
        """Add to `partials`, in place, the phrase pairs whose first `symbols` are read.

        Returns the rows that got one.
        """
        rows = pick(symbols % 2 == 0)
        partials.pairs[rows, take(partials.size, rows)] = (take(symbols, rows) - _FIRST_SYMBOL) // 2
        partials.size.add_(symbols % 2 == 0)
        return rows

    def aligned(self, partials: Partials) -> tuple[AlignedBitext, Tensor]:
        """Each of `partials` as a sentence pair, and `(source word,)` flags for its untranslated words.

        Those are all linked to one more target word, so that no block reaches over them.
        """
        # The phrase pairs of each prefix, as a derivation without merges.
        (owner, rank), none = expand(partials.size), partials.size[:0]
        rules = self._options[0][partials.pairs[owner, rank]]
        no_merges = Merges(none, none, none, none, none.bool())
        found = Derivations(partials.sentence, rules, owner, no_merges, none, none.view(0, 3))
        source = self._source.words[partials.sentence]
        # (source word,): the words that none of them covers.
        covered = runs(take(source.offsets, owner) + rules.start, rules.end - rules.start)
        is_open = count(covered, len(source.values)) == 0
        # Link those to the word that is appended to the target.
        pair, position = take(source.rows, pick(is_open)), take(source.positions, pick(is_open))
        later = torch.stack([position, take(found.words.lengths, pair)], dim=1)
        links = found.links.followed_by(Ragged.from_lengths(later, count(pair, len(partials))))
        return AlignedBitext(source, self._source.known(found.words).appended(UNKNOWN), links), is_open
