"""From a corpus to its word links and its phrase pairs, through the sampler."""

import time

import numpy as np
import torch
from scipy.stats import poisson

from lmsmt.base.io.storage import load_record, save_record
from lmsmt.base.progress import log
from lmsmt.base.tensors import Ragged, prefix_sums, take
from lmsmt.base.tensors.hashing import mix
from lmsmt.corpus.bitext import Bitext
from lmsmt.models.bayesian.biparsing import Text
from lmsmt.models.bayesian.config import SamplerConfig
from lmsmt.models.bayesian.cooccurrence import substring_priors
from lmsmt.models.bayesian.reading import read_sample
from lmsmt.models.bayesian.sampler import Sampler
from lmsmt.models.bayesian.seating import add_priors
from lmsmt.tables.align.hmm.aligner import read_off_links, train_models
from lmsmt.tables.align.hmm.batches import Batch
from lmsmt.tables.align.hmm.models import Model1
from lmsmt.tables.align.job import Job
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.extract import find_occurrences
from lmsmt.tables.phrases.memory import MEMORY_FILE, Memory, average
from lmsmt.tables.phrases.scoring import PhraseConfig, build_phrase_table
from lmsmt.tables.phrases.stand_ins import SameStandIns
from lmsmt.tables.phrases.widening import widened

_SECONDS_BETWEEN = 20.0  # Less work than this is not worth a checkpoint.


def train(job: Job, config: SamplerConfig) -> Ragged:
    """The links of the last sample. The phrase pairs go into the job's directory."""
    forward, backward, batches = train_models(job, config)
    sampler = Sampler(make_text(job.bitext, forward, backward, batches, config), config)
    checkpoint, saved_at = job.directory / "em-seating.safetensors", time.monotonic()
    if checkpoint.exists():
        sampler.restore(checkpoint)
        log.info("Resuming after %d iterations of sampling", sampler.iterations)
    elif config.cooccurrence:
        priors = substring_priors(job.bitext, config.phrase_length)
        sampler.seating = sampler.seating.with_room_for(len(priors[0]))
        add_priors(sampler.seating, *priors)

    paths = {
        config.iterations - back: job.directory / f"em-sample-{back}.safetensors"
        for back in range(1, config.samples)
    }
    while sampler.iterations < config.iterations:
        start, likelihood = time.monotonic(), sampler.iterate()
        speed = len(sampler.sentences) / (time.monotonic() - start)
        log.info(
            "Iteration %d of %d: log likelihood %.0f, %.0f pairs a second",
            sampler.iterations,
            config.iterations,
            likelihood,
            speed,
        )
        if sampler.iterations in paths:
            save_record(paths[sampler.iterations], read_sample(sampler, job)[1])
        if time.monotonic() - saved_at >= _SECONDS_BETWEEN:
            sampler.save(checkpoint)
            saved_at = time.monotonic()
    links, memory = read_sample(sampler, job)
    memory = average([memory, *(load_record(path, Memory) for path in paths.values())])
    if config.widen and len(memory):
        pairs = AlignedBitext(job.bitext.source, job.bitext.target, links)
        found = map(SameStandIns(pairs, job.vocabularies), find_occurrences(pairs, config.phrase_length))
        consistent = build_phrase_table(pairs, PhraseConfig(config.phrase_length, "none"), found)
        memory = widened(memory, consistent, config.widen)
    save_record(job.directory / MEMORY_FILE, memory)

    missed = torch.from_numpy(sampler.seating.roots == 0)
    if not missed.any():
        return links
    log.warning(
        "%d pairs are too long to be sampled. They get the links of the HMM, and give no phrases.",
        missed.sum(),
    )
    both = Ragged.concatenate([links, read_off_links(forward, backward, batches, config)])
    return both[torch.arange(len(links), device="cpu") + len(links) * missed]


def make_text(
    bitext: Bitext, forward: Model1, backward: Model1, batches: list[Batch], config: SamplerConfig
) -> Text:
    """The corpus as the kernels read it."""
    lexicons, sides = [], (bitext.source, bitext.target)
    for batch in batches:
        both = (
            backward.lexicon.emissions(batch.flipped())[0].transpose(1, 2),
            forward.lexicon.emissions(batch)[0],
        )
        is_real = (batch.given > 0)[:, :, None] & (batch.generated > 0)[:, None, :]
        lexicons.append(torch.stack(both, dim=3)[is_real].cpu())
    order = torch.cat([batch.sentences for batch in batches]).cpu()
    starts = prefix_sums(take(sides[0].lengths * sides[1].lengths, order))[:-1]
    source, target = (side.values.long() for side in sides)

    return Text(
        (mix(source).numpy(), mix(target).numpy()),
        np.stack([side.offsets.numpy() for side in sides]),
        (_unigrams(source), _unigrams(target)),
        torch.cat(lexicons).numpy(),
        torch.empty_like(starts).scatter_(0, order, starts).numpy(),
        length_priors(config),
    )


def length_priors(config: SamplerConfig) -> np.ndarray:
    """`(source length, target length)`. A side has `free_words`, and a Poisson number more (section 3.2)."""
    chances = poisson.pmf(np.arange(config.base_length + 1) - config.free_words, config.mean_length)
    chances[0] = 0
    lengths = (1 - config.unaligned) * np.outer(chances, chances)
    lengths[0, 1] = lengths[1, 0] = config.unaligned / 2 * (1 if config.free_words else chances[1])
    return lengths


def _unigrams(words: torch.Tensor) -> np.ndarray:
    return take(words.bincount().double() / len(words), words).numpy()
