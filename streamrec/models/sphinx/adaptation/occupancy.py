# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: infer_types=True
# mypy: disable-error-code="valid-type"
"""Finds how much each Gaussian of a known senone contributes to each frame."""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, expf
from cython.cimports.libc.string import memcpy

from streamrec.audio.arrays import Floats
from streamrec.files.cache import Arrays
from streamrec.models.sphinx.mixtures import COST_STEP_NATS

NEGLIGIBLE_NATS = cython.declare(cython.float, 6.0)
"""Gaussians this far below the best get no share. A larger value is more exact, but slower."""


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _shift_of(scale: cython.float) -> cython.float:
    """Extract the b that `pack_moments` has put into the same float as a."""
    bits: cython.uint = 0
    memcpy(cython.address(bits), cython.address(scale), 4)
    bits <<= 16
    memcpy(cython.address(scale), cython.address(bits), 4)
    return scale


@cython.final
@cython.cclass
class Occupancy:
    """Averages a senone's Gaussians by how well each explains a frame."""

    _gaussians: cython.const[cython.float][:, :, :, :, ::1]
    _weights: cython.const[cython.uchar][::1]
    _first_column: cython.const[cython.int][::1]
    _weight_of_byte: cython.float[::1]
    _densities: cython.float[::1]
    _chosen: cython.int[::1]

    def __init__(self, packed: Arrays) -> None:
        self._gaussians, self._weights = packed["gaussians"], packed["weights"]
        self._first_column = packed["first_column"]
        self._weight_of_byte = np.exp(-COST_STEP_NATS * np.arange(256), dtype=np.float32)
        self._densities = np.empty(16 * self._gaussians.shape[2], np.float32)
        self._chosen = np.empty(len(self._densities), np.int32)

    def __call__(
        self, features: cython.const[cython.float][:, ::1], columns: cython.const[cython.int][::1]
    ) -> Floats:
        """The expected precision, and precision times mean, as [2, frame, dimension]."""
        result = np.zeros((2, features.shape[0], features.shape[1]), np.float32)
        sums: cython.float[:, :, ::1] = result
        codebooks: cython.long[::1] = np.searchsorted(self._first_column, columns, "right") - 1
        width: cython.int = self._gaussians.shape[3] - 1
        for t in range(features.shape[0]):
            for stream in range(self._gaussians.shape[1]):
                x = cython.address(features[t, stream * width])
                peak: cython.float = self._find_densities(codebooks[t], stream, x)
                count: cython.int = self._choose(peak)
                total = self._find_shares(codebooks[t], stream, columns[t], count, peak)
                precision = cython.address(sums[0, t, stream * width])
                scaled_mean = cython.address(sums[1, t, stream * width])
                self._average(codebooks[t], stream, count, total, precision, scaled_mean)
        return result

    @cython.cfunc
    def _find_densities(
        self, codebook: cython.int, stream: cython.int, x: cython.p_const_float
    ) -> cython.float:
        sums = cython.declare(cython.float[16])
        peaks = cython.declare(cython.float[16])
        for k in range(16):
            peaks[k] = -INFINITY
        for group in range(self._gaussians.shape[2]):
            rows = cython.address(self._gaussians[codebook, stream, group, 0, 0])
            for k in range(16):
                sums[k] = rows[k]
            for i in range(self._gaussians.shape[3] - 1):
                scale = rows + 16 + 16 * i
                for k in range(16):
                    distance: cython.float = scale[k] * x[i] - _shift_of(scale[k])
                    sums[k] -= distance * distance
            for k in range(16):
                self._densities[16 * group + k] = sums[k]
                peaks[k] = max(peaks[k], sums[k])
        for k in range(16):
            peaks[0] = max(peaks[0], peaks[k])
        return peaks[0]

    @cython.cfunc
    def _choose(self, peak: cython.float) -> cython.int:
        """List the Gaussians that matter, and count them."""
        count: cython.int = 0
        for k in range(self._densities.shape[0]):
            self._chosen[count] = k
            count += self._densities[k] >= peak - NEGLIGIBLE_NATS
        return count

    @cython.cfunc
    def _find_shares(
        self,
        codebook: cython.int,
        stream: cython.int,
        column: cython.int,
        count: cython.int,
        peak: cython.float,
    ) -> cython.float:
        """Turn the chosen densities into weighted likelihoods, and return their sum."""
        first: cython.Py_ssize_t = self._first_column[codebook]
        width: cython.Py_ssize_t = self._first_column[codebook + 1] - first
        at = (first * self._gaussians.shape[1] + stream * width) * self._densities.shape[0]
        total: cython.float = 0
        for n in range(count):
            k = self._chosen[n]
            weight = self._weight_of_byte[self._weights[at + k * width + column - first]]
            self._densities[k] = weight * expf(self._densities[k] - peak)
            total += self._densities[k]
        return total

    @cython.cfunc
    def _average(
        self,
        codebook: cython.int,
        stream: cython.int,
        count: cython.int,
        total: cython.float,
        precision: cython.p_float,
        scaled_mean: cython.p_float,
    ) -> cython.void:
        for n in range(count):
            k = self._chosen[n]
            if self._densities[k] > 0.002 * total:
                scales = cython.address(self._gaussians[codebook, stream, k // 16, 1, k % 16])
                share: cython.float = 2 * self._densities[k] / total
                for i in range(self._gaussians.shape[3] - 1):
                    scale = scales[16 * i]
                    precision[i] += share * scale * scale
                    scaled_mean[i] += share * scale * _shift_of(scale)
