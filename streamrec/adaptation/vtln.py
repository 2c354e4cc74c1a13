"""Finds the length of the speaker's vocal tract from a second or two of speech, without words."""

from functools import cache

import numpy as np

from streamrec.acoustic.sphinx.senones import SenoneScorer
from streamrec.arrays import Floats, Ints
from streamrec.features.filterbank import MfccSettings
from streamrec.features.warp import warp_matrix

FACTORS = (1.0, 0.95, 1.05, 0.9, 1.1)
EVIDENCE_FRAMES = 120
"""Scored under every factor before the choice is final. Each costs as much as decoding a frame."""
LOUD_C0 = -6.0
"""Only frames above this normalised level show the formants."""
VOLUME_WEIGHT = 0.75
"""Of the warps' Jacobians. In full, they would favour no warp, since the matrices are inexact."""


class Vtln:
    """Applies the warp under which the model, all senones taken together, likes the speech best."""

    def __init__(self, front_end: MfccSettings, senones: SenoneScorer, columns: Ints) -> None:
        self._warps, self._volumes = _warps(front_end)
        self._senones, self._columns = senones, columns[::4]
        self.forget()

    def forget(self) -> None:
        self._likelihoods = np.zeros(len(FACTORS))
        self._waiting = np.empty((0, self._warps.shape[1]), np.float32)
        self._frames = 0
        self._warp = self._warps[0]

    def apply(self, features: Floats) -> Floats:
        if self._frames < EVIDENCE_FRAMES:
            loud = features[::2][features[::2, 0] > LOUD_C0]
            self._waiting = np.concatenate((self._waiting, loud))
            if len(self._waiting) >= 16:
                self._weigh(self._waiting[: EVIDENCE_FRAMES - self._frames])
                self._waiting = self._waiting[:0]
        return features @ self._warp

    def _weigh(self, features: Floats) -> None:
        for number, warp in enumerate(self._warps):
            scores = self._senones(features @ warp).take(self._columns, axis=1)
            best = scores.max(axis=1, keepdims=True)
            summed = best[:, 0] + np.log(np.exp(scores - best).sum(axis=1))
            self._likelihoods[number] += (summed + VOLUME_WEIGHT * self._volumes[number]).sum()
        self._frames += len(features)
        self._warp = self._warps[self._likelihoods.argmax()]


@cache
def _warps(front_end: MfccSettings) -> tuple[Floats, Floats]:
    """For `features @ warp`, with the cepstra and both their differences; and log determinants."""
    blocks = [np.kron(np.eye(3), warp_matrix(front_end, factor).T) for factor in FACTORS]
    warps = np.array(blocks, np.float32)
    return warps, np.linalg.slogdet(warps).logabsdet
