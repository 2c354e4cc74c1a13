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
"""The whole segment is heard before its mean is subtracted."""
VTLN = VtlnPolicy(least_frames=8, evidence_frames=40)
CUTOFF_NATS = 6.0
"""The cutoff of `SenoneScorer`. It is wider than in dictation, where the language model can mend a
near miss."""
FLOOR_NATS = 16.0
"""The floor of `SenoneScorer`, which is wider than in dictation for the same reason."""
MIN_NOISE_FRAMES = 30
"""With fewer frames of noise than this, the noise counts as unknown. A lower number helps a command
that has little sound around it, but may take its soft edges for noise."""
QUIET_C0 = -14.0
"""Noise below this level needs no compensation, because the model was trained with as much. On this
scale speech averages about 0. A lower level wastes CPU, and takes the soft edges of a word for
noise."""
COMPENSATED_SHARE = 0.7
"""The share of each score that comes from the noise-compensated model. The rest comes from the
original model, which makes different mistakes."""
SOFT_START_FRAMES = 10
"""A voice starts this long before it is loud. A longer time leaves less noise to measure."""
SOFT_END_FRAMES = 15
"""A voice ends this long after it was last loud."""
_SETTLING_FRAMES = 5
"""These first frames are no sample of the noise, since the suppressor has not yet settled."""


class SphinxSegmentScorer:
    """Nothing carries over from one segment to the next, so who spoke before does not matter.

    The original model sees features whose variance is normalised. In noise, its scores are mixed
    with those of a model that is fitted to that noise.
    """

    def __init__(self, settings: MfccSettings, model: PackedModel) -> None:
        self._settings, self._mixtures = settings, model.mixtures
        self._senones = SenoneScorer(model.mixtures, CUTOFF_NATS, FLOOR_NATS)
        self._vtln = Vtln(settings, model.mixtures, VTLN)
        self._compensation: NoiseCompensation | None = None
        if NoiseCompensation.supports(model.mixtures):
            self._compensation = NoiseCompensation(settings, model.mixtures)

    def __call__(self, samples: Samples, voice: Span, noise: Samples) -> Floats:
        shift = self._settings.shift_samples
        lead = len(noise) // shift
        features = self._features(np.concatenate((noise[len(noise) - lead * shift :], samples)))
        if len(features) <= lead:
            return NO_SCORES
        start, end = (lead + each // shift for each in voice)
        before = features[_SETTLING_FRAMES : max(start - SOFT_START_FRAMES, 0)]
        around = np.concatenate((before, features[end + SOFT_END_FRAMES :]))
        features, is_known = features[lead:], len(around) >= MIN_NOISE_FRAMES
        scores = self._senones(CepstralVariance(self._mixtures["spread"][1]).whole(features))
        if self._compensation and is_known and around[:, 0].mean() > QUIET_C0:
            adapted = {**self._mixtures, "gaussians": self._compensation(features, around)}
            compensated = SenoneScorer(adapted, CUTOFF_NATS, FLOOR_NATS)(features)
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
