"""The interface through which the search gets the scores of any acoustic model."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from streamrec.audio.arrays import Floats, Ints, Samples

NO_SCORES = np.empty((0, 0), np.float32)

Span = tuple[int, int]
"""The first sample of a stretch of sound, and the sample just after its end."""
SegmentScorer = Callable[[Samples, Span, Samples], Floats]
"""Scores a segment that has ended, given its samples, the voice's span and the noise before it."""


class Scorer(ABC):
    """Turns one stream's segments of speech into log-likelihoods, [frame, unit].

    Frame 0 starts at the first sample after `begin`. A scorer may hold frames back for as long as
    it needs. Neither it nor its caller changes an array once it has been handed over.
    """

    frame_samples: int
    """The number of samples from one frame to the next."""
    adapts = False
    """Whether `look_back` and `adapt` do anything, so that it is worth aligning words."""
    max_frames: int | None = None
    """If a caller sets this, a burst of frames may come in pieces of this size, and the caller must
    call `more` until it returns nothing. This saves memory: a frame of the built-in model takes 22
    kB."""

    @abstractmethod
    def begin(self) -> None:
        """Start a segment of speech. What was learnt about the voice and the room is kept."""

    @abstractmethod
    def push(self, samples: Samples) -> Floats:
        """Take more samples, and return the scores of the frames that are now ready."""

    @abstractmethod
    def flush(self) -> Floats:
        """End the segment, and return the scores of all frames that were held back."""

    def whole(self, samples: Samples) -> Floats:
        """Score one whole segment."""
        self.begin()
        blocks = [self.push(samples), self.flush()]
        return np.concatenate([block for block in blocks if len(block)] or blocks[:1])

    def pause(self) -> Floats:
        """Return the frames that should wait no longer, since speech has paused. It may go on."""
        return NO_SCORES

    def more(self) -> Floats:
        """Return the next piece of the frames that `max_frames` held back."""
        return NO_SCORES

    def look_back(self, start: int, end: int, units: Ints) -> Floats | None:
        """Score a few units in recent frames again. Return None if the frames are too far back."""
        return None

    def adapt(self, start: int, units: Ints, confidence: float) -> None:  # noqa: B027
        """Learn from a word that began at frame `start`. `units` gives the unit of each frame."""

    @property
    def is_settled(self) -> bool:
        """Whether the scorer knows the voice so well that it can learn from fewer of the words."""
        return False

    def expect_non_speech(self) -> None:  # noqa: B027
        """Warn the scorer, before any sound, that it will get music and noise with no `discard`."""

    def discard(self) -> None:  # noqa: B027
        """Forget what was learnt from the segment that just ended, because it held no word."""
