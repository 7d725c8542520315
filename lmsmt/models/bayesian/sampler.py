"""Blocked Gibbs sampling over a corpus, and the probabilities that the counts imply."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import gammaln

from lmsmt.base.io.storage import load_tensors, save_tensors
from lmsmt.base.progress import progress
from lmsmt.models.bayesian.biparsing import Beam, Chart, Text
from lmsmt.models.bayesian.config import SamplerConfig
from lmsmt.models.bayesian.drawing import NODE, draw_all, seat_all
from lmsmt.models.bayesian.seating import (
    CUSTOMERS,
    INVERTED,
    STRAIGHT,
    SUBSTRINGS,
    TABLES,
    UNSEATED,
    WORDS,
    Seating,
    remove,
)

_LARGEST_BATCH, _BATCHES = 128, 200
_PROPOSALS = 40


class Sampler:
    """Blocked Gibbs sampling: a batch of pairs is taken out, parsed on all threads, and put back in order.

    Each pair has a seed of its own, so the result does not depend on the number of threads.
    """

    def __init__(self, text: Text, config: SamplerConfig) -> None:
        self.text, self.config, self.iterations = text, config, 0
        lengths = np.diff(text.offsets).max(0)
        self.sentences = np.flatnonzero(lengths <= config.max_length)
        self._longest = int(lengths[self.sentences].max(initial=1))
        self._sizes = sizes = np.arange(2 * self._longest + 1)
        own = sizes * (config.model == "hlen")
        self.rooms = np.stack([own, np.full_like(own, UNSEATED) if config.model == "flat" else own], axis=1)
        self.seating = Seating.empty(len(lengths), int(own.max()) + 1)
        threshold = float(np.log(config.beam)) if config.beam else -np.inf
        self.beam = Beam(threshold, config.histogram, config.look_ahead, config.phrase_length)
        self.charts = [
            Chart.for_length(self._longest, config.phrase_length) for _ in range(torch.get_num_threads())
        ]

        self._given_size = np.ones((len(sizes), 2))  # For the base measure, and for a split.
        if config.model == "hlen":  # A room is told the size of its pair, and draws that of the left child.
            of_size = np.bincount(
                np.indices(text.lengths.shape).sum(0).ravel(), text.lengths.ravel(), len(sizes)
            )
            self._given_size = 1 / np.stack(
                [of_size[: len(sizes)].clip(min=1e-100), (sizes - 1).clip(min=1)], axis=1
            )

    def weights(self) -> NDArray:
        """`(size, kind + 1)`: the factor of each kind of origin under these counts, and the discount."""
        rooms = self.rooms[:, 0]
        totals = self.seating.totals[rooms].T  # (column, size)
        discount, strength = self.seating.parameters[rooms].T  # All that follows is (size,).
        # The Pitman-Yor process: the weight of one customer, and the probability of a new table.
        memory = 1 / (totals[CUSTOMERS] + strength)
        new_table = (strength + discount * totals[TABLES]) * memory
        # The choice of a leaf, a straight node or an inverted one, with a count of 1 added to each.
        from_base = totals[WORDS] + totals[SUBSTRINGS]
        leaves = totals[CUSTOMERS] if self.config.model == "flat" else from_base
        symbols = np.stack([leaves, totals[STRAIGHT], totals[INVERTED]]) + 1.0
        leaf, *splits = symbols / symbols.sum(0)
        # The flat model makes that choice before it asks the memory, and the others at a new table.
        memory, splits = (
            (memory * leaf, splits) if self.config.model == "flat" else (memory, new_table * splits)
        )
        # The base measure mixes the model of words with the co-occurrence of substrings.
        share = (totals[SUBSTRINGS] + 1) / (from_base + 2) * self.config.cooccurrence
        base = new_table * leaf
        given_size, of_split = self._given_size.T
        return np.stack(
            [memory, base * (1 - share) * given_size, base * share, *(splits * of_split), discount], axis=1
        )

    def iterate(self) -> float:
        """Sample every pair once, and then the hyperparameters. Returns the log likelihood of the pairs."""
        draw = np.random.default_rng([self.config.seed, self.iterations])
        order = draw.permutation(self.sentences)
        size = min(_LARGEST_BATCH, 1 + len(self.sentences) // _BATCHES)
        seeds = draw.integers(2**31, size=len(order))
        likelihood = 0.0
        with ThreadPoolExecutor(len(self.charts)) as threads:
            for start in progress(range(0, len(order), size), "Sampling", "batch"):
                batch, own_seeds = order[start : start + size], seeds[start : start + size]
                # Take out the batch's derivations, sample new ones given all others, and seat those.
                remove(self.seating, batch)
                nodes, sizes, found = self.draw(batch, own_seeds, threads)
                likelihood += found
                self.seating = self.seating.with_room_for(int(sizes.sum()))
                seat_all(self.seating, batch, own_seeds, nodes, sizes)
        self._sample_parameters(draw)
        self.iterations += 1
        return likelihood

    def draw(
        self, batch: NDArray, seeds: NDArray, threads: ThreadPoolExecutor
    ) -> tuple[NDArray, NDArray, float]:
        """Sample a derivation of each pair of `batch`.

        Returns their `(pair, node)` records, the `(pair,)` numbers of nodes, and the log likelihood.
        """
        nodes, sizes = np.zeros((len(batch), 4 * self._longest), NODE), np.zeros(len(batch), np.int64)
        weights = self.weights()
        parts = len(self.charts)

        def work(part: int) -> float:
            rows = slice(len(batch) * part // parts, len(batch) * (part + 1) // parts)
            model = self.seating, self.text, batch[rows], seeds[rows], weights, self.rooms
            return draw_all(*model, self.beam, self.charts[part], nodes[rows], sizes[rows])

        return nodes, sizes, sum(threads.map(work, range(parts)) if parts > 1 else [work(0)])

    def save(self, path: Path) -> None:
        tensors = {
            name: torch.from_numpy(each.reshape(-1).view(np.uint8))
            for name, each in self.seating._asdict().items()
        }
        save_tensors(path, {**tensors, "iterations": torch.tensor(self.iterations, device="cpu")})

    def restore(self, path: Path) -> None:
        stored, empty = load_tensors(path), self.seating._asdict()
        arrays = (
            stored[name].numpy().copy().view(like.dtype).reshape(-1, *like.shape[1:])
            for name, like in empty.items()
        )
        self.seating, self.iterations = Seating(*arrays), int(stored["iterations"])

    def _sample_parameters(self, draw: np.random.Generator) -> None:
        """Sample the discount and the strength of each room, by Metropolis steps of several sizes."""
        tables = self.seating.tables
        tables = tables[tables["size"] > 0]
        for room, parameters in enumerate(self.seating.parameters):
            sizes = np.unique(tables["size"][tables["room"] == room], return_counts=True)
            for step in np.geomspace(1, 0.002, _PROPOSALS if len(sizes[0]) else 0):
                shift, growth = step * draw.normal(size=2)
                proposed = np.array([parameters[0] + shift / 4, parameters[1] * np.exp(growth)])
                # The strength moves by a factor, so `growth` is the Hastings correction.
                gain = log_posterior(proposed, *sizes) - log_posterior(parameters, *sizes) + growth
                if np.log(draw.random()) < gain:
                    parameters[:] = proposed


def log_posterior(parameters: NDArray, sizes: NDArray, counts: NDArray) -> float:
    """The unnormalised log posterior of a discount and a strength, under Beta(2, 2) and Gamma(2, 1).

    The seating has `counts` tables of each of `sizes`.
    """
    discount, strength = parameters
    if not 0 < discount < 1:
        return -np.inf
    tables, ratio = counts.sum(), strength / discount
    opening = tables * np.log(discount) + gammaln(ratio + tables) - gammaln(ratio)
    joining = counts @ (gammaln(sizes - discount) - gammaln(1 - discount))
    priors = np.log(discount * (1 - discount) * strength) - strength
    return opening + joining - gammaln(strength + sizes @ counts) + gammaln(strength) + priors
