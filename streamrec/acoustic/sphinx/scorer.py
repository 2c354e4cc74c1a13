"""From samples to senone scores, for a Sphinx model."""

from collections.abc import Sequence

import numpy as np

from streamrec.acoustic.scorer import Scorer
from streamrec.acoustic.sphinx.folder import PackedModel
from streamrec.acoustic.sphinx.senones import SenoneScorer
from streamrec.adaptation.online_fmllr import OnlineFmllr
from streamrec.adaptation.vtln import Vtln
from streamrec.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.features.deltas import Deltas
from streamrec.features.dither import Dither
from streamrec.features.filterbank import MfccSettings
from streamrec.features.mean import CepstralMean
from streamrec.features.mfcc import Mfcc
from streamrec.search.alignment import RecentFrames

CUTOFF_NATS = 4.5
"""Gaussians this far below their codebook's best are skipped, which trades exactness for time."""
FLOOR_NATS = 11.0
"""No stream scores further below the best Gaussian. Less forgives more, and tells less apart."""

SPEECH_GAIN_NATS = 3.0
"""A frame of a real word beats the noise models by more than this; one of a false word by less."""
CONFIDENCE_NATS = 3.0
"""How far a word's confidence moves that bar."""
STATE_FRAMES = 8
LINGERING_NATS = 1.0
"""Speech moves on, so a frame that stays in one state for longer counts this much against it."""
LEARNING_CONFIDENCE = 0.5
"""Less certain words are too often wrong to learn the voice from."""


class SphinxScorer(Scorer):
    tells_noise = True

    def __init__(self, front_end: MfccSettings, model: PackedModel) -> None:
        self.frame_samples = front_end.shift_samples
        self._framer, self._mfcc = front_end.framer(), Mfcc(front_end)
        self._dither, self._deltas = Dither(), Deltas(front_end.cepstra)
        variance = model.mixtures["spread"][1, : front_end.cepstra]
        self._mean = CepstralMean(model.mixtures["speech_mean"], variance)
        self._speaker = self._mean.changes
        self._samples_to_dither = 0
        self._recent = RecentFrames(model.hmms)
        floor = (
            FLOOR_NATS * 3 / model.mixtures["gaussians"].shape[1]
        )  # one stream may hold all three
        self._senones = SenoneScorer(model.mixtures, CUTOFF_NATS, floor)
        self._no_scores = self._senones(np.empty((0, model.dimensions), np.float32))
        self._vtln = Vtln(front_end, self._senones, model.mixtures["column"])
        self._fmllr = OnlineFmllr(model.mixtures)

    def begin(self) -> None:
        self._recent.clear()
        self._mean.begin()

    def push(self, samples: Samples) -> Floats:
        features = self._deltas.push(self._mfcc(self._framer.push(self._fill_silence(samples))))
        return self._score(self._mean.push(features))

    def flush(self) -> Floats:
        features = self._deltas.push(self._mfcc(self._framer.flush()))
        features = np.concatenate((features, self._deltas.flush()))
        return self._score(self._mean.push(features, last=True))

    def review(self, symbols: Sequence[int], start: int, end: int, confidence: float) -> float:
        word = self._recent.align(symbols, start, end)
        if word is None:
            return 0.0
        moving = np.arange(len(word.states)) - word.states.searchsorted(word.states) < STATE_FRAMES
        needed = SPEECH_GAIN_NATS - CONFIDENCE_NATS * (confidence - 0.5)
        evidence = float(np.where(moving, word.gain - needed, -LINGERING_NATS).sum())
        if evidence > 0 and confidence >= LEARNING_CONFIDENCE:
            self._fmllr.learn(word)
        return evidence

    def discard(self) -> None:
        self._recent.clear()
        self._mean.discard()
        if self._mean.is_fresh:
            self._vtln.forget()

    def _fill_silence(self, samples: Samples) -> Samples:
        """Dither blurs clean speech a little, so it is used only around digital silence."""
        if np.count_nonzero(abs(samples[1:] - samples[:-1]) < 1e-6) > len(samples) // 4:
            self._samples_to_dither = SAMPLE_RATE
        self._samples_to_dither -= len(samples)
        dithered = self._dither(samples)
        return dithered if self._samples_to_dither > 0 else samples

    def _score(self, features: Floats) -> Floats:
        if not len(features):
            return self._no_scores
        if self._speaker != self._mean.changes:
            self._speaker = self._mean.changes
            self._vtln.forget()
            self._fmllr.forget()
        features = self._vtln.apply(features)
        scores = self._senones(self._fmllr.apply(features))
        self._recent.add(features, scores)
        return scores


def whole_features(front_end: MfccSettings, samples: Samples) -> Floats:
    """The features of a whole recording, less its own cepstral mean: [frame, dimension]."""
    framer, mfcc, deltas = front_end.framer(), Mfcc(front_end), Deltas(front_end.cepstra)
    cepstra = mfcc(np.concatenate((framer.push(samples), framer.flush())))
    if (audible := cepstra[:, 0] >= 0).any():
        cepstra -= cepstra[audible].mean(axis=0)
    return np.concatenate((deltas.push(cepstra), deltas.flush()))
