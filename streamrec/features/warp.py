"""Stretches the frequency axis of cepstra, as a longer or shorter vocal tract would."""

import numpy as np

from streamrec.arrays import Doubles
from streamrec.features.filterbank import MfccSettings, cepstral_transform

_KNEE = 2 / 3
"""Above this part of the band the warp bends back, so that the band's top stays in place."""


def warp_matrix(settings: MfccSettings, factor: float) -> Doubles:
    """Multiplying cepstra by this reads their smooth spectrum at `factor` times each frequency."""
    low, high = np.log1p(np.array([settings.lowest_hz, settings.highest_hz]) / 700)
    centres = 700 * np.expm1(np.linspace(low, high, settings.filters + 2))[1:-1]
    knee, top = _KNEE * settings.highest_hz, settings.highest_hz
    filters = np.arange(settings.filters)
    warped = np.interp(
        np.interp(centres, [0, knee, top], [0, factor * knee, top]), centres, filters
    )
    basis, warped_basis = (
        np.cos(np.pi * np.arange(settings.cepstra) * (positions[:, None] + 0.5) / settings.filters)
        for positions in (filters, warped)
    )
    transform = cepstral_transform(settings).astype(np.float64)
    return transform @ warped_basis @ np.linalg.inv(transform @ basis)
