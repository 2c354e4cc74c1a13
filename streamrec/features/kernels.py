# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: infer_types=True
# mypy: disable-error-code="valid-type"
"""Compiled loops for the stages that see every block, where NumPy's overhead would dominate."""

import cython
import numpy as np
from cython.cimports.libc.math import fabsf

from streamrec.audio.arrays import Floats


def peak_and_repeats(samples: cython.const[cython.float][:]) -> tuple[float, int]:
    """Return the largest magnitude, and the number of samples that nearly equal the one before."""
    peak: cython.float = 0
    repeats: cython.Py_ssize_t = 0
    for i in range(samples.shape[0]):
        peak = max(peak, fabsf(samples[i]))
        repeats += i > 0 and fabsf(samples[i] - samples[i - 1]) < 1e-6
    return peak, repeats


def cut_frames(
    samples: cython.const[cython.float][::1],
    window: cython.const[cython.float][::1],
    shift: cython.Py_ssize_t,
    pre_emphasis: cython.float,
) -> Floats:
    """Return all whole frames, pre-emphasised and windowed. The first starts at sample 1."""
    length = window.shape[0]
    count: cython.Py_ssize_t = max(0, samples.shape[0] - 1 - length + shift) // shift
    result = np.empty((count, length), np.float32)
    frames: cython.float[:, ::1] = result
    for t in range(count):
        for i in range(length):
            at = t * shift + i
            frames[t, i] = (samples[at + 1] - pre_emphasis * samples[at]) * window[i]
    return result


def with_differences(c: cython.const[cython.float][:, ::1]) -> Floats:
    """Return each frame that has three neighbours on each side, followed by its two differences."""
    width = c.shape[1]
    result = np.empty((max(0, c.shape[0] - 6), 3 * width), np.float32)
    rows: cython.float[:, ::1] = result
    for row in range(rows.shape[0]):
        t = row + 3
        for i in range(width):
            rows[row, i] = c[t, i]
            rows[row, width + i] = c[t + 2, i] - c[t - 2, i]
            rows[row, 2 * width + i] = (c[t + 3, i] - c[t - 1, i]) - (c[t + 1, i] - c[t - 3, i])
    return result


def mean_of_loud(
    cepstra: cython.const[cython.float][:, ::1], lowest_c0: cython.float
) -> tuple[Floats, int]:
    """Return the mean and the number of the frames whose first column is at least `lowest_c0`."""
    result = np.zeros(cepstra.shape[1], np.float32)
    mean: cython.float[::1] = result
    count: cython.Py_ssize_t = 0
    for t in range(cepstra.shape[0]):
        if cepstra[t, 0] >= lowest_c0:
            count += 1
            for i in range(mean.shape[0]):
                mean[i] += cepstra[t, i]
    for i in range(mean.shape[0]):
        mean[i] /= count
    return result, count
