"""The beam search of a network that translates alone, word by word."""

from typing import Any

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import best_of_each, count
from lmsmt.base.tensors.record import pick_each
from lmsmt.contract.prefixes import RIGHT_TO_LEFT, Reader
from lmsmt.corpus.vocabulary import END


def beam_search(reader: Reader, lengths: Tensor, may_copy: Tensor, size: int) -> tuple[Tensor, Ragged]:
    """Up to `size` translations for sources of `lengths: (sentence,)`: the sentence of each, and its words.

    A translation that ends takes its place in the beam with it. None is empty, or has more than ten words
    over twice as many as its source. `may_copy: (sentence,)` allows UNKNOWN.
    """
    network: Any = reader.feature
    # The live hypotheses, which all have the same length. At first each sentence has the empty one.
    sentence = torch.arange(len(lengths), device=lengths.device)  # (hypothesis,)
    states = sentence  # (hypothesis,): rows of `reader.states`
    scores = torch.zeros_like(sentence, dtype=torch.float32)  # (hypothesis,)
    words = sentence.new_zeros(len(sentence), 0)  # (hypothesis, word)
    room = torch.full_like(lengths, size)  # (sentence,): how many translations it still lacks
    owners, found = [], []  # For each step: the sentences and the words of the translations that ended.

    while len(sentence):
        # Expand each hypothesis by its likeliest next words. Both tensors are (hypothesis, choice).
        gains, choices = network.likely_words(reader.states, states, size + 1, take(may_copy, sentence))
        if not words.shape[1]:
            gains.masked_fill_(choices == END, -torch.inf)

        # (candidate,): the score of each expansion, and the hypothesis that it extends.
        totals = (scores[:, None] + gains).flatten()
        hypotheses = torch.arange(len(sentence), device=lengths.device)
        extended = hypotheses.repeat_interleave(gains.shape[1], output_size=len(totals))

        # Prune. Each sentence keeps as many of its best candidates as it has room for.
        possible = pick(totals > -torch.inf)
        groups = take(sentence, take(extended, possible))
        best = best_of_each(groups, take(totals, possible), len(lengths), room)
        kept = take(possible, best)  # (kept,): rows of the candidates
        parent = take(extended, kept)
        kept_sentence = take(sentence, parent)
        prefix = take(words, parent)  # (kept, word)
        next_word = take(choices.flatten(), kept)

        # A candidate that reads END, or has reached the longest length, is finished without its new word.
        ends = (next_word == END) | (prefix.shape[1] >= 2 * take(lengths, kept_sentence) + 10)
        done, going = pick_each(ends, ~ends)
        owners.append(take(kept_sentence, done))
        found.append(
            Ragged.from_lengths(take(prefix, done).flatten(), torch.full_like(done, prefix.shape[1]))
        )
        room = room - count(owners[-1], len(lengths))

        # The others are the next step's hypotheses, once the network has read their new words.
        last_word = take(next_word, going)
        sentence = take(kept_sentence, going)
        scores = take(totals, take(kept, going))
        words = torch.cat([take(prefix, going), last_word[:, None]], dim=1)
        states = reader.after(take(states, take(parent, going)), last_word)

    text = Ragged.concatenate(found)
    return torch.cat(owners), text.reversed() if reader.feature.direction == RIGHT_TO_LEFT else text
