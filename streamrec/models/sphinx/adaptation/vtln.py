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
"""The warp factors that are tried. More of them fit a voice more closely, but each costs as much
CPU as the first."""
LOUD_C0 = -6.0
"""Only frames above this normalised level show the formants. With a lower level the choice is made
sooner, on weaker evidence."""
VOLUME_WEIGHT = 0.75
"""The weight of each warp's log determinant. At full weight it would always favour the unwarped
features, because the matrices are inexact."""
CUTOFF_NATS = 4.5
"""The cutoff of `SenoneScorer`. It can be narrow, because only the best senones count here."""
FLOOR_NATS = 11.0
"""The floor of `SenoneScorer`, which can be narrow for the same reason."""


@dataclass(frozen=True)
class VtlnPolicy:
    """How much speech the choice of a warp needs. Only every other loud frame is counted."""

    least_frames: int
    """No choice is made on fewer frames, where a warp might just turn one vowel into another."""
    evidence_frames: int
    """This many frames are scored under every factor before the choice is final. More make it
    surer, but cost CPU."""


class Vtln:
    """Applies the warp under which the speech is likeliest, summed over all senones."""

    def __init__(self, front_end: MfccSettings, mixtures: Arrays, policy: VtlnPolicy) -> None:
        self._policy = policy
        self._warps, self._volumes = _warps(front_end, FACTORS)
        coarse = coarse_copy(mixtures)
        self._senones = SenoneScorer(coarse, CUTOFF_NATS, FLOOR_NATS)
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
    """Return the matrices for `features @ warp`, and their log determinants.

    Each matrix warps the cepstra and both their differences.
    """
    blocks = [np.kron(np.eye(3), warp_matrix(front_end, factor).T) for factor in factors]
    warps = np.array(blocks, np.float32)
    return warps, np.linalg.slogdet(warps).logabsdet
