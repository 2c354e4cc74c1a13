"""Tied Gaussian mixtures, in a plain form with exact scores and a packed form for the kernels."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import Doubles, Floats, Ints
from streamrec.files.cache import Arrays

LANES = 16
"""Gaussians and senones are packed in groups that fill the widest vector."""

COST_STEP_NATS = 1024 * math.log(1.0001)
"""A weight is stored in one byte, as the number of these steps by which its logarithm lies below
zero. The Sphinx files use the same step."""

SHARPNESS = 1.4
"""Mixture weights are raised to this power once the features fit the model, since training smoothed
them for voices that do not fit. A higher power tells contexts apart better, but forgives less. The
kernels are exact only if ln 2 is close to a whole number of the resulting steps."""

VARIANCE_FLOOR = 1e-4
"""Smaller variances are raised to this value."""
_OVERRUN = 32
"""The kernels may read this many bytes past the last weight."""
_UNUSED = -1e30
"""The log density of a Gaussian that is switched off, or that only pads a group."""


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
        """The constant term of each log density, as [codebook, stream, Gaussian].

        A Gaussian that collapsed in training is switched off, because it would outscore all others
        on constant input such as digital silence.
        """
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
    first_column, weights, totals = [0], [], []
    for senones in np.split(order, ends[:-1]):
        column[senones] = first_column[-1] + np.arange(len(senones))
        block = _padded(_padded(mixtures.weights[senones], 0, 1.0), 2, 0.0)
        weights.append(block.transpose(1, 2, 0).reshape(-1))
        totals.append(_sharp_totals(block))
        first_column.append(first_column[-1] + len(block))
    return {
        "gaussians": _pack_gaussians(mixtures),
        "weights": np.pad(_to_costs(np.concatenate(weights)), (0, _OVERRUN)),
        "sharp_totals": np.pad(np.concatenate(totals), ((0, _OVERRUN), (0, 0))).T.copy(),
        "first_column": np.array(first_column, np.int32),
        "column": column,
    }


def pack_moments(means: Floats, variances: Floats, is_used: NDArray[np.bool_]) -> Floats:
    """Pack [codebook, stream, dimension, Gaussian] into [codebook, stream, group, row, lane].

    A log density is n - sum((a * x - b) ** 2). The first row holds n, and each further row holds
    the a and b of one dimension. The kernels are limited by memory, so a and b share one float:
    read whole it is a, and its low half is the high half of b. Both are right to one part in 256.
    """
    *blocks, dimensions, gaussians = means.shape
    pairs = _pair(1 / np.sqrt(2 * variances.clip(VARIANCE_FLOOR)), means)
    rows = np.empty((*blocks, 1 + dimensions, gaussians), np.float32)
    normalisers = np.log(pairs).sum(axis=2) - dimensions / 2 * math.log(math.pi)
    rows[:, :, 0] = np.where(is_used, normalisers, _UNUSED)
    rows[:, :, 1:] = pairs
    return np.ascontiguousarray(rows.reshape(*rows.shape[:3], -1, LANES).swapaxes(2, 3))


def unpack_moments(packed: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """The inverse of `pack_moments`: return the means, the variances and `is_used`."""
    rows = packed.swapaxes(2, 3).reshape(*packed.shape[:2], packed.shape[3], -1)
    scale = rows[:, :, 1:]
    inverse, shift = np.reciprocal(scale), (scale.view(np.uint32) << 16).view(np.float32)
    return shift * inverse, np.float32(0.5) * inverse * inverse, rows[:, :, 0] > _UNUSED / 2


def _pair(scale: Floats, means: Floats) -> Floats:
    """Put a and b into one float. Its low half changes a slightly, so b is computed again."""

    def high_half(values: Floats) -> NDArray[np.uint32]:
        return (values.view(np.uint32) + np.uint32(0x8000)) >> np.uint32(16)

    low = high_half(scale * means)
    high = (scale.view(np.uint32) - low + np.uint32(0x8000)) & np.uint32(0xFFFF0000)
    return (high | high_half((high | low).view(np.float32) * means)).view(np.float32)


def _pack_gaussians(mixtures: TiedMixtures) -> Floats:
    means, variances = (
        _padded(each, 2, 1.0).swapaxes(2, 3) for each in (mixtures.means, mixtures.variances)
    )
    return pack_moments(means, variances, _padded(mixtures.log_normalisers(), 2, _UNUSED) > _UNUSED)


def _padded(array: Floats | Doubles, axis: int, value: float) -> Floats:
    widths = [(0, -size % LANES if each == axis else 0) for each, size in enumerate(array.shape)]
    return np.pad(array.astype(np.float32), widths, constant_values=value)


def _sharp_totals(weights: Floats) -> NDArray[np.uint8]:
    """The cost of the sum of the sharpened weights, in their longer steps, as [senone, stream]."""
    return _to_costs((weights**SHARPNESS).sum(axis=2) ** (1 / SHARPNESS))


def _to_costs(weights: Floats) -> NDArray[np.uint8]:
    return np.rint(np.log(weights.clip(1e-30)) / -COST_STEP_NATS).clip(0, 255).astype(np.uint8)
