"""Tied Gaussian mixtures: the plain form with its exact scores, and the form for the kernels."""

from dataclasses import dataclass

import numpy as np

from streamrec.arrays import Doubles, Floats, Ints
from streamrec.files.cache import Arrays

LANES = 16
"""Gaussians and senones are packed in groups that fill the widest vector."""

VARIANCE_FLOOR = 1e-4
_UNUSED = -1e30


@dataclass(frozen=True)
class TiedMixtures:
    """Each senone mixes the diagonal Gaussians of one codebook, in each stream of the features."""

    means: Floats
    """[codebook, stream, Gaussian, dimension]"""
    variances: Floats
    weights: Floats
    """[senone, stream, Gaussian]"""
    codebook: Ints
    """[senone]"""

    def log_normalisers(self) -> Doubles:
        """[codebook, stream, Gaussian]. A Gaussian that collapsed in training is switched off,
        since it would outscore everything on constant input, such as digital silence."""
        variances = self.variances.astype(np.float64)
        sound = -0.5 * np.log(2 * np.pi * variances.clip(VARIANCE_FLOOR)).sum(axis=3)
        return np.where((variances < VARIANCE_FLOOR).all(axis=3), _UNUSED, sound)

    def exact_scores(self, features: Floats) -> Doubles:
        """The log-likelihood of one frame under each senone, by the definition."""
        offsets = features.reshape(self.means.shape[1], 1, -1).astype(np.float64) - self.means
        distances = (offsets**2 / self.variances.clip(VARIANCE_FLOOR)).sum(axis=3)
        densities = (self.log_normalisers() - distances / 2)[self.codebook]
        return np.logaddexp.reduce(densities + np.log(self.weights), axis=2).sum(axis=1)


def pack(mixtures: TiedMixtures) -> Arrays:
    """Lay the mixtures out in the order in which `mixture_kernels.h` reads them.

    `column` tells where each senone's score comes out: a codebook's senones lie side by side.
    """
    order = np.argsort(mixtures.codebook, kind="stable")
    ends = np.bincount(mixtures.codebook, minlength=len(mixtures.means)).cumsum()
    column = np.zeros(len(mixtures.codebook), np.int32)
    first_column, weights = [0], []
    for senones in np.split(order, ends[:-1]):
        column[senones] = first_column[-1] + np.arange(len(senones))
        block = _padded(_padded(mixtures.weights[senones], 0, 1.0), 2, 0.0)
        weights.append(block.transpose(1, 2, 0).reshape(-1))
        first_column.append(first_column[-1] + len(block))
    return {
        "gaussians": _pack_gaussians(mixtures),
        "weights": _to_bytes(np.concatenate(weights)),
        "first_column": np.array(first_column, np.int32),
        "column": column,
    }


def _pack_gaussians(mixtures: TiedMixtures) -> Floats:
    """[codebook, stream, group, row, lane]. The rows are n, then a and b for each dimension, in
    log density = n - sum((a * x - b) ** 2)."""
    scale = (2 * mixtures.variances.clip(VARIANCE_FLOOR)) ** -0.5
    terms = np.stack((scale, scale * mixtures.means), axis=4).reshape(*scale.shape[:3], -1)
    normalisers = _padded(mixtures.log_normalisers().astype(np.float32), 2, _UNUSED)
    rows = np.concatenate((normalisers[..., None], _padded(terms, 2, 0.0)), axis=3)
    grouped = rows.reshape(*rows.shape[:2], -1, LANES, rows.shape[3])
    return np.ascontiguousarray(grouped.swapaxes(3, 4), np.float32)


def _padded(array: Floats, axis: int, value: float) -> Floats:
    widths = [(0, -size % LANES if each == axis else 0) for each, size in enumerate(array.shape)]
    return np.pad(array, widths, constant_values=value)


def _to_bytes(weights: Floats) -> np.typing.NDArray[np.uint8]:
    """Floats of 5 exponent and 3 mantissa bits, scaled by 2**-96. The kernels wait for memory, not
    for sums, and these steps are as fine as those of the Sphinx files."""
    scaled = weights.astype(np.float32).clip(2.0**-30, 1) * np.float32(2.0**-96)
    return ((scaled.view(np.uint32) + (1 << 19)) >> 20).astype(np.uint8)
