"""Learns an fMLLR transform for the speaker from committed words."""

import numpy as np

from streamrec.audio.arrays import Doubles, Floats, Ints
from streamrec.audio.recent import Recent
from streamrec.files.cache import Arrays
from streamrec.models.sphinx.adaptation.fmllr import FmllrStatistics, as_matrix
from streamrec.models.sphinx.adaptation.occupancy import Occupancy

PRIOR_FRAMES = 700
"""The weight of "no transform". Less learns sooner, and lets one misheard word change the next."""
MEMORY_FRAMES = 6000
"""Older speech fades from the statistics. Less follows a tiring voice, and is less steady."""
UPDATE_FRAMES = 50
"""Speech between two updates, at first. It grows to four times this as the voice settles.
Less learns sooner, and costs CPU."""
LETTING_GO_NATS = 40.0
"""The transform is dropped once recent words fit this much better without it. Less lets go of
a speaker who has left sooner, and of one who has not by mistake."""
MIN_CONFIDENCE = 0.5
"""Less certain words are too often wrong to learn from. Higher learns from fewer."""
RECENT_FRAMES = 200
"""A word that starts further back is not aligned."""


class OnlineFmllr:
    _heard: FmllrStatistics
    _transform: Doubles
    _loss: float

    def __init__(self, packed: Arrays) -> None:
        self._occupancy = Occupancy(packed)
        within, total = packed["spread"].reshape(2, 3, -1)
        self._width = within.shape[1]
        self._prior = FmllrStatistics.of_model(within, total) * PRIOR_FRAMES
        self._lessons: list[Floats] = []
        self._features = Recent(RECENT_FRAMES)
        self.forget()

    @property
    def frames(self) -> float:
        """That the transform rests on."""
        return self._heard.frames

    def begin(self) -> None:
        """Frames count from 0 again."""
        self._features.restart()

    def apply(self, features: Floats) -> Floats:
        self._features.add(features)
        return features @ self._matrix + self._offset

    def learn(self, start: int, units: Ints, confidence: float) -> None:
        if confidence < MIN_CONFIDENCE or start < self._features.start:
            return
        features = self._features.between(start, start + len(units))
        expected = self._occupancy(features @ self._matrix + self._offset, units)
        self._lessons.append(np.concatenate((features[None], expected)))
        due = min(UPDATE_FRAMES + self._heard.frames / 8, 4 * UPDATE_FRAMES)
        if sum(lesson.shape[1] for lesson in self._lessons) >= due:
            self._update()

    def _update(self) -> None:
        features, precision, pull = np.concatenate(self._lessons, axis=1)
        self._lessons.clear()
        new = FmllrStatistics.of(features, precision, pull, self._width)
        gain = new.log_likelihood(self._transform) - new.log_likelihood(new.identity())
        self._loss = max(0.0, self._loss - gain)
        if self._loss > LETTING_GO_NATS:
            self.forget()
        self._heard = self._heard * np.exp(-new.frames / MEMORY_FRAMES) + new
        self._transform = (self._heard + self._prior).improve(self._transform)
        self._matrix, self._offset = as_matrix(self._transform)

    def forget(self) -> None:
        self._lessons.clear()
        self._heard = self._prior * 0
        self._transform = self._prior.identity()
        self._matrix, self._offset = as_matrix(self._transform)
        self._loss = 0.0
