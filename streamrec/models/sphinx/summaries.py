"""Summaries of a model for adaptation: all its speech, each phone, and a coarse copy."""

import numpy as np

from streamrec.audio.arrays import Doubles, Floats
from streamrec.files.cache import Arrays
from streamrec.models.sphinx.mixtures import LANES, TiedMixtures, pack
from streamrec.search.hmms import HmmSet

SILENCE_SHARE = 0.15
"""The weight of silence in a segment, relative to all the phones. It only has to keep silence from
being taken for a phone."""
_LLOYD_ITERATIONS = 8
"""The rounds of k-means that merge the Gaussians of the coarse copy."""
_COARSE = "coarse_"


def describe_speech(hmms: HmmSet, mixtures: TiedMixtures) -> Arrays:
    """Summarise all of the model's speech.

    `speech_mean` is the mean cepstrum. `spread` holds each feature's variance within a Gaussian,
    and then its total variance. Each phone is weighted by its number of senones, since common
    phones were given more of them.
    """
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
    """Summarise each phone, if it has its own codebook and the cepstra have their own stream.

    `shares` gives each cepstral Gaussian's share of its phone. `phone_moments` holds the mean,
    variance and log weight of a single Gaussian that stands for the phone, each as [cepstrum,
    phone]. The arrays of the coarse copy are returned too.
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
    """The coarse copy, which scores similarly at an eighth of the cost, or else `packed` itself."""
    names = [name for name in packed if name.startswith(_COARSE)]
    return {name.removeprefix(_COARSE): packed[name] for name in names} or packed


def _coarsened(mixtures: TiedMixtures, counts: Floats) -> TiedMixtures:
    """Merge each codebook into `LANES` Gaussians, and keep at most `LANES` of its senones."""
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
    """Cluster the means by k-means, starting from the commonest Gaussians.

    The result is the membership, 0 or 1, as [codebook, stream, cluster, Gaussian].
    """
    points = mixtures.means / np.sqrt(mixtures.variances.mean(axis=2, keepdims=True) + 1e-9)
    centres = np.take_along_axis(points, np.argsort(-counts)[..., :LANES, None], axis=2)
    for _ in range(_LLOYD_ITERATIONS):
        closeness = centres @ points.swapaxes(2, 3) - (centres**2).sum(axis=3, keepdims=True) / 2
        members = np.eye(centres.shape[2])[closeness.argmax(axis=2)].swapaxes(2, 3)
        shares = members * counts[:, :, None]
        centres = shares @ points / (shares.sum(axis=3, keepdims=True) + 1e-30)
    return members
