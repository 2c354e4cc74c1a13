"""The settings of an MFCC front end, and the two matrices that follow from them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamrec.arrays import SAMPLE_RATE, Floats
from streamrec.features.framing import Framer, WindowName


@dataclass(frozen=True)
class MfccSettings:
    """The defaults are those of the built-in model."""

    frame_samples: int = 410
    shift_samples: int = 160
    fft_size: int = 512
    window: WindowName = "hamming"
    pre_emphasis: float = 0.97
    filters: int = 25
    lowest_hz: float = 130.0
    highest_hz: float = 6800.0
    cepstra: int = 13
    transform: Literal["dct", "htk", "legacy"] = "dct"
    lifter: int = 22
    suppress_noise: bool = True

    def framer(self) -> Framer:
        return Framer(self.frame_samples, self.shift_samples, self.window, self.pre_emphasis)


def mel_filters(settings: MfccSettings) -> Floats:
    """[filter, FFT bin]: triangles of unit area, with corners on the bins nearest to even mels."""
    bin_hz = SAMPLE_RATE / settings.fft_size
    low, high = np.log1p(np.array([settings.lowest_hz, settings.highest_hz]) / 700)
    corners = np.floor(700 * np.expm1(np.linspace(low, high, settings.filters + 2)) / bin_hz + 0.5)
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
    basis = np.cos(np.pi * order * (np.arange(filters) + 0.5) / filters)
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
