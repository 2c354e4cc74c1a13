"""From samples to senone scores, for a Sphinx model."""

from collections.abc import Sequence

import numpy as np

from streamrec.acoustic.scorer import Scorer
from streamrec.acoustic.senones import SenoneScorer
from streamrec.acoustic.sphinx.folder import PackedModel
from streamrec.acoustic.voice import Voice
from streamrec.arrays import Floats, Samples
from streamrec.features.deltas import Deltas
from streamrec.features.filterbank import MfccSettings
from streamrec.features.mean import CepstralMean
from streamrec.features.mfcc import Mfcc

CUTOFF_NATS = 4.5
"""Gaussians this far below their codebook's best are skipped, which trades exactness for time."""
FLOOR_NATS = 11.0


class SphinxScorer(Scorer):
    def __init__(self, front_end: MfccSettings, model: PackedModel) -> None:
        self.frame_samples = front_end.shift_samples
        self._framer, self._mfcc = front_end.framer(), Mfcc(front_end)
        self._deltas, self._mean = (
            Deltas(front_end.cepstra),
            CepstralMean(model.mixtures["speech_mean"]),
        )
        self._voice = Voice(model)
        self._senones = SenoneScorer(model.mixtures, CUTOFF_NATS, FLOOR_NATS)

    def begin(self) -> None:
        self._voice.begin()

    def push(self, samples: Samples) -> Floats:
        features = self._deltas.push(self._mfcc(self._framer.push(samples)))
        return self._score(self._mean.push(features))

    def flush(self) -> Floats:
        features = self._deltas.push(self._mfcc(self._framer.flush()))
        features = np.concatenate((features, self._deltas.flush()))
        return self._score(self._mean.push(features, last=True))

    def learn(self, symbols: Sequence[int], start: int, end: int, confidence: float) -> None:
        self._voice.learn(symbols, start, end, confidence)

    def _score(self, features: Floats) -> Floats:
        adapted = self._voice.apply(features)
        scores = self._senones(adapted)
        if len(scores):
            self._voice.remember(features, adapted, scores)
        return scores


def whole_features(front_end: MfccSettings, samples: Samples) -> Floats:
    """The features of a whole recording, less its own cepstral mean: [frame, dimension]."""
    framer, mfcc, deltas = front_end.framer(), Mfcc(front_end), Deltas(front_end.cepstra)
    cepstra = mfcc(np.concatenate((framer.push(samples), framer.flush())))
    if (audible := cepstra[:, 0] >= 0).any():
        cepstra -= cepstra[audible].mean(axis=0)
    return np.concatenate((deltas.push(cepstra), deltas.flush()))
