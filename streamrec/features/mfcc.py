# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: infer_types=True
# mypy: disable-error-code="valid-type"
"""Mel-frequency cepstra of windowed frames, with noise suppression."""

import cython
import numpy as np
from cython.cimports.libc.math import log

from streamrec.audio.arrays import Floats
from streamrec.features.fft import spectra
from streamrec.features.filterbank import cepstral_transform, mel_filters
from streamrec.features.settings import MfccSettings

MAX_GAIN = cython.declare(cython.double, 20.0)
"""A filter's energy is multiplied or divided by at most this factor."""
POWER_MEMORY = cython.declare(cython.double, 0.7)
"""The share of a filter's smoothed power that carries over to the next frame."""
PEAK_DECAY = cython.declare(cython.double, 0.85)
"""The factor by which a filter's remembered peak falls in each frame."""
MASK_LEVEL = cython.declare(cython.double, 0.2)
"""Sound that a recent peak masks is set to this share of the peak."""
GAIN_SMOOTHING_FILTERS = cython.declare(cython.int, 4)
"""A filter's gain is averaged with those of this many filters on each side."""
ENERGY_FLOOR = cython.declare(cython.double, 1e-4)
"""This is added to each filter's energy before its logarithm is taken."""

FRAMES_AT_ONCE = cython.declare(cython.int, 32)
"""This many frames are transformed together, so that their spectra stay in the processor's
cache."""


@cython.cfunc
@cython.exceptval(check=False)
def _follow_valleys(envelope: cython.double, value: cython.double) -> cython.double:
    return envelope + (0.005 if value >= envelope else 0.5) * (value - envelope)


@cython.final
@cython.cclass
class NoiseSuppressor:
    """Subtracts each filter's lower envelope, and masks what follows a peak."""

    _power: cython.double[::1]
    _noise: cython.double[::1]
    _floor: cython.double[::1]
    _peak: cython.double[::1]
    _gain: cython.double[::1]
    _started: cython.bint

    def __init__(self, filters: int) -> None:
        self._power, self._noise, self._floor, self._peak, self._gain = np.zeros((5, filters))

    @cython.cfunc
    def apply(self, energies: cython.double[::1]) -> cython.void:
        filters: cython.int = energies.shape[0]
        for i in range(filters):
            if not self._started:
                self._power[i] = energies[i]
                self._noise[i] = self._floor[i] = energies[i] / MAX_GAIN
            self._gain[i] = self._next_gain(i, energies[i])
        self._started = True
        for i in range(filters):
            first: cython.int = max(0, i - GAIN_SMOOTHING_FILTERS)
            end: cython.int = min(filters, i + GAIN_SMOOTHING_FILTERS + 1)
            total: cython.double = 0
            for j in range(first, end):
                total += self._gain[j]
            energies[i] *= total / (end - first)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _next_gain(self, i: cython.int, energy: cython.double) -> cython.double:
        power: cython.double = POWER_MEMORY * self._power[i] + (1 - POWER_MEMORY) * energy
        self._power[i] = power
        self._noise[i] = _follow_valleys(self._noise[i], power)
        excess: cython.double = max(power - self._noise[i], 1.0)
        self._floor[i] = _follow_valleys(self._floor[i], excess)
        peak: cython.double = PEAK_DECAY * self._peak[i]
        self._peak[i] = max(peak, excess)
        if excess < PEAK_DECAY * peak:
            excess = MASK_LEVEL * peak
        excess = max(excess, self._floor[i])
        return MAX_GAIN if excess >= MAX_GAIN * power else max(excess / power, 1 / MAX_GAIN)


@cython.final
@cython.cclass
class Mfcc:
    """Turns windowed frames into cepstra, [frame, cepstrum].

    Each frame goes through the same arithmetic, so batching never changes a bit of the result.
    """

    _fft_size: cython.Py_ssize_t
    _filters: cython.float[:, ::1]
    _first_bin: cython.int[::1]
    _end_bin: cython.int[::1]
    _transform: cython.float[:, ::1]
    _energies: cython.double[::1]
    _suppressor: NoiseSuppressor | None

    def __init__(self, settings: MfccSettings) -> None:
        self._fft_size = settings.fft_size
        filters = mel_filters(settings)
        self._filters, self._transform = filters, cepstral_transform(settings)
        self._first_bin = (filters > 0).argmax(axis=1).astype(np.int32)
        self._end_bin = np.add(self._first_bin, (filters > 0).sum(axis=1), dtype=np.int32)
        self._energies = np.zeros(settings.filters)
        self._suppressor = NoiseSuppressor(settings.filters) if settings.suppress_noise else None

    def __call__(self, frames: Floats) -> Floats:
        result = np.empty((len(frames), self._transform.shape[0]), np.float32)
        cepstra: cython.float[:, ::1] = result
        batch: cython.float[:, ::1] = None
        for t in range(cepstra.shape[0]):
            if t % FRAMES_AT_ONCE == 0:
                batch = spectra(frames[t : t + FRAMES_AT_ONCE], self._fft_size).view(np.float32)
            self._sum_filters(batch[t % FRAMES_AT_ONCE])
            if self._suppressor is not None:
                self._suppressor.apply(self._energies)
            self._write_cepstra(cepstra[t])
        return result

    @cython.cfunc
    def _sum_filters(self, spectrum: cython.float[::1]) -> cython.void:
        """`spectrum` holds the real and then the imaginary part of each bin."""
        k: cython.Py_ssize_t
        for i in range(self._filters.shape[0]):
            energy: cython.double = 0
            for k in range(self._first_bin[i], self._end_bin[i]):
                real: cython.double = spectrum[2 * k]
                imaginary: cython.double = spectrum[2 * k + 1]
                energy += self._filters[i, k] * (real * real + imaginary * imaginary)
            self._energies[i] = energy

    @cython.cfunc
    def _write_cepstra(self, cepstra: cython.float[::1]) -> cython.void:
        for i in range(self._energies.shape[0]):
            self._energies[i] = log(self._energies[i] + ENERGY_FLOOR)
        for n in range(cepstra.shape[0]):
            total: cython.double = 0
            for i in range(self._energies.shape[0]):
                total += self._transform[n, i] * self._energies[i]
            cepstra[n] = total
