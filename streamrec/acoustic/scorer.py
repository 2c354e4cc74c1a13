"""The one interface behind which every acoustic model hides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from streamrec.arrays import Floats, Samples


class Scorer(ABC):
    """Turns one stream's segments of speech into log-likelihoods, [frame, unit].

    Frame 0 starts at the first sample after `begin`. A scorer may hold frames back for as long as
    it needs. What it returns is valid until its next call.
    """

    frame_samples: int
    """Samples from one frame to the next."""
    tells_noise = False
    """Whether `review` may find a word to be noise."""

    @abstractmethod
    def begin(self) -> None:
        """A segment of speech starts. What was learnt of the voice and the room is kept."""

    @abstractmethod
    def push(self, samples: Samples) -> Floats:
        """The frames that are ready once `samples` have been heard."""

    @abstractmethod
    def flush(self) -> Floats:
        """The segment has ended: all frames that were held back."""

    def pause(self) -> Floats | None:
        """Speech seems to have stopped, though it may go on: frames that should wait no longer."""
        return None

    def review(self, symbols: Sequence[int], start: int, end: int, confidence: float) -> float:
        """A word with these symbols was committed for the frames from `start` up to `end`.

        Learn from it, and return the evidence in nats that it was speech and not some noise.
        """
        return math.inf

    def discard(self) -> None:  # noqa: B027
        """The segment that just ended held no word: unlearn what it seemed to show."""
