"""The one interface behind which every acoustic model hides."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from streamrec.audio.arrays import Floats, Ints, Samples

NO_SCORES = np.empty((0, 0), np.float32)

Span = tuple[int, int]
"""From one sample to before another."""
SegmentScorer = Callable[[Samples, Span, Samples], Floats]
"""Scores a segment that has ended, given where in it the voice is, and the noise before it."""


class Scorer(ABC):
    """Turns one stream's segments of speech into log-likelihoods, [frame, unit].

    Frame 0 starts at the first sample after `begin`. A scorer may hold frames back for as long as
    it needs. Neither it nor its caller changes an array once it has been handed over.
    """

    frame_samples: int
    """Samples from one frame to the next."""
    adapts = False
    """Whether `look_back` and `adapt` do anything, so that it is worth aligning words."""
    max_frames: int | None = None
    """Whoever sets this calls `more` until it gives nothing, and may then be given a burst of
    frames in pieces of this size. A frame of the built-in model takes 22 kB."""

    @abstractmethod
    def begin(self) -> None:
        """A segment of speech starts. What was learnt of the voice and the room is kept."""

    @abstractmethod
    def push(self, samples: Samples) -> Floats:
        """The frames that are ready once `samples` have been heard."""

    @abstractmethod
    def flush(self) -> Floats:
        """The segment has ended: all frames that were held back."""

    def whole(self, samples: Samples) -> Floats:
        """One segment from start to end."""
        self.begin()
        blocks = [self.push(samples), self.flush()]
        return np.concatenate([block for block in blocks if len(block)] or blocks[:1])

    def pause(self) -> Floats:
        """Speech seems to have stopped, though it may go on: frames that should wait no longer."""
        return NO_SCORES

    def more(self) -> Floats:
        """Further frames that are ready, past `max_frames`."""
        return NO_SCORES

    def look_back(self, start: int, end: int, units: Ints) -> Floats | None:
        """The scores of a few units in recent frames, once more. None if they are too far back."""
        return None

    def adapt(self, start: int, units: Ints, confidence: float) -> None:  # noqa: B027
        """The frames from `start` on were a word, and each came from one of `units`."""

    @property
    def is_settled(self) -> bool:
        """Whether it knows the voice so well that it can do with fewer words."""
        return False

    def expect_non_speech(self) -> None:  # noqa: B027
        """Warn the scorer, before any sound, that it will get music and noise with no `discard`."""

    def discard(self) -> None:  # noqa: B027
        """The segment that just ended held no word: unlearn what it seemed to show."""
