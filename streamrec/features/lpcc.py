"""Cepstra from linear prediction, by the autocorrelation method."""

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Doubles, Floats
from streamrec.features.fft import power_spectra

FFT_SIZE = 512
"""Frames are padded to this size for the spectrum that gives the autocorrelation."""
CONDITIONING = 1e-6
"""White noise at this share of a frame's power keeps the recursion stable on pure tones."""
POWER_FLOOR = 1e-4
"""This is added to every bin, so that digital silence has a finite logarithm."""


class Lpcc:
    """Turns each windowed frame into ln(prediction error), followed by sine-liftered cepstra.

    The autocorrelation is computed only from the spectrum up to `highest_hz`, so that no pole is
    spent on a band that the recordings lack.
    """

    def __init__(self, cepstra: int, highest_hz: float) -> None:
        self._cepstra = cepstra
        self._bins = round(highest_hz / SAMPLE_RATE * FFT_SIZE) + 1
        # There is one formant per kHz. Each needs two poles, and the source needs four more.
        order = round(highest_hz / 500) + 4
        self._cosines = np.cos(np.outer(np.linspace(0, np.pi, self._bins), np.arange(order + 1)))
        self._cosines[[0, -1]] /= 2
        self._cosines /= self._bins - 1
        self._lifter = 1 + cepstra / 2 * np.sin(np.pi * np.arange(cepstra + 1) / cepstra)

    def __call__(self, frames: Floats) -> Floats:
        power = power_spectra(frames.astype(np.float64), FFT_SIZE)[:, : self._bins]
        autocorrelation = (power + POWER_FLOOR) @ self._cosines
        autocorrelation[:, 0] *= 1 + CONDITIONING
        cepstra = predictor_cepstra(*levinson(autocorrelation), self._cepstra)
        return (cepstra * self._lifter).astype(np.float32)


def levinson(autocorrelation: Doubles) -> tuple[Doubles, Doubles]:
    """For each row, find the coefficients a in x[n] ≈ Σ a[k]·x[n-1-k], and the prediction error."""
    r = autocorrelation
    a, error = np.zeros((len(r), r.shape[1] - 1)), r[:, 0].copy()
    for m in range(a.shape[1]):
        a[:, m] = reflection = (r[:, m + 1] - (a[:, :m] * r[:, m:0:-1]).sum(1)) / error
        a[:, :m] -= reflection[:, None] * a[:, :m][:, ::-1]
        error *= 1 - reflection**2
    return a, error


def predictor_cepstra(predictor: Doubles, error: Doubles, count: int) -> Doubles:
    """c[0] = ln(error), and c[m] = a[m] + Σ (k/m)·c[k]·a[m-k] up to m = `count`."""
    a = np.zeros((len(error), 1 + max(count, predictor.shape[1])))
    a[:, 1 : 1 + predictor.shape[1]] = predictor
    c = np.empty((len(error), count + 1))
    c[:, 0] = np.log(error)
    for m in range(1, count + 1):
        c[:, m] = a[:, m] + (c[:, 1:m] * a[:, m - 1 : 0 : -1]) @ (np.arange(1, m) / m)
    return c
