"""Learns the speaker's voice from committed words, and lets go when the speaker changes."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from streamrec.acoustic.fmllr import Statistics, as_matrix
from streamrec.acoustic.hmms import FIRST, LAST
from streamrec.acoustic.occupancy import Occupancy, best_states
from streamrec.acoustic.sphinx.folder import PackedModel
from streamrec.arrays import Floats

PRIOR_FRAMES = 700
"""The weight of "no transform". More is steadier, and slower to learn."""
MEMORY_FRAMES = 6000
UPDATE_FRAMES = 50
"""Speech between two updates, at first. It grows to four times this as the voice settles."""
MIN_CONFIDENCE = 0.0
LETTING_GO_NATS = 40.0
"""The transform is dropped once recent words fit this much better without it."""
RECENT_FRAMES = 220
"""How far back a committed word can still be learnt from."""
TIE = 0.0


class Voice:
    def __init__(self, model: PackedModel) -> None:
        self._hmms, self._occupancy = model.hmms, Occupancy(model.mixtures)
        self._width = model.dimensions // 3
        within, total = model.mixtures["spread"].reshape(2, 3, -1)
        self._prior = Statistics.of_model(within, total) * PRIOR_FRAMES
        self._recent: deque[tuple[int, Floats, Floats, Floats]] = deque()
        self._lessons: list[Floats] = []
        self._frame = 0
        self._last_word = (-1, self._hmms.silence)
        self.forget()

    def forget(self) -> None:
        self._heard = self._prior * 0
        self._transform = self._prior.identity()
        self._matrix, self._offset = as_matrix(self._transform)
        self._loss = 0.0

    def begin(self) -> None:
        self._recent.clear()
        self._frame, self._last_word = 0, (-1, self._hmms.silence)

    def apply(self, features: Floats) -> Floats:
        return features @ self._matrix + self._offset

    def remember(self, features: Floats, adapted: Floats, scores: Floats) -> None:
        self._recent.append((self._frame, features, adapted, scores))
        self._frame += len(features)
        while len(self._recent) > 1 and self._recent[1][0] < self._frame - RECENT_FRAMES:
            self._recent.popleft()

    def learn(self, symbols: Sequence[int], start: int, end: int, confidence: float) -> None:
        last_end, last_symbol = self._last_word
        self._last_word = end, symbols[-1]
        columns = self._chain(symbols, last_symbol if last_end == start else self._hmms.silence)
        blocks = [each for each in self._recent if start - len(each[1]) < each[0] < end]
        if confidence < MIN_CONFIDENCE or not blocks or blocks[0][0] > start:
            return
        word = slice(start - blocks[0][0], end - blocks[0][0])
        scores = np.concatenate([each[3][:, columns] for each in blocks])[word]
        if len(scores) < len(columns):
            return
        features, adapted = (np.concatenate([each[i] for each in blocks])[word] for i in (1, 2))
        expected = self._occupancy(adapted, columns[best_states(scores)])
        self._lessons.append(np.concatenate((features[None], expected)))
        due = min(UPDATE_FRAMES + self._heard.frames / 8, 4 * UPDATE_FRAMES)
        if sum(lesson.shape[1] for lesson in self._lessons) >= due:
            self._update()

    def _chain(self, symbols: Sequence[int], left: int) -> np.typing.NDArray[np.int32]:
        """The word's senones. The next word is not known yet, so silence stands in for it."""
        classes = self._hmms.context_class[[left, *symbols, self._hmms.silence]]
        places = [0] * len(symbols)
        places[0] += FIRST
        places[-1] += LAST
        return self._hmms.units[
            self._hmms.hmm_of[places, symbols, classes[:-2], classes[2:]]
        ].ravel()

    def _update(self) -> None:
        features, precision, pull = np.concatenate(self._lessons, axis=1)
        self._lessons.clear()
        new = Statistics.of(features, precision, pull, self._width)
        gain = new.log_likelihood(self._transform) - new.log_likelihood(new.identity())
        self._loss = max(0.0, self._loss - gain)
        if self._loss > LETTING_GO_NATS:
            self.forget()
        if TIE:
            q, k = new.quadratic.copy(), new.linear.copy()
            q[:, :, :-1, :-1] += TIE * (q[:, :, :-1, :-1].sum(0) - q[:, :, :-1, :-1])
            k[:, :, :-1] += TIE * (k[:, :, :-1].sum(0) - k[:, :, :-1])
            new = Statistics(new.frames * (1 + 2 * TIE), q, k)
        self._heard = self._heard * np.exp(-new.frames / MEMORY_FRAMES) + new
        self._transform = (self._heard + self._prior).improve(self._transform)
        self._matrix, self._offset = as_matrix(self._transform)
