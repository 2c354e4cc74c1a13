"""Learns an fMLLR transform for the speaker from committed words."""

import numpy as np

from streamrec.audio.arrays import Doubles, Floats, Ints
from streamrec.audio.recent import Recent
from streamrec.files.cache import Arrays
from streamrec.models.sphinx.adaptation.fmllr import FmllrStatistics, as_matrix
from streamrec.models.sphinx.adaptation.occupancy import Occupancy

PRIOR_FRAMES = 700
"""The weight, in frames, of the identity transform. A smaller weight learns sooner, but lets one
misheard word change the next."""
MEMORY_FRAMES = 6000
"""The statistics fade with this time constant. A shorter one follows a changing voice better, but
is less steady."""
UPDATE_FRAMES = 50
"""At first, the transform is updated after this many frames of speech. The interval grows to four
times this as the voice settles. A shorter one learns sooner, but costs CPU."""
RESET_NATS = 40.0
"""The transform is reset once recent words fit this much better without it. A smaller value reacts
sooner to a new speaker, but also resets more often by mistake."""
MIN_CONFIDENCE = 0.5
"""Words with a lower confidence are too often wrong to learn from."""
RECENT_FRAMES = 200
"""The features of this many frames are kept. A word that starts further back is not learnt from."""


class OnlineFmllr:
    _statistics: FmllrStatistics
    _transform: Doubles
    _loss: float

    def __init__(self, packed: Arrays) -> None:
        self._occupancy = Occupancy(packed)
        within, total = packed["spread"].reshape(2, 3, -1)
        self._width = within.shape[1]
        self._prior = FmllrStatistics.of_model(within, total) * PRIOR_FRAMES
        self._pending: list[Floats] = []
        self._features = Recent(RECENT_FRAMES)
        self.forget()

    @property
    def frames(self) -> float:
        """The number of frames that the transform rests on."""
        return self._statistics.frames

    def begin(self) -> None:
        """Start a segment, so that frames count from 0 again."""
        self._features.restart()

    def apply(self, features: Floats) -> Floats:
        self._features.add(features)
        return features @ self._matrix + self._offset

    def learn(self, start: int, units: Ints, confidence: float) -> None:
        if confidence < MIN_CONFIDENCE or start < self._features.start:
            return
        features = self._features.between(start, start + len(units))
        expected = self._occupancy(features @ self._matrix + self._offset, units)
        self._pending.append(np.concatenate((features[None], expected)))
        due = min(UPDATE_FRAMES + self._statistics.frames / 8, 4 * UPDATE_FRAMES)
        if sum(word.shape[1] for word in self._pending) >= due:
            self._update()

    def _update(self) -> None:
        features, precision, scaled_mean = np.concatenate(self._pending, axis=1)
        self._pending.clear()
        new = FmllrStatistics.of(features, precision, scaled_mean, self._width)
        gain = new.log_likelihood(self._transform) - new.log_likelihood(new.identity())
        self._loss = max(0.0, self._loss - gain)
        if self._loss > RESET_NATS:
            self.forget()
        self._statistics = self._statistics * np.exp(-new.frames / MEMORY_FRAMES) + new
        self._transform = (self._statistics + self._prior).improve(self._transform)
        self._matrix, self._offset = as_matrix(self._transform)

    def forget(self) -> None:
        self._pending.clear()
        self._statistics = self._prior * 0
        self._transform = self._prior.identity()
        self._matrix, self._offset = as_matrix(self._transform)
        self._loss = 0.0
