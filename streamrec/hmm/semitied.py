"""Semi-tied covariances (Gales, 1999): diagonal Gaussians along axes that all of them share."""

from dataclasses import replace

import numpy as np

from streamrec.audio.arrays import Doubles
from streamrec.hmm.emissions import Mixtures

ROUNDS = 20
"""The number of passes over the rows of the transform. More come closer to the optimum."""


def as_full(mixtures: Mixtures) -> Mixtures:
    """The same densities with full covariances, so that an update estimates all of them."""
    covariances = mixtures.covariances[..., None] * np.eye(mixtures.means.shape[2])
    return replace(mixtures, covariances=covariances)


def as_diagonal(full: Mixtures) -> Mixtures:
    return replace(full, covariances=full.variances.copy())


def semi_tied(full: Mixtures, occupancy: Doubles) -> Mixtures:
    """The diagonal Gaussians that lose least of the likelihood. `occupancy` is [unit, component].

    Each axis in turn moves to its best place given the others, which never lowers the likelihood.
    """
    size = full.means.shape[2]
    shares = occupancy.ravel() / occupancy.sum()
    covariances = full.covariances.reshape(-1, size, size)
    axes = np.eye(size)
    for _ in range(ROUNDS):
        variances = ((axes @ covariances) * axes).sum(2)
        inverses = np.linalg.inv(np.tensordot((shares[:, None] / variances).T, covariances, 1))
        for row, inverse in enumerate(inverses):
            cofactors = np.linalg.inv(axes)[:, row]
            axes[row] = inverse @ cofactors / np.sqrt(cofactors @ inverse @ cofactors)
    variances = ((axes @ full.covariances) * axes).sum(3)
    floor = axes**2 @ full.floor
    return Mixtures(full.weights, full.means @ axes.T, variances, floor, axes)
