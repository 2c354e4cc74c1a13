"""Scores with a Sphinx model, and fits the features to whoever is speaking."""

from dataclasses import dataclass, replace
from functools import cached_property

from streamrec.audio.arrays import Floats, Ints
from streamrec.audio.recent import Recent
from streamrec.features.dither import Dither
from streamrec.features.front_end import FrontEnd
from streamrec.features.mean import CepstralMean, MeanPolicy
from streamrec.features.settings import MfccSettings
from streamrec.features.variance import VARIANCE_SHARE, OnlineVariance
from streamrec.models.gmm_scorer import FrontEndScorer
from streamrec.models.sphinx.adaptation.online_fmllr import RECENT_FRAMES, OnlineFmllr
from streamrec.models.sphinx.adaptation.vtln import Vtln, VtlnPolicy
from streamrec.models.sphinx.folder import PackedModel
from streamrec.models.sphinx.senones import SenoneScorer
from streamrec.search.scorer import NO_SCORES

FITTED_FRAMES = 300
"""Once fMLLR has learnt from this many frames, the mixtures are sharpened. Doing so sooner spoils
the first sentence of an odd microphone or accent."""
SETTLED_FRAMES = 1200
"""Once fMLLR has learnt from this many frames, learning from half of the words is enough. A lower
number saves CPU sooner."""


@dataclass(frozen=True)
class ScoringPolicy:
    mean: MeanPolicy
    vtln: VtlnPolicy
    variance_share: float
    """How far the features are scaled towards the model's variance. More helps a poor microphone,
    but distorts a good one."""
    cutoff_nats: float
    """Gaussians this far below their codebook's best are skipped. A larger value is more exact, but
    slower."""
    floor_nats: float
    """No stream scores further than this below the best Gaussian. A smaller value forgives more,
    but also blurs the phones."""


LIVE = ScoringPolicy(
    MeanPolicy(settling_frames=120, max_held_frames=400, prior_frames=40),
    VtlnPolicy(least_frames=16, evidence_frames=120),
    variance_share=VARIANCE_SHARE,
    cutoff_nats=4.5,
    floor_nats=11.0,
)
"""The policy for dictation. Each frame is scored at once, with what has been learnt so far."""

EAGER = replace(
    LIVE, mean=replace(LIVE.mean, settling_frames=0, max_held_frames=20), variance_share=0
)
"""The policy for a guess that a second pass will correct. The first words hardly wait for the
mean."""


class AdaptiveScorer(FrontEndScorer):
    """Applies mean normalisation, VTLN, variance normalisation and fMLLR, in that order.

    When the mean shows that another person is speaking, all of them start afresh.
    """

    adapts = True

    def __init__(self, settings: MfccSettings, model: PackedModel, policy: ScoringPolicy) -> None:
        self._mixtures, self._pruning = model.mixtures, (policy.cutoff_nats, policy.floor_nats)
        self.senones = SenoneScorer(model.mixtures, *self._pruning)
        variance = model.mixtures["spread"][1, : settings.cepstra]
        self._mean = CepstralMean(model.mixtures["speech_mean"], variance, policy.mean)
        self._vtln = Vtln(settings, model.mixtures, policy.vtln)
        self._variance: OnlineVariance | None = None
        if policy.variance_share:
            self._variance = OnlineVariance(
                model.mixtures["speech_mean"], model.mixtures["spread"][1], policy.variance_share
            )
        self._fmllr = OnlineFmllr(model.mixtures)
        self._speaker = self._mean.changes
        self._features, self._ceilings = Recent(RECENT_FRAMES), Recent(RECENT_FRAMES)
        self._unscored = NO_SCORES
        super().__init__(FrontEnd(settings, [Dither()], [self._mean]))

    @cached_property
    def _sharp_senones(self) -> SenoneScorer:
        """Only a scorer that has adapted to a voice needs these."""
        return SenoneScorer(self._mixtures, *self._pruning, is_sharp=True)

    def expect_non_speech(self) -> None:
        """Leave the variance alone, because music at the start would set it for good."""
        self._variance = None

    def begin(self) -> None:
        super().begin()
        self._fmllr.begin()
        self._mean.begin()
        self._features.restart()
        self._ceilings.restart()
        self._unscored = NO_SCORES

    def more(self) -> Floats:
        if not len(self._unscored):
            return NO_SCORES
        senones = self._sharp_senones if self._fmllr.frames >= FITTED_FRAMES else self.senones
        scores, ceilings = senones.with_ceilings(self._unscored[: self.max_frames])
        self._unscored = self._unscored[len(scores) :]
        self._ceilings.add(ceilings)
        return scores

    def look_back(self, start: int, end: int, units: Ints) -> Floats | None:
        if not self._features.start <= start < min(end, self._ceilings.end):
            return None
        features, ceilings = (each.between(start, end) for each in (self._features, self._ceilings))
        return self.senones.rescore(features, ceilings, units)

    def adapt(self, start: int, units: Ints, confidence: float) -> None:
        self._fmllr.learn(start, units, confidence)

    @property
    def is_settled(self) -> bool:
        return self._fmllr.frames >= SETTLED_FRAMES

    def discard(self) -> None:
        self._mean.discard()
        if self._mean.is_fresh:
            self._forget_normalisation()

    def warp(self, features: Floats) -> Floats:
        """Warp the features from the front end to fit the speaker's vocal tract."""
        if self._speaker != self._mean.changes:
            self._speaker = self._mean.changes
            self._forget_normalisation()
            self._fmllr.forget()
        return self._vtln.apply(features)

    def _forget_normalisation(self) -> None:
        self._vtln.forget()
        if self._variance:
            self._variance.forget()

    def _score(self, features: Floats) -> Floats:
        features = self.warp(features)
        if self._variance:
            features = self._variance.apply(features)
        self._unscored = self._fmllr.apply(features)
        self._features.add(self._unscored)
        self._ceilings.keep = self._features.end - self._features.start
        return self.more()
