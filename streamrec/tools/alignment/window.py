"""The half minute of a recording that is being aligned. Nothing else of it is in memory."""

from collections.abc import Iterable, Iterator

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.listening.rejection.background import PhoneLoop
from streamrec.models.model import Model

SECONDS = 30.0
"""The length of the window. Each frame takes 20 kB with the built-in model."""
MAX_PUSH_SAMPLES = SAMPLE_RATE
HELD_SECONDS = 0.3
"""In a phone that lasts longer, garbage has no handicap, or a word would run on into music."""
SPEECH_MARGIN_NATS = 1.0
"""A frame counts as sound if the phone loop beats silence by this much."""


class Window:
    """Slides over a stream: `fill`, look at `scores`, then `drop` the frames that are settled."""

    def __init__(self, model: Model, blocks: Iterable[Samples], handicap: float) -> None:
        hmms, self._handicap = model.hmms, handicap
        self._scorer, self._loop = model.new_scorer(), PhoneLoop(model)
        self._scorer.expect_non_speech()
        self.frames_per_second = SAMPLE_RATE / self._scorer.frame_samples
        self.origin = 0
        """The frame of the stream at which the window starts."""
        self.is_last = False
        self._weight = np.float32(model.score_scale)
        self._units = int(hmms.units.max()) + 1
        self._silence_units = np.unique(hmms.units[hmms.hmm_of[:, hmms.silence]])
        self._memory = np.empty((self.frames(SECONDS), self._units + 1), np.float32)
        self._length, self._sound_before = 0, [0]
        self._is_sound = np.empty(0, bool)
        self._source = self._score(blocks)
        self._waiting: Floats = self._memory[:0]

    def __len__(self) -> int:
        return self._length

    @property
    def scores(self) -> Floats:
        """The scores as [frame, unit], with garbage as the last unit."""
        return self._memory[: self._length]

    def frames(self, seconds: float) -> int:
        return round(seconds * self.frames_per_second)

    def sound_seconds(self, start: int, end: int) -> float:
        """Return how many seconds of these frames hold something other than silence."""
        return (self._sound_before[end] - self._sound_before[start]) / self.frames_per_second

    def fill(self) -> bool:
        """Score frames until the window is full, and return whether it holds any."""
        kept = self._length
        while self._length < len(self._memory) and not self.is_last:
            if not len(self._waiting):
                following = next(self._source, None)
                self.is_last = following is None
                self._waiting = self._waiting if following is None else following
                continue
            part, self._waiting = np.split(self._waiting, [len(self._memory) - self._length])
            room = self._memory[self._length :][: len(part), :-1]
            np.multiply(part[:, : self._units], self._weight, out=room)
            self._length += len(part)
        self._add_garbage(self.scores[kept:])
        self._sound_before = [0, *self._is_sound.cumsum().tolist()]
        return self._length > 0

    def drop(self, frames: int) -> None:
        self._memory[: self._length - frames] = self.scores[frames:]
        self._is_sound = self._is_sound[frames:]
        self._length -= frames
        self.origin += frames

    def _add_garbage(self, new: Floats) -> None:
        loop, phones = self._loop(new)
        new[:, -1] = loop - self._handicap
        for phone in phones:
            if phone.end - phone.start > self.frames(HELD_SECONDS):
                new[phone.start : phone.end, -1] += self._handicap
        silence = new[:, self._silence_units].max(axis=1)
        self._is_sound = np.concatenate((self._is_sound, loop > silence + SPEECH_MARGIN_NATS))

    def _score(self, blocks: Iterable[Samples]) -> Iterator[Floats]:
        self._scorer.begin()
        for block in blocks:
            for start in range(0, len(block), MAX_PUSH_SAMPLES):
                yield self._scorer.push(block[start : start + MAX_PUSH_SAMPLES])
        yield self._scorer.flush()
