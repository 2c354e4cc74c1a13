"""Scores live sound with a model from `train`."""

import numpy as np

from streamrec.acoustic.scorer import Scorer
from streamrec.arrays import Floats, Samples
from streamrec.features.chosen import SHIFT_SAMPLES, Analyser, FeatureSettings, Finisher
from streamrec.hmm.emissions import Emissions


class TrainedScorer(Scorer):
    """With a `handicap`, the last unit stands for any sound at all: in each frame it scores so many
    nats below the best unit. A word beats it only if its states fit well in their own order."""

    frame_samples = SHIFT_SAMPLES

    def __init__(
        self, features: FeatureSettings, emissions: Emissions, handicap: float | None = None
    ) -> None:
        self._analyser, self._finisher = Analyser(features), Finisher(features)
        self._emissions, self._handicap = emissions, handicap

    def begin(self) -> None:
        self._analyser.reset()
        self._finisher.flush()

    def push(self, samples: Samples) -> Floats:
        return self._score(self._finisher.push(self._analyser.push(samples)))

    def pause(self) -> Floats:
        return self._score(self._finisher.drain())

    def flush(self) -> Floats:
        return self._score(self._finisher.flush())

    def _score(self, frames: Floats) -> Floats:
        if not len(frames):
            return np.empty((0, len(self._emissions)), np.float32)
        scores = self._emissions.scores(frames)
        if self._handicap is not None:
            scores[:, -1] = scores.max(1) - self._handicap
        return scores
