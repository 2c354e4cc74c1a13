"""Vocal tract length normalisation, from a second or two of speech and without its words."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.features.settings import MfccSettings
from streamrec.features.warp import warp_matrix
from streamrec.files.cache import Arrays
from streamrec.models.sphinx.senones import SenoneScorer
from streamrec.models.sphinx.summaries import coarse_copy

FACTORS = (1.0, 0.95, 1.05, 0.9, 1.1)
"""Of the frequencies. More of them fit closer, and each costs as much as the first."""
LOUD_C0 = -6.0
"""Only frames above this normalised level show the formants. Lower decides sooner, on less."""
VOLUME_WEIGHT = 0.75
"""Of the warps' Jacobians. In full, they would favour no warp, since the matrices are inexact."""
PRUNING_NATS = (4.5, 11.0)
"""The cutoff and the floor of `SenoneScorer`. Only the best senones count here."""


@dataclass(frozen=True)
class VtlnPolicy:
    """Both count every other loud frame."""

    least_frames: int
    """No choice is made on fewer, in which a warp might only turn one vowel into another."""
    evidence_frames: int
    """Scored under every factor before the choice is final. More is surer, and costs CPU."""


class Vtln:
    """Applies the warp under which the model, all senones taken together, likes the speech best."""

    def __init__(self, front_end: MfccSettings, mixtures: Arrays, policy: VtlnPolicy) -> None:
        self._policy = policy
        self._warps, self._volumes = _warps(front_end, FACTORS)
        coarse = coarse_copy(mixtures)
        self._senones = SenoneScorer(coarse, *PRUNING_NATS)
        self._columns = coarse["column"][:: 4 if coarse is mixtures else 1]
        self.forget()

    def forget(self) -> None:
        self._likelihoods = np.zeros(len(FACTORS))
        self._waiting = np.empty((0, self._warps.shape[1]), np.float32)
        self._frames = 0
        self._warp = self._warps[0]

    def apply(self, features: Floats) -> Floats:
        if (wanted := self._policy.evidence_frames - self._frames) > 0:
            loud = features[::2][features[::2, 0] > LOUD_C0]
            self._waiting = np.concatenate((self._waiting, loud))
            if len(self._waiting) >= self._policy.least_frames:
                chosen = np.linspace(0, len(self._waiting) - 1, min(wanted, len(self._waiting)))
                self._weigh(self._waiting[chosen.astype(int)])
                self._waiting = self._waiting[:0]
        return features @ self._warp

    def _weigh(self, features: Floats) -> None:
        for number, warp in enumerate(self._warps):
            scores = self._senones(features @ warp).take(self._columns, axis=1)
            best = scores.max(axis=1, keepdims=True)
            summed = best[:, 0] + np.log(np.exp((scores - best).clip(-30)).sum(axis=1))
            self._likelihoods[number] += (summed + VOLUME_WEIGHT * self._volumes[number]).sum()
        self._frames += len(features)
        self._warp = self._warps[self._likelihoods.argmax()]


@cache
def _warps(front_end: MfccSettings, factors: tuple[float, ...]) -> tuple[Floats, Floats]:
    """For `features @ warp`, with the cepstra and both their differences; and log determinants."""
    blocks = [np.kron(np.eye(3), warp_matrix(front_end, factor).T) for factor in factors]
    warps = np.array(blocks, np.float32)
    return warps, np.linalg.slogdet(warps).logabsdet
