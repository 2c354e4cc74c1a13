"""Tied Gaussian mixtures: the plain form with its exact scores, and the form for the kernels."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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


def pack_moments(means: Floats, variances: Floats, is_used: NDArray[np.bool_]) -> Floats:
    """From [codebook, stream, dimension, Gaussian] to [codebook, stream, group, row, lane].

    The rows are n, then a and b for each dimension, in log density = n - sum((a * x - b) ** 2).
    """
    *blocks, dimensions, gaussians = means.shape
    scale = 1 / np.sqrt(2 * variances.clip(VARIANCE_FLOOR))
    rows = np.empty((*blocks, 1 + 2 * dimensions, gaussians), np.float32)
    normalisers = np.log(scale).sum(axis=2) - dimensions / 2 * math.log(math.pi)
    rows[:, :, 0] = np.where(is_used, normalisers, _UNUSED)
    rows[:, :, 1::2], rows[:, :, 2::2] = scale, scale * means
    return np.ascontiguousarray(rows.reshape(*rows.shape[:3], -1, LANES).swapaxes(2, 3))


def unpack_moments(packed: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """What `pack_moments` was given."""
    rows = packed.swapaxes(2, 3).reshape(*packed.shape[:2], packed.shape[3], -1)
    inverse = 1 / rows[:, :, 1::2]
    return rows[:, :, 2::2] * inverse, inverse**2 / 2, rows[:, :, 0] > _UNUSED / 2


def _pack_gaussians(mixtures: TiedMixtures) -> Floats:
    means, variances = (
        _padded(each, 2, 1.0).swapaxes(2, 3) for each in (mixtures.means, mixtures.variances)
    )
    return pack_moments(means, variances, _padded(mixtures.log_normalisers(), 2, _UNUSED) > _UNUSED)


def _padded(array: Floats | Doubles, axis: int, value: float) -> Floats:
    widths = [(0, -size % LANES if each == axis else 0) for each, size in enumerate(array.shape)]
    return np.pad(array.astype(np.float32), widths, constant_values=value)


def _to_bytes(weights: Floats) -> NDArray[np.uint8]:
    """Floats of 5 exponent and 3 mantissa bits, scaled by 2**-96. The kernels wait for memory, not
    for sums, and these steps are as fine as those of the Sphinx files."""
    scaled = weights.astype(np.float32).clip(2.0**-30, 1) * np.float32(2.0**-96)
    return ((scaled.view(np.uint32) + (1 << 19)) >> 20).astype(np.uint8)
