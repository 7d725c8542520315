"""The beam search of a network that translates alone, word by word."""

from typing import Any

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import best_of_each, count
from lmsmt.contract.prefixes import RIGHT_TO_LEFT, Reader
from lmsmt.corpus.vocabulary import END


def beam_search(reader: Reader, lengths: Tensor, may_copy: Tensor, size: int) -> tuple[Tensor, Ragged]:
    """Up to `size` translations for sources of `lengths: (sentence,)`: the sentence of each, and its words.

    A translation that ends takes its place in the beam with it. None is empty, or has more than ten words
    over twice as many as its source. `may_copy: (sentence,)` allows UNKNOWN.
    """
    sentence = states = torch.arange(len(lengths), device=lengths.device)
    scores, words = torch.zeros_like(sentence, dtype=torch.float32), sentence.new_zeros(len(sentence), 0)
    network: Any = reader.feature
    room, owners, found = torch.full_like(lengths, size), [], []
    while len(sentence):
        gains, choices = network.likely_words(reader.states, states, size + 1, take(may_copy, sentence))
        if not words.shape[1]:
            gains.masked_fill_(choices == END, -torch.inf)
        totals, parent = (
            (scores[:, None] + gains).flatten(),
            torch.arange(len(sentence), device=lengths.device),
        )
        possible = pick(totals > -torch.inf)
        parent = take(parent.repeat_interleave(gains.shape[1], output_size=len(totals)), possible)
        best = best_of_each(take(sentence, parent), take(totals, possible), len(lengths), room)
        parent, best = take(parent, best), take(possible, best)
        sentence, word, words = take(sentence, parent), take(choices.flatten(), best), take(words, parent)

        ends = (word == END) | (words.shape[1] >= 2 * take(lengths, sentence) + 10)
        done, going = pick(ends), pick(~ends)
        owners.append(take(sentence, done))
        found.append(Ragged.from_lengths(take(words, done).flatten(), torch.full_like(done, words.shape[1])))
        room = room - count(owners[-1], len(lengths))
        sentence, scores, word = take(sentence, going), take(totals, take(best, going)), take(word, going)
        words = torch.cat([take(words, going), word[:, None]], dim=1)
        states = reader.after(take(states, take(parent, going)), word)
    text = Ragged.concatenate(found)
    return torch.cat(owners), text.reversed() if reader.feature.direction == RIGHT_TO_LEFT else text
