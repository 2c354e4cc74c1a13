"""The two matrices that turn a power spectrum into mel cepstra."""

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Doubles, Floats
from streamrec.features.settings import MfccSettings


def mel_corners(settings: MfccSettings) -> Doubles:
    """In Hz, evenly spaced in mels: the band's two ends, with each filter's centre between."""
    low, high = np.log1p(np.array([settings.lowest_hz, settings.highest_hz]) / 700)
    return 700 * np.expm1(np.linspace(low, high, settings.filters + 2))


def cosine_basis(settings: MfccSettings, positions: Doubles) -> Doubles:
    """[cepstrum, position], where the filters lie at the positions 0, 1, 2 and so on."""
    order = np.arange(settings.cepstra)[:, None]
    return np.cos(np.pi * order * (positions + 0.5) / settings.filters)


def mel_filters(settings: MfccSettings) -> Floats:
    """[filter, FFT bin]: triangles of unit area, with corners on the bins nearest to even mels."""
    bin_hz = SAMPLE_RATE / settings.fft_size
    corners = np.floor(mel_corners(settings) / bin_hz + 0.5)
    left, centre, right = corners[:-2, None], corners[1:-1, None], corners[2:, None]
    bins = np.arange(settings.fft_size // 2 + 1)
    # Narrow filters may have corners on one bin, and then keep just their centre.
    rising = 1 + (bins - centre) / np.maximum(centre - left, 1)
    falling = 1 - (bins - centre) / np.maximum(right - centre, 1)
    peak = 2 / (bin_hz * np.maximum(right - left, 2))
    return (np.minimum(rising, falling).clip(0) * peak).astype(np.float32)


def cepstral_transform(settings: MfccSettings) -> Floats:
    """[cepstrum, filter]: the cosine transform of the log energies, with the lifter folded in."""
    filters, order = settings.filters, np.arange(settings.cepstra)[:, None]
    basis = cosine_basis(settings, np.arange(filters, dtype=float))
    if settings.transform == "legacy":
        basis[:, 0] /= 2
        basis /= filters
    else:
        basis *= np.sqrt(2 / filters)
    if settings.transform == "dct":
        basis[0] /= np.sqrt(2)
    if settings.lifter:
        basis *= 1 + settings.lifter / 2 * np.sin(np.pi * order / settings.lifter)
    return basis.astype(np.float32)
