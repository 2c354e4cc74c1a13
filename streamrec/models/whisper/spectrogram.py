"""The log-mel spectrogram that Whisper was trained on."""

from functools import cache

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.features.fft import bin_frequencies, power_spectra

_FRAME_SAMPLES = 400
_SHIFT_SAMPLES = 160
_RANGE_DECADES = 8.0
"""The spectrogram is floored at this many powers of ten below its peak."""
_WINDOW = np.hanning(_FRAME_SAMPLES + 1)[:-1].astype(np.float32)


def log_mel(samples: Samples, bins: int) -> Floats:
    """The spectrogram as [bin, frame]. Frame t is centred on sample 160 t."""
    padded = np.pad(samples, _FRAME_SAMPLES // 2, "reflect")
    frames = np.lib.stride_tricks.sliding_window_view(padded, _FRAME_SAMPLES)[::_SHIFT_SAMPLES]
    power = np.ascontiguousarray(power_spectra(frames[:-1] * _WINDOW).T)
    # The filters are applied one by one, because one large product would wake the threads of BLAS,
    # which then spin.
    energies = np.array([weights @ power[band] for band, weights in _mel_filters(bins)])
    decades = np.log10(np.maximum(energies, 1e-10))
    return (np.maximum(decades, decades.max() - _RANGE_DECADES) + 4) / 4


@cache
def _mel_filters(bins: int) -> list[tuple[slice, Floats]]:
    """Triangles of unit area on Slaney's mel scale, which is linear below 1 kHz."""
    log_step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(SAMPLE_RATE / 2000) / log_step, bins + 2)
    corners = np.where(mels < 15, mels * 200 / 3, 1000 * np.exp(log_step * (mels - 15)))[:, None]
    hertz = bin_frequencies(_FRAME_SAMPLES)
    left, centre, right = corners[:-2], corners[1:-1], corners[2:]
    slopes = np.minimum((hertz - left) / (centre - left), (right - hertz) / (right - centre))
    filters = (slopes * 2 / (right - left)).astype(np.float32)
    bands = [slice(inside[0], inside[-1] + 1) for inside in map(np.flatnonzero, filters > 0)]
    return [(band, weights[band]) for band, weights in zip(bands, filters, strict=True)]
