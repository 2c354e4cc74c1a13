"""The two matrices that turn a power spectrum into mel cepstra."""

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Doubles, Floats
from streamrec.features.settings import MfccSettings


def mel_corners(settings: MfccSettings) -> Doubles:
    """The two ends of the band and the filters' centres, in Hz and evenly spaced in mels."""
    low, high = np.log1p(np.array([settings.lowest_hz, settings.highest_hz]) / 700)
    return 700 * np.expm1(np.linspace(low, high, settings.filters + 2))


def cosine_basis(settings: MfccSettings, positions: Doubles) -> Doubles:
    """The cosines as [cepstrum, position]. The filters lie at positions 0, 1, 2 and so on."""
    order = np.arange(settings.cepstra)[:, None]
    return np.cos(np.pi * order * (positions + 0.5) / settings.filters)


def mel_filters(settings: MfccSettings) -> Floats:
    """Triangles of unit area as [filter, FFT bin], with each corner on its nearest bin."""
    bin_hz = SAMPLE_RATE / settings.fft_size
    corners = np.floor(mel_corners(settings) / bin_hz + 0.5)
    left, centre, right = corners[:-2, None], corners[1:-1, None], corners[2:, None]
    bins = np.arange(settings.fft_size // 2 + 1)
    # A narrow filter may have two corners on the same bin. It then keeps just its centre.
    rising = 1 + (bins - centre) / np.maximum(centre - left, 1)
    falling = 1 - (bins - centre) / np.maximum(right - centre, 1)
    peak = 2 / (bin_hz * np.maximum(right - left, 2))
    return (np.minimum(rising, falling).clip(0) * peak).astype(np.float32)


def cepstral_transform(settings: MfccSettings) -> Floats:
    """The cosine transform of the log energies as [cepstrum, filter], including the lifter."""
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
