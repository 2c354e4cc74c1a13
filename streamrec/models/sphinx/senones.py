# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: infer_types=True
# mypy: disable-error-code="valid-type"
"""Scores feature vectors against packed mixtures, on the vector kernels."""

import math
import mmap

import cython
import numpy as np
from cython.cimports.streamrec.models.sphinx.mixture_kernels import (
    BATCH,
    Batch,
    PackedMixtures,
    lay_out_scratch,
    runs_kernel,
    score_batch,
)

from streamrec.audio.arrays import Floats
from streamrec.files.cache import Arrays
from streamrec.files.memory import release_heap
from streamrec.models.sphinx.mixtures import COST_STEP_NATS, SHARPNESS

_ALL_KERNELS = ("portable", "avx2", "avx512", "neon")
KERNELS = tuple(name for number, name in enumerate(_ALL_KERNELS) if runs_kernel(number))
"""The kernels that this processor can run, with the fastest last."""


def _allocate(rows: int, columns: int) -> Floats:
    """Large results are mapped, because the heap would never give their megabytes back."""
    if rows <= 4 * BATCH:
        return np.empty((rows, columns), np.float32)
    if 4 * rows * columns > 2**21:
        release_heap()
    memory = mmap.mmap(-1, 4 * rows * columns, mmap.MAP_PRIVATE)
    return np.ndarray((rows, columns), np.float32, memory)


@cython.final
@cython.cclass
class SenoneScorer:
    """Turns features, [frame, dimension], into log-likelihoods, [frame, column].

    Gaussians more than `cutoff_nats` below the best of their codebook are left out. A stream's
    *ceiling* is the density of its best Gaussian in any codebook. No stream scores more than
    `floor_nats` below its ceiling, so that one bad stream cannot sink a senone. A stream that holds
    the cepstra and both their differences may fall three times as far. If both limits are wide, the
    scores are exact except for a rounding error of about 0.2 nats.

    With `is_sharp`, the mixture weights are raised to the power `SHARPNESS` and normalised again. A
    scorer must be used by only one thread.
    """

    _model: PackedMixtures
    _kernel: cython.int
    _columns: cython.int
    _every_codebook: cython.int[::1]
    _memory: object

    def __init__(
        self,
        packed: Arrays,
        cutoff_nats: float,
        floor_nats: float,
        kernel: str = "",
        is_sharp: bool = False,
    ) -> None:
        parameters: cython.const[cython.float][::1] = packed["gaussians"].reshape(-1)
        weights: cython.const[cython.uchar][::1] = packed["weights"]
        first_column: cython.const[cython.int][::1] = packed["first_column"]
        codebooks, streams, groups, rows, lanes = packed["gaussians"].shape
        self._kernel = _ALL_KERNELS.index(kernel or KERNELS[len(KERNELS) - 1])
        if not runs_kernel(self._kernel):
            raise ValueError(f"this processor cannot run {kernel}")
        self._columns = first_column[first_column.shape[0] - 1]
        self._every_codebook = np.arange(codebooks, dtype=np.int32)
        self._model.codebooks, self._model.streams = codebooks, streams
        self._model.gaussians, self._model.dimensions = groups * lanes, rows - 1
        self._model.parameters = cython.address(parameters[0])
        self._model.weights = cython.address(weights[0])
        self._model.first_column = cython.address(first_column[0])
        costs = packed["sharp_totals"] if is_sharp else np.zeros_like(packed["sharp_totals"])
        totals: cython.const[cython.uchar][:, ::1] = costs
        self._model.totals = cython.address(totals[0, 0])
        self._model.step = COST_STEP_NATS * (SHARPNESS if is_sharp else 1)
        self._model.doubling = round(math.log(2) / self._model.step)
        self._model.cutoff, self._model.floor = cutoff_nats, floor_nats * 3 / streams
        scratch: cython.char[::1] = np.zeros(lay_out_scratch(cython.address(self._model)), np.int8)
        self._model.scratch = cython.address(scratch[0])
        lay_out_scratch(cython.address(self._model))
        self._memory = (packed, scratch, totals)

    def __call__(self, features: Floats) -> Floats:
        return self.with_ceilings(features)[0]

    def with_ceilings(self, features: cython.const[cython.float][:, ::1]) -> tuple[Floats, Floats]:
        """Return the scores, and each stream's ceiling as [frame, stream]."""
        result = _allocate(features.shape[0], self._columns)
        found = np.empty((features.shape[0], self._model.streams), np.float32)
        scores: cython.float[:, ::1] = result
        ceilings: cython.float[:, ::1] = found
        ceilings[:, :] = -1e30
        t: cython.Py_ssize_t = 0
        while t < features.shape[0]:
            row = cython.address(scores[t, 0])
            t += self._score_batch(features, t, self._every_codebook, ceilings, row)
        return result, found

    def rescore(
        self,
        features: cython.const[cython.float][:, ::1],
        ceilings: cython.float[:, ::1],
        columns: cython.const[cython.int][::1],
    ) -> Floats:
        """Compute the same scores again for a few `columns`, evaluating only their codebooks."""
        if ceilings.shape[0] != features.shape[0] or ceilings.shape[1] != self._model.streams:
            raise ValueError("the ceilings are not those of the features")
        result = np.empty((features.shape[0], columns.shape[0]), np.float32)
        scores: cython.float[:, ::1] = result
        batch: cython.float[:, ::1] = np.empty((BATCH, self._columns), np.float32)
        codebooks: cython.int[::1] = self._codebooks_of(columns)
        t: cython.Py_ssize_t = 0
        while t < features.shape[0]:
            count = self._score_batch(features, t, codebooks, ceilings, cython.address(batch[0, 0]))
            for frame in range(count):
                for i in range(columns.shape[0]):
                    scores[t + frame, i] = batch[frame, columns[i]]
            t += count
        return result

    @cython.cfunc
    def _codebooks_of(self, columns: cython.const[cython.int][::1]) -> cython.int[::1]:
        """The codebooks that these columns belong to, in rising order."""
        codebooks: cython.int[::1] = np.empty(self._model.codebooks, np.int32)
        first = self._model.first_column
        count: cython.Py_ssize_t = 0
        found: cython.Py_ssize_t = 0
        for codebook in range(self._model.codebooks):
            before = found
            for i in range(columns.shape[0]):
                found += first[codebook] <= columns[i] < first[codebook + 1]
            codebooks[count] = codebook
            count += found > before
        if found < columns.shape[0]:
            raise ValueError("the model has no such column")
        return codebooks[:count]

    @cython.cfunc
    def _score_batch(
        self,
        features: cython.const[cython.float][:, ::1],
        t: cython.Py_ssize_t,
        codebooks: cython.int[::1],
        ceilings: cython.float[:, ::1],
        scores: cython.p_float,
    ) -> cython.int:
        """Score one batch of frames from `t` on, and return their number."""
        if features.shape[1] != self._model.streams * self._model.dimensions:
            raise ValueError("the features are not as wide as the model's")
        batch: Batch = Batch(
            frames=min(features.shape[0] - t, cython.cast(cython.Py_ssize_t, BATCH)),
            features=cython.address(features[t, 0]),
            count=codebooks.shape[0],
            codebooks=cython.address(codebooks[0]),
            ceilings=cython.address(ceilings[t, 0]),
            scores=scores,
        )
        with cython.nogil:
            score_batch(self._kernel, cython.address(self._model), cython.address(batch))
        return batch.frames
