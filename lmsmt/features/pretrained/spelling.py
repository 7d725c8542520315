"""The subwords of a pretrained model for the words of a search, which meets them one phrase at a time.

How a word is written depends on what precedes it: it may open the sentence, follow a space, or follow a
bracket without one. A *symbol* therefore names one subword for each of these three places, and a word takes
as many symbols as its longest spelling needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.base.tensors.groups import maximum
from lmsmt.base.tensors.growing import Growing
from lmsmt.base.tensors.packing import pack, unpack
from lmsmt.contract.inputs import Options, Source
from lmsmt.corpus.factors import surfaces
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.plain import plain_text
from lmsmt.corpus.raw.tokens import escape, stand_in_of
from lmsmt.corpus.vocabulary import END
from lmsmt.features.translation.suggestions.base import raw_tokens
from lmsmt.training.pretrained.generative import Generative, Ids
from lmsmt.training.pretrained.stepping import NO_TOKEN

FIRST, SPACED, JOINED = range(3)
"""The places of a word."""
SAME_WORD = -1

_ANCHORS = "(", "0", "x"  # Texts for a word to follow. One serves if its own subwords stay as they are.


@dataclass(frozen=True)
class SymbolTable(Record):
    """What each symbol stands for."""

    tokens: Tensor  # (symbol, place), with NO_TOKEN where a spelling is shorter
    next_place: Tensor  # (symbol,): that of the next word, or SAME_WORD


class Speller:
    """The symbols of the target words of one batch. END is the model's end, if that is scored."""

    def __init__(self, model: Generative, mapping: TextMapping, source: Source) -> None:
        self._model, self._mapping, self._source = model, mapping, source
        self._words = [*source.target_words, *source.new_words]
        self._raw = [token.text for tokens in source.tokens for token in raw_tokens(tokens)]
        ids = source.words.values
        self._is_span = ids.new_tensor([bool(stand_in_of(word)) for each in source.tokens for word in each])
        # An ordinary word, to see how the detokeniser sets others beside it.
        self._neighbor = next(
            (word for word in source.target_words if word.isalpha() and word == word.lower()), "x"
        )
        end = (model.end or [NO_TOKEN])[0]
        self._table = Growing(
            SymbolTable(ids.new_full((END + 1, 3), end), ids.new_full((END + 1,), SAME_WORD))
        )
        self._numbers: dict[tuple[int, ...], int] = {}
        self._symbols: dict[str, list[int]] = {}

    @property
    def table(self) -> SymbolTable:
        """All symbols so far."""
        return self._table.rows

    def symbols(self, options: Options) -> Ragged:
        """The symbols of each option. A stand-in is spelt as the source's span that it is linked to."""
        words, links = options.target.words, options.target.links
        # (word,): one more than the place in the batch of the span that it is linked to, or 0.
        linked = take(options.cuts(self._source)[0], links.rows) + links.values[:, 0]
        places = take(words.offsets, links.rows) + links.values[:, 1]
        origin = maximum(places, (linked + 1) * take(self._is_span, linked), len(words.values), 0)

        keys, kind = pack(words.values, origin).unique(return_inverse=True)
        written = [self._written(*each) for each in torch.stack(unpack(keys), dim=1).tolist()]
        self._add([word for word in dict.fromkeys(written) if word not in self._symbols])
        spelt = Ragged.from_lists(map(self._symbols.__getitem__, written)).to(kind.device)[kind]
        return Ragged(spelt.values, take(spelt.offsets, words.offsets))

    def _written(self, id: int, origin: int) -> str:
        word = self._words[id]
        (word,) = surfaces([word]) if self._mapping.factors else [word]
        stand_in = stand_in_of(word)
        return word.replace(stand_in, escape(self._raw[origin - 1])) if stand_in and origin else word

    def _add(self, words: Sequence[str]) -> None:
        """Give symbols to new words. Those that start alike share their first symbols."""
        if not words:
            return
        texts, before, after = zip(*map(self._in_context, words), strict=True)
        spellings = (
            self._model.subwords_of([text[:1].upper() + text[1:] for text in texts]),
            self._following([space + text for space, text in zip(before, texts, strict=True)]),
            self._following(texts),
        )
        known = len(self._numbers)
        for word, space, *own in zip(words, after, *spellings, strict=True):
            *inner, last = list(zip_longest(*own, fillvalue=NO_TOKEN)) or [(NO_TOKEN,) * 3]
            rows = [*((*each, SAME_WORD) for each in inner), (*last, SPACED if space else JOINED)]
            self._symbols[word] = [
                END + 1 + self._numbers.setdefault(row, len(self._numbers)) for row in rows
            ]
        new = self.table.tokens.new_tensor(list(self._numbers)[known:]).view(-1, 4)
        self._table.add(SymbolTable(new[:, :3], new[:, 3]))

    def _in_context(self, word: str) -> tuple[str, str, str]:
        """The text of a word between two ordinary ones, and the space before and after it, if any."""
        size = len(self._neighbor)
        between = plain_text(self._mapping.target, [self._neighbor, word, self._neighbor])[size:-size]
        return between.strip(" "), " " * between.startswith(" "), " " * between.endswith(" ")

    def _following(self, texts: Sequence[str]) -> list[Ids]:
        """The subwords of each text where it goes on from other text, and so gets no mark of a start."""
        found: dict[str, Ids] = {}
        for anchor in (*_ANCHORS, ""):
            left = [text for text in texts if text not in found]
            own, *joined = self._model.subwords_of([anchor, *(anchor + text for text in left)])
            found |= {
                text: ids[len(own) :]
                for text, ids in zip(left, joined, strict=True)
                if ids[: len(own)] == own
            }
        return [found[text] for text in texts]
