# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: infer_types=True
# mypy: disable-error-code="valid-type"
"""The networks' arithmetic, on the vector kernels.

Each method checks its shapes and frees the GIL. All arrays are contiguous, hold at least one row,
and are laid out as [row, channel].
"""

import cython
import numpy as np
from cython.cimports.streamrec.models.neural.neural_kernels import (
    DEPTH,
    PANEL,
    TILE_ROWS,
    Attention,
    Kernels,
    Matrix,
    Projection,
    kernels_of,
)

from streamrec.audio.arrays import Floats

_ALL_SETS = ("portable", "avx2", "vnni", "neon")
INSTRUCTION_SETS = tuple(
    name for number, name in enumerate(_ALL_SETS) if kernels_of(number) != cython.NULL
)
"""Those that this processor runs, the fastest last."""


@cython.cfunc
def _require(fits: cython.bint) -> cython.int:
    if not fits:
        raise ValueError("the shapes of the arrays do not fit each other")
    return 0


@cython.final
@cython.cclass
class Arithmetic:
    """It holds no state, so any number of threads can share it."""

    _kernels: cython.pointer[cython.const[Kernels]]

    def __init__(self, instruction_set: str = "") -> None:
        name = instruction_set or INSTRUCTION_SETS[len(INSTRUCTION_SETS) - 1]
        if name not in INSTRUCTION_SETS:
            raise ValueError(f"this processor cannot run {name}")
        self._kernels = kernels_of(_ALL_SETS.index(name))

    def project(
        self,
        rows: cython.const[cython.float][:, ::1],
        steps: cython.const[cython.schar][:, ::1],
        affine: cython.const[cython.float][:, ::1],
    ) -> Floats:
        """A linear layer in 8 bits, with weights as `layers.pack_linear` gives them."""
        job: Projection = cython.declare(Projection)
        job.count, job.inputs, job.outputs = rows.shape[0], rows.shape[1], affine.shape[1]
        _require(job.count > 0 and job.inputs > 0 and job.inputs % DEPTH == 0)
        _require(steps.shape[1] == rows.shape[1] * PANEL and affine.shape[0] == 3)
        _require(job.outputs > 0 and steps.shape[0] * PANEL == affine.shape[1])
        results = np.empty((job.count, job.outputs), np.float32)
        flat: cython.float[:, ::1] = results
        scratch: cython.uchar[::1] = np.zeros((job.count + TILE_ROWS) * job.inputs, np.uint8)
        ranges: cython.float[::1] = np.empty(2 * job.count, np.float32)
        job.rows, job.results = cython.address(rows[0, 0]), cython.address(flat[0, 0])
        job.steps, job.affine = cython.address(steps[0, 0]), cython.address(affine[0, 0])
        job.bytes, job.ranges = cython.address(scratch[0]), cython.address(ranges[0])
        with cython.nogil:
            self._kernels.project(cython.address(job))
        return results

    def multiply(
        self, left: cython.const[cython.float][:, ::1], right: cython.const[cython.float][:, ::1]
    ) -> Floats:
        """`left @ right` in floats. NumPy would wake the threads of BLAS, which then spin."""
        rows, inner, columns = left.shape[0], left.shape[1], right.shape[1]
        _require(rows > 0 and inner == right.shape[0] > 0 and columns > 0 and columns % PANEL == 0)
        product = np.empty((rows, columns), np.float32)
        first, second, third = _matrix(left), _matrix(right), _matrix(product)
        with cython.nogil:
            self._kernels.multiply(first, second, third, rows, inner, columns)
        return product

    def attend(
        self,
        rows: cython.const[cython.float][:, ::1],
        queries: cython.Py_ssize_t,
        keys: cython.float[:, :, ::1],
        values: cython.float[:, :, ::1],
        position: cython.Py_ssize_t,
    ) -> Floats:
        """Multi-head attention of the first `queries` rows, over these rows and the earlier ones.

        `rows` holds the scaled queries, the keys and the values side by side. The cache is a ring
        of `keys` [head, channel, slot] and `values` [head, slot, channel]. The rows join it first,
        and `position` says how many rows it has been given before them.
        """
        heads, width, slots = keys.shape[0], keys.shape[1], keys.shape[2]
        _require(values.shape[0] == heads and values.shape[1] == slots and values.shape[2] == width)
        _require(rows.shape[1] == 3 * heads * width > 0 and width % PANEL == slots % PANEL == 0)
        _require(0 < queries <= rows.shape[0] <= slots and position >= 0)
        results = np.empty((queries, heads * width), np.float32)
        shares = np.empty((queries, slots), np.float32)
        job: Attention = cython.declare(Attention)
        job.count, job.queries = rows.shape[0], queries
        job.heads, job.width, job.slots = heads, width, slots
        job.slot, job.filled = position % slots, min(position + rows.shape[0], slots)
        job.keys, job.values = cython.address(keys[0, 0, 0]), cython.address(values[0, 0, 0])
        job.rows = cython.address(rows[0, 0])
        job.shares, job.results = _matrix(shares).data, _matrix(results).data
        with cython.nogil:
            self._kernels.attend(cython.address(job))
        return results

    def normalise(
        self, rows: cython.const[cython.float][:, ::1], affine: cython.const[cython.float][:, ::1]
    ) -> Floats:
        """Layer normalisation. The two rows of `affine` are the gains and the biases."""
        count, size = rows.shape[0], rows.shape[1]
        _require(count > 0 and size == affine.shape[1] > 0 and affine.shape[0] == 2)
        results = np.empty((count, size), np.float32)
        source, gains, target = _matrix(rows).data, _matrix(affine).data, _matrix(results).data
        with cython.nogil:
            self._kernels.normalise(source, gains, gains + size, target, count, size)
        return results

    def gelu(self, rows: Floats) -> Floats:
        """The Gaussian error linear unit. It overwrites `rows`, and returns them."""
        values: cython.float[:, ::1] = rows
        with cython.nogil:
            self._kernels.gelu(cython.address(values[0, 0]), values.shape[0] * values.shape[1])
        return rows


@cython.cfunc
def _matrix(array: cython.const[cython.float][:, ::1]) -> Matrix:
    data = cython.cast(cython.p_float, cython.address(array[0, 0]))
    return Matrix(data=data, stride=array.shape[1])
