"""MLLR and MAP estimates of tied mixtures, from frames whose senones are known."""

from dataclasses import replace

import numpy as np

from streamrec.audio.arrays import Doubles, Floats, Ints
from streamrec.models.sphinx.mixtures import VARIANCE_FLOOR, TiedMixtures

# A heavier prior trusts the stock model for longer. A lighter one follows the examples sooner, but
# follows their accidents too.


GLOBAL_PRIOR_FRAMES = 1000.0
"""The weight, in frames, of the identity for the map that moves all means."""
CODEBOOK_PRIOR_FRAMES = 1000.0
"""The weight, in frames, of the identity for each codebook's own map."""
MEAN_PRIOR_FRAMES = 10.0
"""The weight, in frames, of a Gaussian's previous mean."""
WEIGHT_PRIOR_FRAMES = 20.0
"""The weight, in frames, of a senone's previous mixture weights."""

_BLOCK_FRAMES = 4000


class GaussianStatistics:
    """Shares each frame out among the Gaussians of its senone.

    It collects the expected count of each Gaussian, and the sum of the frames with the same
    weights.
    """

    def __init__(self, mixtures: TiedMixtures) -> None:
        self._mixtures = mixtures
        precision = 1 / mixtures.variances.astype(np.float64).clip(VARIANCE_FLOOR)
        self._constant = mixtures.log_normalisers() - (mixtures.means**2 * precision).sum(3) / 2
        slopes = np.concatenate((mixtures.means * precision, -precision / 2), 3)
        self._slopes = slopes.swapaxes(2, 3)
        self.senone_counts = np.zeros(mixtures.weights.shape)
        """[senone, stream, Gaussian]"""
        self.counts, self.sums = np.zeros(mixtures.means.shape[:3]), np.zeros(mixtures.means.shape)
        """Both are [codebook, stream, Gaussian], and the sums also have an axis of dimensions."""
        self.log_likelihood, self.frames = 0.0, 0

    def add(self, features: Floats, senones: Ints) -> None:
        """Count frames, [frame, dimension], each of which belongs to one of `senones`."""
        for start in range(0, len(features), _BLOCK_FRAMES):
            block = slice(start, start + _BLOCK_FRAMES)
            self._add_block(features[block], senones[block])

    def _add_block(self, features: Floats, senones: Ints) -> None:
        codebooks = self._mixtures.codebook[senones]
        streams = features.reshape(len(features), self._constant.shape[1], -1).swapaxes(0, 1)
        for codebook in np.unique(codebooks):
            x, owners = streams[:, codebooks == codebook], senones[codebooks == codebook]
            terms = np.concatenate((x, x**2), 2) @ self._slopes[codebook]
            terms += self._constant[codebook][:, None]
            peaks = terms.max(2, keepdims=True)
            shares = np.exp(terms - peaks) * self._mixtures.weights[owners].swapaxes(0, 1)
            likelihoods = shares.sum(2, keepdims=True)
            shares /= likelihoods
            np.add.at(self.senone_counts, owners, shares.swapaxes(0, 1))
            self.counts[codebook] += shares.sum(1)
            self.sums[codebook] += shares.swapaxes(1, 2) @ x
            self.log_likelihood += float((peaks + np.log(likelihoods)).sum())
        self.frames += len(features)


def mllr(mixtures: TiedMixtures, seen: GaussianStatistics) -> TiedMixtures:
    """Move all means by one affine map for each stream, then each codebook by one of its own.

    One map also moves the sounds that the examples lack, so a few seconds are enough for it.
    """
    usage = np.zeros_like(seen.counts)
    np.add.at(usage, mixtures.codebook, mixtures.weights)
    # A collapsed Gaussian would pin the map in place.
    usage *= (mixtures.variances >= VARIANCE_FLOOR).all(3)
    precision = 1 / mixtures.variances.astype(np.float64).clip(VARIANCE_FLOOR)
    arrays = (mixtures.means.astype(np.float64), precision, usage, seen.counts, seen.sums)
    # Treat all Gaussians as one codebook.
    pooled = (a.swapaxes(0, 1).reshape(1, a.shape[1], -1, *a.shape[3:]) for a in arrays)
    means = _regress(GLOBAL_PRIOR_FRAMES, *pooled)
    means = means.reshape(precision.swapaxes(0, 1).shape).swapaxes(0, 1)
    if 1 < len(means) < len(mixtures.codebook):  # Then there is a codebook for each phone.
        means = _regress(CODEBOOK_PRIOR_FRAMES, means, *arrays[1:])
    return replace(mixtures, means=means.astype(np.float32))


def map_estimate(mixtures: TiedMixtures, seen: GaussianStatistics) -> TiedMixtures:
    """Move each mean and each weight towards its own frames, as far as their number warrants."""
    means = MEAN_PRIOR_FRAMES * mixtures.means + seen.sums
    means /= MEAN_PRIOR_FRAMES + seen.counts[..., None]
    weights = WEIGHT_PRIOR_FRAMES * mixtures.weights + seen.senone_counts
    weights /= WEIGHT_PRIOR_FRAMES + seen.senone_counts.sum(2, keepdims=True)
    return replace(mixtures, means=means.astype(np.float32), weights=weights.astype(np.float32))


def _regress(
    prior_frames: float,
    means: Doubles,
    precision: Doubles,
    usage: Doubles,
    counts: Doubles,
    sums: Doubles,
) -> Doubles:
    """The means under the likeliest affine map of each codebook and stream.

    With ξ = (mean, 1), row i of the map solves (Σ count · precision_i · ξξᵀ) w = Σ precision_i ·
    sum_i · ξ (Leggetter and Woodland). The prior consists of imaginary frames that lie on the
    means.
    """
    prior = prior_frames * usage / usage.sum(2, keepdims=True).clip(1e-30)
    extended = np.concatenate((means, np.ones_like(means[..., :1])), 3)
    weight = (counts + prior)[..., None] * precision
    gram = np.einsum("csgi,csgj,csgk->csijk", weight, extended, extended, optimize=True)
    # Solve for the change, so that a map which the frames leave open stays the identity.
    gradient = np.einsum(
        "csgi,csgj->csij", (sums - counts[..., None] * means) * precision, extended
    )
    change = np.linalg.solve(gram + 1e-6 * np.eye(gram.shape[-1]), gradient[..., None])[..., 0]
    return means + extended @ change.swapaxes(2, 3)
