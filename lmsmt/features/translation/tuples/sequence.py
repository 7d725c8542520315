"""Sentence pairs as sequences of tuples."""

from dataclasses import dataclass

from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.base.tensors.groups import count
from lmsmt.base.tensors.hashing import hash_rows, mix
from lmsmt.base.tensors.record import pick_each
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.align.units import Units, cut_into_units

SIDES = ("target", "source")


@dataclass(frozen=True)
class Tuples(Record):
    """The units of each sentence pair, as hashes of both their sides and of each."""

    whole: Ragged
    source: Ragged
    target: Ragged
    place: Ragged  # Where in `sentence` its source side starts, or -1 if that is empty.
    sentence: Ragged
    dropped: Ragged  # The ids of the source words that are in no tuple.

    @classmethod
    def cut(cls, corpus: AlignedBitext, form: str, side: str, keeps_unlinked: bool = True) -> "Tuples":
        """Without `keeps_unlinked`, a source word that would be a tuple by itself is `dropped`.

        The tuples of a translation, in target order, are then those of its phrase pairs in a row.
        """
        units = units_of(corpus, form, side)
        is_kept = units.has_target | keeps_unlinked
        units, lone = (units[each] for each in pick_each(is_kept, ~is_kept))
        words = take(corpus.source.values, lone.spans.source_start)
        dropped = Ragged.from_lengths(words, count(lone.sentence, len(corpus)))
        source, target = map(hash_rows, units.words(corpus))
        place = units.spans.source_start - take(corpus.source.offsets, units.sentence)
        columns = mix(source) + target, source, target, place.masked_fill(units.spans.source_length == 0, -1)
        lengths = count(units.sentence, len(corpus))
        whole, sources, targets, places = (Ragged.from_lengths(each, lengths) for each in columns)
        return cls(whole, sources, targets, places, corpus.source, dropped)


def units_of(corpus: AlignedBitext, form: str, side: str) -> Units:
    """The spans of the tuples of a `form`, in the order of a `side`."""
    return cut_into_units(corpus, single_words=form == "words", source_order=side == "source")
