"""What one sample says: word links, and the phrase pairs that have customers."""

import numpy as np
import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, expand, pick, take
from lmsmt.base.tensors.groups import count, distinct, maximum
from lmsmt.models.bayesian.sampler import Sampler
from lmsmt.models.bayesian.seating import CUSTOMERS, TABLES, unfold
from lmsmt.tables.align.blocks import Blocks
from lmsmt.tables.align.job import Job
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.extract import Transcriber
from lmsmt.tables.phrases.memory import Memory
from lmsmt.tables.phrases.stand_ins import SameStandIns


def read_sample(sampler: Sampler, job: Job) -> tuple[Ragged, Memory]:
    """The links of each pair, and the phrase pairs with two sides (Neubig et al. 2011, section 5.2)."""
    seating, bitext = sampler.seating, job.bitext
    *ends, place, is_leaf = torch.from_numpy(unfold(seating, *sampler.text.offsets)).T.contiguous()
    blocks = Blocks(*ends)
    has_both = blocks.source_length * blocks.target_length > 0
    links = _links(sampler, job, blocks[pick(has_both & (is_leaf > 0))])

    rows = pick(has_both & (place >= 0) & SameStandIns(bitext, job.vocabularies).agree(blocks))
    rows = take(rows, distinct(take(place, rows))[0])
    blocks, pairs = blocks[rows], seating.pairs[take(place, rows).numpy()]
    room = sampler.rooms[(blocks.source_length + blocks.target_length).numpy(), 0]
    (discount, strength), customers = seating.parameters.T, seating.totals[:, CUSTOMERS]
    share = customers / max(customers.sum(), 1)  # Of each room, among the customers of all.
    mass = (pairs["customers"] - discount[room] * pairs["tables"]) * (share / (customers + strength))[room]
    fallback = share @ ((strength + discount * seating.totals[:, TABLES]) / (customers + strength))
    novel = np.exp(pairs["novel"]) * share[room]
    if sampler.config.model == "flat":  # Its pairs were drawn together with the choice of a leaf.
        novel /= sampler.weights()[0, 0] * (customers + strength)

    transcriber = Transcriber(AlignedBitext(bitext.source, bitext.target, links))
    seen, own, new, posterior = (
        torch.from_numpy(np.ascontiguousarray(each))
        for each in (pairs["customers"], mass, novel, pairs["posterior"])
    )
    source, target, inner = transcriber.spell(blocks)
    lexical = transcriber.weigh(blocks).T.exp()
    return links, Memory(
        source, target, inner, lexical, seen, own, new, posterior, lexical.new_full((len(blocks),), fallback)
    )


def _links(sampler: Sampler, job: Job, leaves: Blocks) -> Ragged:
    """Within a pair that has no smaller parts, each word is linked to its likeliest translation."""
    source, target = job.bitext.source, job.bitext.target
    leaf, cell = expand(leaves.source_length * leaves.target_length)
    width = take(leaves.target_length, leaf)
    i, j = take(leaves.source_start, leaf) + cell // width, take(leaves.target_start, leaf) + cell % width
    sentence, ends = (
        take(source.rows, i),
        torch.stack([take(source.positions, i), take(target.positions, j)], dim=1),
    )
    cells = (
        take(torch.from_numpy(sampler.text.cells), sentence)
        + ends[:, 0] * take(target.lengths, sentence)
        + ends[:, 1]
    )
    scores = take(torch.from_numpy(sampler.text.lexicon), cells).prod(1)

    def is_best(word: Tensor, words: int) -> Tensor:
        return scores == take(maximum(word, scores, words, 0), word)

    kept = pick(is_best(i, len(source.values)) | is_best(j, len(target.values)))
    kept = take(kept, ((take(i, kept) << 32) + take(j, kept)).argsort())
    return Ragged.from_lengths(take(ends, kept), count(take(sentence, kept), len(source)))
