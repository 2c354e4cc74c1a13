"""Scores live sound with a model from `train`."""

import numpy as np

from streamrec.acoustic.scorer import Scorer
from streamrec.acoustic.trained.garbage import GarbageModel
from streamrec.arrays import Floats, Samples
from streamrec.features.front_end import SHIFT_SAMPLES, Analyser, FeatureSettings, Finisher
from streamrec.hmm.emissions import Emissions


class TrainedScorer(Scorer):
    frame_samples = SHIFT_SAMPLES

    def __init__(
        self, features: FeatureSettings, emissions: Emissions, garbage: GarbageModel | None = None
    ) -> None:
        self._analyser, self._finisher = Analyser(features), Finisher(features)
        self._emissions, self._garbage = emissions, garbage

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
        if self._garbage:
            self._garbage.rescore(scores)
        return scores
