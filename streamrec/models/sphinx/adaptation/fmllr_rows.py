# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: infer_types=True
# mypy: disable-error-code="valid-type"
"""The row-by-row update of one block's fMLLR matrix. The symbols are those of `fmllr.py`."""

import cython
import numpy as np
from cython.cimports.libc.math import sqrt


def improve_rows(
    transform: cython.double[:, ::1],
    quadratic: cython.const[cython.double][:, :, ::1],
    linear: cython.const[cython.double][:, ::1],
    frames: cython.double,
) -> None:
    """Set each row in turn to its optimum, w = (k + step c) / G, where c holds the cofactors."""
    width = transform.shape[0]
    inverse: cython.double[:, ::1] = np.linalg.inv(np.asarray(transform)[:, :width])
    lower: cython.double[:, ::1] = np.empty((width + 1, width + 1))
    unscaled: cython.double[::1] = np.empty(width + 1)
    direction: cython.double[::1] = np.empty(width + 1)
    for i in range(width):
        # The determinant is proportional to the row's product with this column of the inverse.
        for j in range(width + 1):
            unscaled[j], direction[j] = linear[i, j], inverse[j, i] if j < width else 0
        _factorise(quadratic[i], lower)
        _solve(lower, unscaled)
        _solve(lower, direction)
        a: cython.double = 0
        b: cython.double = 0
        for j in range(width):
            a += direction[j] * inverse[j, i]
            b += unscaled[j] * inverse[j, i]
        step: cython.double = (sqrt(b * b + 4 * a * frames) - b) / (2 * a)
        for j in range(width + 1):
            transform[i, j] = unscaled[j] + step * direction[j]
        _update_inverse(inverse, transform[i], i, b + step * a)


@cython.cfunc
def _factorise(
    matrix: cython.const[cython.double][:, ::1], lower: cython.double[:, ::1]
) -> cython.void:
    """Compute the Cholesky factor, so that `matrix` is `lower` times its transpose."""
    for i in range(matrix.shape[0]):
        for j in range(i + 1):
            rest: cython.double = matrix[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = sqrt(rest) if i == j else rest / lower[j, j]


@cython.cfunc
def _solve(lower: cython.double[:, ::1], vector: cython.double[::1]) -> cython.void:
    """Divide `vector` by the matrix that was factorised."""
    for i in range(vector.shape[0]):
        for k in range(i):
            vector[i] -= lower[i, k] * vector[k]
        vector[i] /= lower[i, i]
    for i in range(vector.shape[0] - 1, -1, -1):
        vector[i] /= lower[i, i]
        for k in range(i):
            vector[k] -= lower[i, k] * vector[i]


@cython.cfunc
def _update_inverse(
    inverse: cython.double[:, ::1],
    row: cython.double[::1],
    i: cython.Py_ssize_t,
    growth: cython.double,
) -> cython.void:
    """Update the inverse after row `i` has changed, by the Sherman-Morrison formula.

    The change multiplied the determinant by `growth`. Only the columns that are yet to be read are
    updated.
    """
    for column in range(i + 1, inverse.shape[0]):
        overlap: cython.double = 0
        for j in range(inverse.shape[0]):
            overlap += row[j] * inverse[j, column]
        overlap /= growth
        for j in range(inverse.shape[0]):
            inverse[j, column] -= overlap * inverse[j, i]
