"""Stretches the frequency axis of cepstra, as a longer or shorter vocal tract would."""

import numpy as np

from streamrec.audio.arrays import Doubles
from streamrec.features.filterbank import cepstral_transform, cosine_basis, mel_corners
from streamrec.features.settings import MfccSettings

_KNEE = 2 / 3
"""Above this share of the band the warp bends back, so that the top of the band stays in place."""


def warp_matrix(settings: MfccSettings, factor: float) -> Doubles:
    """The matrix that resamples the cepstra's smooth spectrum at `factor` times each frequency."""
    centres, filters = mel_corners(settings)[1:-1], np.arange(settings.filters, dtype=float)
    knee, top = _KNEE * settings.highest_hz, settings.highest_hz
    warped_hz = np.interp(centres, [0, knee, top], [0, factor * knee, top])
    basis = cosine_basis(settings, filters).T
    warped_basis = cosine_basis(settings, np.interp(warped_hz, centres, filters)).T
    transform = cepstral_transform(settings).astype(np.float64)
    return transform @ warped_basis @ np.linalg.inv(transform @ basis)
