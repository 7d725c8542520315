"""Finding the phrase options of a batch."""

import torch

from lmsmt.contract.inputs import Options, Source
from lmsmt.phrases.table import PhraseTable, Translations
from lmsmt.tensors import Ragged, pick, take


def find_options(source: Source, table: PhraseTable, limit: int) -> Options:
    """Up to `limit` options for each span, and a copy of each word that has no option of its own."""
    device = source.words.values.device
    # The table stays mapped on the CPU, whatever its size. Only the matches move.
    matches = table.match(source.words.to("cpu"), limit)
    found = table.translations[matches.entry].to(device)
    matches = matches.to(device)

    single = matches[pick(matches.end - matches.start == 1)]
    untranslated = torch.ones_like(source.words.values, dtype=torch.bool)
    untranslated.index_fill_(0, take(source.words.offsets, single.sentence) + single.start, False)
    words = pick(untranslated)
    ones = torch.ones_like(words)
    copies = Translations(
        Ragged.from_lengths(take(source.copies.values, words), ones),
        Ragged.from_lengths(words.new_zeros(len(words), 2), ones),
        found.scores.new_zeros(len(words), found.scores.shape[1]),
        torch.zeros_like(words),
    )
    start = take(source.words.positions, words)
    return Options.concatenate(
        [  # Concatenation also widens the table's small integer types to int64.
            Options(matches.sentence, matches.start, matches.end, matches.entry, found),
            Options(take(source.words.rows, words), start, start + 1, -copies.words.values, copies),
        ]
    )
