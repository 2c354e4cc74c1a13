"""Adapts a model of clean speech to the noise around one segment, by a vector Taylor series.

Powers add, so with C the cosine transform, speech x through a channel h in noise n is heard as

    y = x + h + C ln(1 + exp(C⁻¹ (n - x - h))).

That moves each Gaussian's mean. Its Jacobian J = dy/dx, with dy/dn = I - J, gives the variances and
the differences. So where noise covers a band, no phone is judged by it.
"""

from typing import NamedTuple

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.features.filterbank import cepstral_transform
from streamrec.features.settings import MfccSettings
from streamrec.files.cache import Arrays
from streamrec.models.sphinx.folder import CEPSTRAL_VARIANCE_SCALE
from streamrec.models.sphinx.mixtures import pack_moments, unpack_moments

ITERATIONS = 3
"""The iterations of EM that estimate the channel and the noise's mean. Fewer fall short in loud
noise."""
CHANNEL_PRIOR_FRAMES = 60.0
"""The weight, in frames, of the channel that mean normalisation found. A smaller weight corrects
the noise's effect on that mean better, but may take the vowel of one word for the channel."""
NOISE_PRIOR_FRAMES = 50.0
"""The weight, in frames, of the measured noise. A smaller weight trusts more in the noise that
shows between the words."""
MIN_NOISE_VARIANCE_SHARE = 0.3
"""The noise's variance is at least this share of the variance of speech. One second of noise may
lack the clatter that the next has, and that clatter would become words. A larger share blurs the
phones."""
_CODEBOOKS_AT_ONCE = 7
"""This many codebooks are adapted together, so that their Jacobians stay in the processor's
cache."""


class _Environment(NamedTuple):
    channel: Floats
    noise_mean: Floats
    noise_variance: Floats
    """The channel and the mean are [cepstrum, 1], and the variance is [stream, cepstrum, 1]."""


class NoiseCompensation:
    """Adapts a model that has a codebook for each phone, and three streams.

    The streams are the cepstra and their two differences. Gaussians are [..., cepstrum, Gaussian]
    throughout.
    """

    def __init__(self, settings: MfccSettings, packed: Arrays) -> None:
        self._gaussians, self._shares = packed["gaussians"], packed["shares"]
        self._to_cepstra = cepstral_transform(settings)
        self._to_filters = np.linalg.pinv(self._to_cepstra.astype(np.float64)).astype(np.float32)
        outer = self._to_cepstra[:, None] * self._to_filters.T
        self._filter_jacobians = outer.reshape(-1, settings.filters)
        self._identity = np.eye(settings.cepstra, dtype=np.float32)[..., None]
        self._least = np.float32(MIN_NOISE_VARIANCE_SHARE) * packed["spread"][1]
        self._phones = packed["phone_moments"]

    @staticmethod
    def supports(packed: Arrays) -> bool:
        return "phone_moments" in packed

    def __call__(self, features: Floats, noise: Floats) -> Floats:
        """Return the packed Gaussians for a segment, given all its frames and those of noise."""
        environment = self._estimate(features, noise)
        adapted = np.empty_like(self._gaussians)
        for first in range(0, len(adapted), _CODEBOOKS_AT_ONCE):
            some = slice(first, first + _CODEBOOKS_AT_ONCE)
            adapted[some] = self._adapt(self._gaussians[some], self._shares[some], environment)
        return adapted

    def _adapt(self, gaussians: Floats, shares: Floats, environment: _Environment) -> Floats:
        """The differences' Gaussians have no cepstral mean, so they use their phone's Jacobian."""
        means, variances, is_used = unpack_moments(gaussians)
        means[:, 0], jacobians = self._distort(means[:, 0], environment)
        mean_jacobians = jacobians @ shares[:, None, :, None]
        noise = environment.noise_variance
        variances[:, 0] = _noisy_variances(
            jacobians, variances[:, 0], CEPSTRAL_VARIANCE_SCALE * noise[0]
        )
        phones = mean_jacobians[:, None, :, :, 0]
        means[:, 1:] = phones @ means[:, 1:]
        of_noise = (self._identity[..., 0] - phones) ** 2 @ noise[1:]
        variances[:, 1:] = phones**2 @ variances[:, 1:] + of_noise
        return pack_moments(means, variances, is_used)

    def _distort(self, means: Floats, environment: _Environment) -> tuple[Floats, Floats]:
        """The noisy means, and their Jacobians: [..., noisy cepstrum, clean cepstrum, Gaussian]."""
        clean = means + environment.channel
        noise_over_speech = self._to_filters @ (environment.noise_mean - clean)
        total_over_speech = 1 + np.exp(noise_over_speech.clip(max=30))
        jacobians = self._filter_jacobians @ (1 / total_over_speech)
        shape = (*means.shape[:-1], *means.shape[-2:])
        return clean + self._to_cepstra @ np.log(total_over_speech), jacobians.reshape(shape)

    def _estimate(self, features: Floats, noise: Floats) -> _Environment:
        """Estimate the channel and the noise by EM with Gauss-Newton steps, one Gaussian a
        phone."""
        width, (means, variances, log_weights) = len(self._identity), self._phones
        cepstra, measured = features[::2, :width], noise[:, :width].mean(axis=0)
        noise_variance = np.maximum(noise.var(axis=0), self._least).reshape(3, width, 1)
        prior = np.r_[
            CHANNEL_PRIOR_FRAMES / variances.mean(axis=1),
            NOISE_PRIOR_FRAMES / noise_variance[0, :, 0],
        ]
        prior[0] = 0.01  # The level has next to no prior.
        start = found = np.r_[np.zeros(width, np.float32), measured]
        for _ in range(ITERATIONS):
            environment = _Environment(found[:width, None], found[width:, None], noise_variance)
            noisy, jacobians = self._distort(means, environment)
            precisions = np.reciprocal(_noisy_variances(jacobians, variances, noise_variance[0]))
            posteriors = _posteriors(cepstra, noisy, precisions, log_weights[0])
            counts = posteriors.sum(axis=0)
            slopes = np.concatenate((jacobians, self._identity - jacobians), axis=1)
            slopes = slopes.swapaxes(0, 1).reshape(2 * width, -1)
            residuals = (cepstra.T @ posteriors - counts * noisy) * precisions
            curvature = (slopes * (counts * precisions).ravel()) @ slopes.T + np.diag(prior)
            gradient = slopes @ residuals.ravel() - prior * (found - start)
            found = found + np.linalg.solve(curvature, gradient).astype(np.float32)
        return _Environment(found[:width, None], found[width:, None], noise_variance)


def _noisy_variances(jacobians: Floats, speech: Floats, noise: Floats) -> Floats:
    """The diagonal of J S Jᵀ + (I - J) N (I - J)ᵀ, for diagonal variances S and N."""
    own = np.einsum("...iik->...ik", jacobians)
    return np.einsum("...ijk,...jk->...ik", jacobians**2, speech + noise) + noise * (1 - 2 * own)


def _posteriors(frames: Floats, means: Floats, precisions: Floats, log_weights: Floats) -> Floats:
    """The probability of each Gaussian given each frame, as [frame, Gaussian]."""
    constants = log_weights + (np.log(precisions) - means**2 * precisions).sum(axis=0) / 2
    scores = frames @ (means * precisions) - frames**2 @ precisions / 2 + constants
    shares = np.exp(scores - scores.max(axis=1, keepdims=True))
    return shares / shares.sum(axis=1, keepdims=True)
