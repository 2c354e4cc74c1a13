"""The log-mel spectrogram that Whisper was trained on."""

from functools import cache

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.features.fft import bin_frequencies, power_spectra

_FRAME_SAMPLES = 400
_SHIFT_SAMPLES = 160
_RANGE_DECADES = 8.0
"""Energies further than this below the loudest are raised to that floor."""
_WINDOW = np.hanning(_FRAME_SAMPLES + 1)[:-1].astype(np.float32)


def log_mel(samples: Samples, bins: int) -> Floats:
    """The spectrogram of a whole window as [bin, frame], with frame t centred on sample 160 t."""
    padded = np.pad(samples, _FRAME_SAMPLES // 2, "reflect")
    power = np.ascontiguousarray(short_time_power(padded)[:-1].T)
    # The filters are applied one by one, because one large product would wake the threads of
    # BLAS, which then spin.
    energies = np.array([weights @ power[band] for band, weights in _mel_bands(bins)])
    decades = np.log10(np.maximum(energies, 1e-10))
    return (np.maximum(decades, decades.max() - _RANGE_DECADES) + 4) / 4


def short_time_power(samples: Samples) -> Floats:
    """The power spectrum of every whole frame of 25 ms, 10 ms apart, as [frame, frequency]."""
    frames = np.lib.stride_tricks.sliding_window_view(samples, _FRAME_SAMPLES)[::_SHIFT_SAMPLES]
    return power_spectra(frames * _WINDOW)


def mel_filters(bins: int) -> Floats:
    """Triangles of unit area as [bin, frequency], on Slaney's mel scale (linear below 1 kHz)."""
    log_step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(SAMPLE_RATE / 2000) / log_step, bins + 2)
    corners = np.where(mels < 15, mels * 200 / 3, 1000 * np.exp(log_step * (mels - 15)))[:, None]
    hertz = bin_frequencies(_FRAME_SAMPLES)
    left, centre, right = corners[:-2], corners[1:-1], corners[2:]
    slopes = np.minimum((hertz - left) / (centre - left), (right - hertz) / (right - centre))
    return (slopes.clip(0) * 2 / (right - left)).astype(np.float32)


@cache
def _mel_bands(bins: int) -> list[tuple[slice, Floats]]:
    """Each filter's range of frequencies, and its weights within that range."""
    filters = mel_filters(bins)
    bands = [slice(inside[0], inside[-1] + 1) for inside in map(np.flatnonzero, filters)]
    return [(band, weights[band]) for band, weights in zip(bands, filters, strict=True)]
