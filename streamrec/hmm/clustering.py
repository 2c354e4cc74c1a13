"""Clustering for the start values of a training: k-means, LBG and the bees algorithm."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import Doubles

Points = NDArray[np.floating[Any]]
"""[point, dimension]"""
Labels = NDArray[np.intp]

MAX_ROUNDS = 50
"""An iterative clustering stops after this many rounds."""
MIN_GAIN = 1e-3
"""Lloyd's iteration stops once a round lowers the distortion by less than this share."""

SCOUTS = 12
"""The number of sites that the bees algorithm keeps, as in Lindholm's recognizer."""
RECRUITS = (4, 4, 2, 2)
"""The number of bees that are sent to each of the best sites, as in the same recognizer."""
FLIGHTS = 300
"""The number of rounds of the bees algorithm."""


def nearest(points: Points, centres: Points) -> Labels:
    return ((centres**2).sum(1) / 2 - points @ centres.T).argmin(1)


def kmeans(points: Points, clusters: int, random: np.random.Generator) -> Doubles:
    """Cluster centres, from k-means++ seeds."""
    seeds = [points[random.integers(len(points))]]
    distance = np.full(len(points), np.inf)
    while len(seeds) < clusters:
        distance = np.minimum(distance, ((points - seeds[-1]) ** 2).sum(1))
        chances = distance / distance.sum() if distance.any() else None
        seeds.append(points[random.choice(len(points), p=chances)])
    return _lloyd(points, np.array(seeds, np.float64))


def lbg(points: Points, size: int) -> Doubles:
    """A codebook by Linde, Buzo and Gray: split the worst entries in two, settle, and repeat."""
    codebook = points.mean(0, keepdims=True, dtype=np.float64)
    while len(codebook) < size:
        labels = nearest(points, codebook)
        squares = (points - codebook[labels]) ** 2
        errors = np.bincount(labels, squares.sum(1), len(codebook))
        worst = np.argsort(-errors, kind="stable")[: size - len(codebook)]
        offsets = 0.1 * np.sqrt(_centres(squares, labels, len(codebook))[worst])
        codebook = np.vstack([codebook, codebook[worst] + offsets])
        codebook[worst] -= offsets
        codebook = _lloyd(points, codebook)
    return codebook


def even_segments(sequences: Sequence[Points], segments: int) -> Labels:
    """Label the frames of the sequences, laid end to end, by cutting each into equal parts."""
    return np.concatenate([np.arange(len(each)) * segments // len(each) for each in sequences])


def bees(sequences: Sequence[Points], segments: int, random: np.random.Generator) -> Labels:
    """Label the frames of the sequences, laid end to end. Within each, labels never decrease.

    A site is a set of walls that cut each sequence into `segments`. Scouts try random walls, and
    recruits move a few walls of the best sites by a frame or two.
    """
    points = np.concatenate(sequences)
    sums = np.vstack([np.zeros(points.shape[1]), points.cumsum(0, np.float64)])
    lengths = np.array([len(each) for each in sequences])[:, None]
    starts = lengths.cumsum()[:, None] - lengths
    shape = (len(sequences), segments - 1)

    def edges(walls: Labels) -> Labels:
        ends = np.broadcast_to(lengths, (*walls.shape[:-1], 1))
        return np.concatenate([0 * ends, np.sort(walls.clip(0, lengths)), ends], -1)

    def fitness(walls: Labels) -> Doubles:
        """The sum of squares between the clusters, which rises as that within them falls."""
        cuts = edges(walls)
        totals, counts = np.diff(sums[starts + cuts].sum(1), axis=1), np.diff(cuts.sum(1))
        between = ((totals**2).sum(2) / np.maximum(counts, 1)).sum(1)
        return np.where(counts.all(1), between, -np.inf)

    def scouts(count: int) -> Labels:
        return np.sort(random.integers(0, lengths + 1, (count, *shape)))

    sites = scouts(SCOUTS)
    sites[0] = -(-lengths * np.arange(1, segments) // segments)
    scores = fitness(sites)
    home = np.repeat(np.arange(len(RECRUITS)), RECRUITS)
    for _ in range(FLIGHTS):
        best = np.argsort(-scores, kind="stable")[: len(RECRUITS)]
        sites, scores = sites[best], scores[best]
        moved = random.random((len(home), *shape)) < 3 / max(sites[0].size, 6)
        recruits = sites[home] + moved * random.choice([-2, -1, 1, 2], moved.shape)
        found = np.concatenate([edges(recruits)[..., 1:-1], scouts(SCOUTS - len(RECRUITS))])
        worth = fitness(found)
        for bee, site in enumerate(home):
            if worth[bee] > scores[site]:
                sites[site], scores[site] = found[bee], worth[bee]
        sites = np.concatenate([sites, found[len(home) :]])
        scores = np.concatenate([scores, worth[len(home) :]])
    sizes = np.diff(edges(sites[scores.argmax()]))
    return np.repeat(np.tile(np.arange(segments), len(sequences)), sizes.ravel())


def segmental_kmeans(sequences: Sequence[Points], segments: int) -> Labels:
    """Run k-means from even segments. Within each sequence, the labels never decrease."""
    points, labels = np.concatenate(sequences), even_segments(sequences, segments)
    lengths = np.array([len(each) for each in sequences])
    inside = np.arange(lengths.max()) < lengths[:, None]
    for _ in range(MAX_ROUNDS):
        centres = _centres(points, labels, segments)
        costs = np.zeros((*inside.shape, segments))
        costs[inside] = (centres**2).sum(1) / 2 - points @ centres.T
        previous, labels = labels, _cheapest_rising_labels(costs)[inside]
        if len(np.unique(labels)) < segments or np.array_equal(labels, previous):
            return previous
    return labels


def _cheapest_rising_labels(costs: Doubles) -> Labels:
    """The cheapest labels that never decrease, given costs as [sequence, frame, label]."""
    count, frames, segments = costs.shape
    totals = costs.copy()
    for t in range(1, frames):
        totals[:, t] += np.minimum.accumulate(totals[:, t - 1], 1)
    labels, ceiling = np.empty((count, frames), np.intp), np.full(count, segments)
    for t in reversed(range(frames)):
        allowed = np.arange(segments) <= ceiling[:, None]
        labels[:, t] = ceiling = np.where(allowed, totals[:, t], np.inf).argmin(1)
    return labels


def _lloyd(points: Points, centres: Doubles) -> Doubles:
    previous = np.inf
    for _ in range(MAX_ROUNDS):
        labels = nearest(points, centres)
        centres = _centres(points, labels, len(centres))
        errors = ((points - centres[labels]) ** 2).sum(1)
        # A centre with no points moves to the point that lies furthest from its own centre.
        empty = np.flatnonzero(np.bincount(labels, minlength=len(centres)) == 0)
        if len(empty):
            centres[empty] = points[np.resize(np.argsort(-errors, kind="stable"), len(empty))]
        elif errors.sum() >= previous * (1 - MIN_GAIN):
            break
        previous = errors.sum()
    return centres


def _centres(points: Points, labels: Labels, clusters: int) -> Doubles:
    sums = np.array([np.bincount(labels, column, clusters) for column in points.T]).T
    return sums / np.maximum(np.bincount(labels, minlength=clusters), 1)[:, None]
