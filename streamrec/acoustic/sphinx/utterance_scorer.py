"""Scores for commands, which are short and of which no word is published before the last.

Dictation must score each frame at once, with what it has learnt so far. This scorer waits for the
whole command instead, and fits the cepstral mean and the vocal tract to that command alone, so
it does not matter who spoke before.
"""

from functools import cache

import numpy as np

from streamrec.acoustic.scorer import Scorer
from streamrec.acoustic.sphinx.folder import PackedModel
from streamrec.acoustic.sphinx.senones import SenoneScorer
from streamrec.arrays import Floats, Samples
from streamrec.features.deltas import Deltas
from streamrec.features.dither import Dither
from streamrec.features.filterbank import MfccSettings, cepstral_transform
from streamrec.features.mfcc import Mfcc

CUTOFF_NATS = 6.0
FLOOR_NATS = 16.0
"""Both are wider than in dictation, since no language model mends a near miss."""

FIRST_WAIT_FRAMES = 400
LATER_WAIT_FRAMES = 50
"""Sound that goes on is scored in these steps, so that a command in a noisy room still ends."""
MEMORY_FRAMES = 600

LEVEL_BELOW_PEAK = 20.0
"""Where the mean c0 of a sentence lies. A word's own mean depends on the silence around it."""
SPEECH_RANGE = 25.0
PRIOR_FRAMES = 60
"""The weight of the usual mean, without which one word would lose its vowel's colour."""
USUAL_MEAN = (0.0, 1.7, -2.7, 6.0, -4.5, 0.0, -6.0, -2.4, -1.7, 0.5, -0.2, -2.0, 0.5)
"""Of read speech, through the built-in model's front end."""

WARPS = (-0.04, -0.02, 0.0, 0.02, 0.04)
"""Of the mel scale's length, for longer and shorter vocal tracts."""
WARP_FRAMES = 40
"""The sample on which each warp is tried."""
MIN_WARP_FRAMES = 120
"""In less speech, a warp would only turn one vowel into another."""


class UtteranceScorer(Scorer):
    def __init__(self, front_end: MfccSettings, model: PackedModel) -> None:
        self.frame_samples = front_end.shift_samples
        self._framer, self._mfcc = front_end.framer(), Mfcc(front_end)
        self._width, self._deltas = front_end.cepstra, Deltas(front_end.cepstra)
        self._senones = SenoneScorer(model.mixtures, CUTOFF_NATS, FLOOR_NATS)
        self._units = np.flatnonzero(np.bincount(model.hmms.units.ravel()))
        self._target = model.mixtures["speech_mean"]
        self._usual = np.array(USUAL_MEAN) if front_end == MfccSettings() else None
        self._warps = [_warp(front_end, each) for each in WARPS]
        self._chosen = self._unwarped = self._warps[WARPS.index(0)]
        self._nothing = self._senones(np.empty((0, model.dimensions), np.float32))
        self.begin()

    def begin(self) -> None:
        self._waiting: list[Samples] = []
        self._due = FIRST_WAIT_FRAMES * self.frame_samples
        self._recent = np.empty((0, 3 * self._width), np.float32)
        self._dither, self._since_warp = Dither(), MEMORY_FRAMES

    def push(self, samples: Samples) -> Floats:
        self._waiting.append(samples.copy())
        self._due -= len(samples)
        return self._nothing if self._due > 0 else self._score(self._features())

    def flush(self) -> Floats:
        features = self._features()
        last = self._deltas.push(self._mfcc(self._framer.flush()))
        return self._score(np.concatenate((features, last, self._deltas.flush())))

    def _features(self) -> Floats:
        samples = np.concatenate([np.empty(0, np.float32), *self._waiting])
        self._waiting, self._due = [], LATER_WAIT_FRAMES * self.frame_samples
        return self._deltas.push(self._mfcc(self._framer.push(self._dither(samples))))

    def _score(self, features: Floats) -> Floats:
        if not len(features):
            return self._nothing
        self._recent = np.concatenate((self._recent, features))[-MEMORY_FRAMES:]
        levels = self._recent[:, 0]
        peak = np.sort(levels)[-1 - len(levels) // 20]
        speech = self._recent[levels > peak - SPEECH_RANGE]
        mean = self._mean(speech, peak)
        self._since_warp += len(features)
        if self._since_warp >= MEMORY_FRAMES:
            self._chosen, self._since_warp = self._best_warp(speech - mean), 0
        return self._senones((features - mean) @ self._chosen)

    def _mean(self, speech: Floats, peak: float) -> Floats:
        width = self._width
        mean = np.zeros(3 * width, np.float32)
        mean[:width] = (self._recent.mean(0)[:width] + speech.mean(0)[:width] - self._target) / 2
        if self._usual is not None:
            doubt = PRIOR_FRAMES / (PRIOR_FRAMES + len(self._recent))
            mean[:width] += doubt * (self._usual - mean[:width])
        mean[0] = peak - LEVEL_BELOW_PEAK
        return mean

    def _best_warp(self, speech: Floats) -> Floats:
        if len(speech) < MIN_WARP_FRAMES:
            return self._unwarped
        sample = speech[np.linspace(0, len(speech) - 1, WARP_FRAMES).astype(int)]
        fits = [
            self._senones(sample @ warp).take(self._units, 1).max(1).sum() for warp in self._warps
        ]
        return self._warps[int(np.argmax(fits))]


@cache
def _warp(front_end: MfccSettings, amount: float) -> Floats:
    """A matrix on features that moves the spectrum along the mel scale, most at its middle.

    It is made a rotation of the unscaled cepstra, so that no warp wins by shrinking them.
    """
    transform = cepstral_transform(front_end).astype(np.float64)
    scale = np.linalg.norm(transform, axis=1)
    basis, places = transform / scale[:, None], np.linspace(0, 1, front_end.filters)
    moved = places + amount * np.sqrt(np.sin(np.pi * places).clip(0))
    left, _, right = np.linalg.svd(
        np.array([np.interp(moved, places, row) for row in basis]) @ basis.T
    )
    return np.kron(np.eye(3), left @ right * scale / scale[:, None]).astype(np.float32)
