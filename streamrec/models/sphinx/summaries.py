"""Smaller pictures of a model, for adaptation: its speech as a whole, its phones, a coarse copy."""

import numpy as np

from streamrec.audio.arrays import Doubles, Floats
from streamrec.files.cache import Arrays
from streamrec.models.sphinx.mixtures import LANES, TiedMixtures, pack
from streamrec.search.hmms import HmmSet

SILENCE_SHARE = 0.15
"""Of a segment, beside its speech. It only has to keep silence from being taken for a phone."""
_LLOYD_ITERATIONS = 8
_COARSE = "coarse_"


def describe_speech(hmms: HmmSet, mixtures: TiedMixtures) -> Arrays:
    """The mean cepstrum of the model's speech, and each feature's variance within a Gaussian and
    in all. A phone weighs as much as it has senones, since the common ones were given more."""
    speech = np.unique(hmms.units[hmms.hmm_of[:, hmms.context_class != hmms.silence]])
    shares = np.zeros(mixtures.means.shape[:3])
    np.add.at(shares, mixtures.codebook[speech], mixtures.weights[speech])
    shares /= shares.sum(axis=(0, 2), keepdims=True)
    mean, square, within = (
        np.einsum("csk,cskd->sd", shares, values).ravel().astype(np.float32)
        for values in (mixtures.means, mixtures.means**2, mixtures.variances)
    )
    spread = np.stack((within, within + square - mean**2))
    return {"speech_mean": mean[: len(mean) // 3], "spread": spread}


def describe_phones(hmms: HmmSet, mixtures: TiedMixtures) -> Arrays:
    """Nothing, unless each phone has a codebook, with a stream for the cepstra alone.

    `shares` is that of each Gaussian of cepstra within its phone. `phone_moments` holds the mean,
    variance and log weight of one Gaussian in their place, each as [cepstrum, phone].
    """
    if mixtures.means.shape[:2] != (len(hmms.symbols), 3):
        return {}
    counts = np.full(mixtures.means.shape[:3], 1e-9, np.float32)
    np.add.at(counts, mixtures.codebook, mixtures.weights)
    weights = counts[:, 0].sum(axis=1)
    shares = counts[:, 0] / weights[:, None]
    weights[hmms.silence] = SILENCE_SHARE * weights.sum()
    means, variances = mixtures.means[:, 0], mixtures.variances[:, 0]
    mean, square = (np.einsum("ck,ckd->dc", shares, each) for each in (means, variances + means**2))
    return {
        "shares": np.pad(shares, ((0, 0), (0, -shares.shape[1] % LANES))),
        "phone_moments": np.stack(np.broadcast_arrays(mean, square - mean**2, np.log(weights))),
        **{_COARSE + name: array for name, array in pack(_coarsened(mixtures, counts)).items()},
    }


def coarse_copy(packed: Arrays) -> Arrays:
    """Packed mixtures that sound much the same at an eighth of the cost, or else these."""
    names = [name for name in packed if name.startswith(_COARSE)]
    return {name.removeprefix(_COARSE): packed[name] for name in names} or packed


def _coarsened(mixtures: TiedMixtures, counts: Floats) -> TiedMixtures:
    """Each codebook keeps one vector of merged Gaussians, and one of senones."""
    members = _cluster(mixtures, counts)
    shares = members * counts[:, :, None]
    shares /= shares.sum(axis=3, keepdims=True) + 1e-30
    means = shares @ mixtures.means
    variances = shares @ (mixtures.variances + mixtures.means**2) - means**2
    owned = (np.flatnonzero(mixtures.codebook == each) for each in range(len(means)))
    kept = np.concatenate([each[:: -(-len(each) // LANES) or 1] for each in owned])
    codebook = mixtures.codebook[kept]
    weights = np.einsum("jsmk,jsk->jsm", members[codebook], mixtures.weights[kept])
    single = [each.astype(np.float32) for each in (means, variances, weights)]
    return TiedMixtures(single[0], single[1], single[2], codebook)


def _cluster(mixtures: TiedMixtures, counts: Floats) -> Doubles:
    """K-means on the means, from the commonest. [codebook, stream, cluster, Gaussian] of 0 or 1."""
    points = mixtures.means / np.sqrt(mixtures.variances.mean(axis=2, keepdims=True) + 1e-9)
    centres = np.take_along_axis(points, np.argsort(-counts)[..., :LANES, None], axis=2)
    for _ in range(_LLOYD_ITERATIONS):
        closeness = centres @ points.swapaxes(2, 3) - (centres**2).sum(axis=3, keepdims=True) / 2
        members = np.eye(centres.shape[2])[closeness.argmax(axis=2)].swapaxes(2, 3)
        shares = members * counts[:, :, None]
        centres = shares @ points / (shares.sum(axis=3, keepdims=True) + 1e-30)
    return members
