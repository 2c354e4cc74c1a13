"""Scores a segment once it has ended, with a Sphinx model fitted to just that voice and noise."""

import math

import numpy as np

from streamrec.audio.arrays import Floats, Samples
from streamrec.features.dither import Dither
from streamrec.features.front_end import FrontEnd
from streamrec.features.mean import CepstralMean, MeanPolicy
from streamrec.features.settings import MfccSettings
from streamrec.features.variance import CepstralVariance
from streamrec.models.sphinx.adaptation.vtln import Vtln, VtlnPolicy
from streamrec.models.sphinx.adaptation.vts import NoiseCompensation
from streamrec.models.sphinx.folder import PackedModel
from streamrec.models.sphinx.senones import SenoneScorer
from streamrec.search.scorer import NO_SCORES, Span

MEAN = MeanPolicy(math.inf, max_held_frames=math.inf, prior_frames=60, level_below_peak_c0=24)
VTLN = VtlnPolicy(least_frames=8, evidence_frames=40)
PRUNING_NATS = (6.0, 16.0)
"""The cutoff and the floor of `SenoneScorer`. They are wider than dictation's, since no language
model mends a near miss."""
LEAST_NOISE_FRAMES = 30
"""With fewer, the noise is not known. Less helps a command that has little room around it, and
takes its soft ends for noise."""
QUIET_C0 = -14.0
"""Fainter noise, on the scale on which speech averages about 0, is what the model was trained with.
Less spends CPU for nothing, and takes a word's soft ends for noise."""
COMPENSATED_SHARE = 0.7
"""Of each score. The rest is from the model as it is, which makes other mistakes."""
SOFT_EDGE_FRAMES = (10, 15)
"""A voice starts so long before it is loud, and ends so long after. More leaves less of the noise
to measure."""
_SETTLING_FRAMES = 5
"""The noise suppressor lets a segment's first frames through."""


class SphinxSegmentScorer:
    """Nothing carries over from one segment to the next, so who spoke before does not matter.

    The model as it is sees features with their variance normalised. In noise, its scores are mixed
    with those of a model that is fitted to that noise.
    """

    def __init__(self, settings: MfccSettings, model: PackedModel) -> None:
        self._settings, self._mixtures = settings, model.mixtures
        self._senones = SenoneScorer(model.mixtures, *PRUNING_NATS)
        self._vtln = Vtln(settings, model.mixtures, VTLN)
        suits = NoiseCompensation.suits(model.mixtures)
        self._compensation = NoiseCompensation(settings, model.mixtures) if suits else None

    def __call__(self, samples: Samples, voice: Span, noise: Samples) -> Floats:
        shift = self._settings.shift_samples
        lead = len(noise) // shift
        features = self._features(np.concatenate((noise[len(noise) - lead * shift :], samples)))
        if len(features) <= lead:
            return NO_SCORES
        start, end = (lead + each // shift for each in voice)
        before = features[_SETTLING_FRAMES : max(start - SOFT_EDGE_FRAMES[0], 0)]
        around = np.concatenate((before, features[end + SOFT_EDGE_FRAMES[1] :]))
        features, is_known = features[lead:], len(around) >= LEAST_NOISE_FRAMES
        scores = self._senones(CepstralVariance(self._mixtures["spread"][1]).whole(features))
        if self._compensation and is_known and around[:, 0].mean() > QUIET_C0:
            adapted = {**self._mixtures, "gaussians": self._compensation(features, around)}
            compensated = SenoneScorer(adapted, *PRUNING_NATS)(features)
            compensated *= COMPENSATED_SHARE
            scores *= 1 - COMPENSATED_SHARE
            scores += compensated
        return scores

    def _features(self, samples: Samples) -> Floats:
        variance = self._mixtures["spread"][1, : self._settings.cepstra]
        mean = CepstralMean(self._mixtures["speech_mean"], variance, MEAN)
        features = FrontEnd(self._settings, [Dither(always=True)], [mean]).whole(samples)
        self._vtln.forget()
        return self._vtln.apply(features)
