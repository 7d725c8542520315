"""Fewer labels from many. Each function gives a group for each label, and the label 0 lies in the group 0."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array
from scipy.spatial.distance import cdist
from scipy.special import xlogy

_MAX_PASSES = 100


def likelihood(counts: csc_array, group_of: NDArray) -> float:
    """Equation 12 of Mino, Watanabe and Sumita (2014).

    `counts: (label of a rule, label of its gap)` says how often each occurs with each.
    """
    joint = _by_group(counts, group_of, group_of.max() + 1)
    return float(xlogy(joint, joint).sum() - xlogy(joint.sum(0), joint.sum(0)).sum())


def exchange(counts: csc_array, groups: int) -> NDArray:
    """Move each label in turn to the group where it makes the `likelihood` highest, until none moves."""
    frequency = counts.sum(0)
    labels = np.argsort(-frequency, kind="stable")
    group_of = np.argsort(labels) % groups
    joint = _by_group(counts, group_of, groups)
    sizes = joint.sum(0)

    def growth(before: NDArray, added: NDArray) -> NDArray:
        before = before.clip(min=0)  # Taking fractional counts away may leave a little less than none.
        return xlogy(before + added, before + added) - xlogy(before, before)

    for _ in range(_MAX_PASSES):
        earlier = group_of.copy()
        for label in labels[frequency[labels] > 0]:
            own, old = slice(*counts.indptr[label : label + 2]), group_of[label]
            parents, seen = counts.indices[own], counts.data[own]
            joint[parents, old] -= seen
            sizes[old] -= frequency[label]
            gains = growth(joint[parents], seen[:, None]).sum(0) - growth(sizes, frequency[label])
            group_of[label] = new = gains.argmax() if gains.max() > gains[old] + 1e-9 else old
            joint[parents, new] += seen
            sizes[new] += frequency[label]
        if (group_of == earlier).all():
            break
    return _renumbered(group_of)


def coarsen(counts: NDArray, groups: int) -> NDArray:
    """Hanneman and Lavie (2013): keep joining the two labels whose source labels are most alike.

    `counts` is `(label, source label)`.
    """
    counts, group_of = counts + 1e-9, np.arange(len(counts))
    shares, is_left = counts / counts.sum(1, keepdims=True), np.ones(len(counts), dtype=bool)
    nearest, distance = np.zeros(len(counts), dtype=int), np.zeros(len(counts))

    def look_around(label: int) -> NDArray:
        distances = np.where(is_left, cdist(shares[[label]], shares, "cityblock")[0], np.inf)
        distances[label] = np.inf
        nearest[label], distance[label] = distances.argmin(), distances.min()
        return distances

    for label in range(len(counts)):
        look_around(label)
    for _ in range(len(counts) - groups):
        kept = int(np.where(is_left, distance, np.inf).argmin())
        gone = int(nearest[kept])
        counts[kept] += counts[gone]
        shares[kept], is_left[gone] = counts[kept] / counts[kept].sum(), False
        group_of[group_of == gone] = kept
        bereft, distances = is_left & np.isin(nearest, (kept, gone)), look_around(kept)
        is_nearer = distances <= distance
        nearest[is_nearer & is_left], distance[is_nearer & is_left] = kept, distances[is_nearer & is_left]
        for label in np.flatnonzero(bereft & ~is_nearer).tolist():
            look_around(label)
    return _renumbered(group_of)


def _by_group(counts: csc_array, group_of: NDArray, groups: int) -> NDArray:
    """`(label, group)`: `counts` with the columns of each group's labels added up."""
    members = csc_array(
        (np.ones(len(group_of)), (np.arange(len(group_of)), group_of)), (len(group_of), groups)
    )
    return (counts @ members).toarray()


def _renumbered(group_of: NDArray) -> NDArray:
    """`group_of` with the groups numbered in the order of their first labels."""
    _, first, inverse = np.unique(group_of, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]
