# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: infer_types=True
# mypy: disable-error-code="valid-type"
"""Which Gaussians of a known senone explain each frame."""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, expf

from streamrec.arrays import Floats
from streamrec.files.cache import Arrays

NEGLIGIBLE_NATS = cython.declare(cython.float, 6.0)
"""Gaussians this far below the best get no share. More is exacter, and slower."""


@cython.final
@cython.cclass
class Occupancy:
    """Averages a senone's Gaussians by how well each explains a frame."""

    _gaussians: cython.const[cython.float][:, :, :, :, ::1]
    _weights: cython.const[cython.uchar][::1]
    _first_column: cython.const[cython.int][::1]
    _weight_of_byte: cython.float[::1]
    _densities: cython.float[::1]

    def __init__(self, packed: Arrays) -> None:
        self._gaussians, self._weights = packed["gaussians"], packed["weights"]
        self._first_column = packed["first_column"]
        self._weight_of_byte = (np.arange(256, dtype=np.uint32) << 20).view(np.float32) * 2.0**96
        self._densities = np.empty(16 * self._gaussians.shape[2], np.float32)

    def __call__(
        self, features: cython.const[cython.float][:, ::1], columns: cython.const[cython.int][::1]
    ) -> Floats:
        """[2, frame, dimension]: the expected precision, and precision times mean."""
        result = np.zeros((2, features.shape[0], features.shape[1]), np.float32)
        sums: cython.float[:, :, ::1] = result
        codebooks: cython.long[::1] = np.searchsorted(self._first_column, columns, "right") - 1
        width: cython.int = self._gaussians.shape[3] // 2
        for t in range(features.shape[0]):
            for stream in range(self._gaussians.shape[1]):
                x = cython.address(features[t, stream * width])
                peak: cython.float = self._find_densities(codebooks[t], stream, x)
                total: cython.float = self._find_shares(codebooks[t], stream, columns[t], peak)
                precision = cython.address(sums[0, t, stream * width])
                pull = cython.address(sums[1, t, stream * width])
                self._average(codebooks[t], stream, total, precision, pull)
        return result

    @cython.cfunc
    def _find_densities(
        self, codebook: cython.int, stream: cython.int, x: cython.p_const_float
    ) -> cython.float:
        sums = cython.declare(cython.float[16])
        peak: cython.float = -INFINITY
        for group in range(self._gaussians.shape[2]):
            rows = cython.address(self._gaussians[codebook, stream, group, 0, 0])
            for k in range(16):
                sums[k] = rows[k]
            for i in range(self._gaussians.shape[3] // 2):
                scale = rows + 16 + 32 * i
                for k in range(16):
                    distance: cython.float = scale[k] * x[i] - scale[16 + k]
                    sums[k] -= distance * distance
            for k in range(16):
                self._densities[16 * group + k] = sums[k]
                peak = max(peak, sums[k])
        return peak

    @cython.cfunc
    def _find_shares(
        self, codebook: cython.int, stream: cython.int, column: cython.int, peak: cython.float
    ) -> cython.float:
        """Turn the densities into weighted likelihoods, and return their sum."""
        first: cython.int = self._first_column[codebook]
        width: cython.int = self._first_column[codebook + 1] - first
        count: cython.int = self._densities.shape[0]
        at: cython.Py_ssize_t = (first * self._gaussians.shape[1] + stream * width) * count
        total: cython.float = 0
        for k in range(count):
            share: cython.float = 0
            if self._densities[k] >= peak - NEGLIGIBLE_NATS:
                weight: cython.uchar = self._weights[at + k * width + column - first]
                share = self._weight_of_byte[weight] * expf(self._densities[k] - peak)
            self._densities[k] = share
            total += share
        return total

    @cython.cfunc
    def _average(
        self,
        codebook: cython.int,
        stream: cython.int,
        total: cython.float,
        precision: cython.p_float,
        pull: cython.p_float,
    ) -> cython.void:
        for k in range(self._densities.shape[0]):
            if self._densities[k] > 0.002 * total:
                terms = cython.address(self._gaussians[codebook, stream, k // 16, 1, k % 16])
                share: cython.float = 2 * self._densities[k] / total
                for i in range(self._gaussians.shape[3] // 2):
                    precision[i] += share * terms[32 * i] * terms[32 * i]
                    pull[i] += share * terms[32 * i] * terms[32 * i + 16]
