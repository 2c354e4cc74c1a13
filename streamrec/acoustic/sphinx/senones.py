# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# mypy: disable-error-code="valid-type"
"""Scores feature vectors against packed mixtures, on the vector kernels."""

import mmap

import cython
import numpy as np
from cython.cimports.streamrec.acoustic.sphinx.mixture_kernels import (
    BATCH,
    PackedMixtures,
    score_batch,
    widest_kernel,
)

from streamrec.arrays import Floats
from streamrec.files.cache import Arrays

KERNELS = ("portable", "avx2", "avx512")[: widest_kernel() + 1]
"""Those that this processor runs, the fastest last."""


def _allocate(rows: int, columns: int) -> Floats:
    """A burst of frames takes megabytes, which the heap would keep for good: map it instead."""
    memory = mmap.mmap(-1, 4 * rows * columns, mmap.MAP_PRIVATE) if rows > 8 * BATCH else None
    return np.ndarray((rows, columns), np.float32, memory)


@cython.final
@cython.cclass
class SenoneScorer:
    """Called with features, [frame, dimension], it gives log-likelihoods, [frame, column].

    Gaussians more than `cutoff_nats` below the best of their codebook are left out. No stream
    scores more than `floor_nats` below the best Gaussian of all, so that one bad stream cannot
    sink a senone; a stream that holds the cepstra and both their differences has three times
    that. With both wide, the scores are exact but for the rounding of the weights. One scorer
    serves one thread.
    """

    _model: PackedMixtures
    _kernel: cython.int
    _memory: object

    def __init__(
        self, packed: Arrays, cutoff_nats: float, floor_nats: float, kernel: str = ""
    ) -> None:
        parameters: cython.const[cython.float][::1] = packed["gaussians"].reshape(-1)
        weights: cython.const[cython.uchar][::1] = packed["weights"]
        first_column: cython.const[cython.int][::1] = packed["first_column"]
        codebooks, streams, groups, rows, lanes = packed["gaussians"].shape
        gaussians, slots = groups * lanes, codebooks * streams * BATCH
        densities: cython.float[::1] = np.empty(slots * gaussians, np.float32)
        peaks: cython.float[::1] = np.empty(slots, np.float32)
        ceilings: cython.float[::1] = np.empty(streams * BATCH, np.float32)
        shares: cython.float[::1] = np.empty(BATCH * gaussians, np.float32)
        chosen: cython.int[::1] = np.empty(gaussians, np.int32)
        self._memory = (packed, densities, peaks, ceilings, shares, chosen)
        self._kernel = KERNELS.index(kernel) if kernel else widest_kernel()
        self._model = PackedMixtures(
            codebooks=codebooks,
            streams=streams,
            gaussians=gaussians,
            dimensions=rows // 2,
            parameters=cython.address(parameters[0]),
            weights=cython.address(weights[0]),
            first_column=cython.address(first_column[0]),
            cutoff=cutoff_nats,
            floor=floor_nats * 3 / streams,
            densities=cython.address(densities[0]),
            peaks=cython.address(peaks[0]),
            ceilings=cython.address(ceilings[0]),
            shares=cython.address(shares[0]),
            chosen=cython.address(chosen[0]),
        )

    def __call__(self, features: cython.const[cython.float][:, ::1]) -> Floats:
        if features.shape[1] != self._model.streams * self._model.dimensions:
            raise ValueError("the features are not as wide as the model's")
        frames: cython.int = features.shape[0]
        rows: cython.int = (frames + BATCH - 1) // BATCH * BATCH
        result = _allocate(rows, self._model.first_column[self._model.codebooks])
        scores: cython.float[:, ::1] = result
        t: cython.int = 0
        with cython.nogil:
            while t < frames:
                count: cython.int = min(frames - t, cython.cast(cython.int, BATCH))
                batch = cython.address(features[t, 0])
                model = cython.address(self._model)
                score_batch(self._kernel, model, batch, count, cython.address(scores[t, 0]))
                t += count
        return result[:frames]
