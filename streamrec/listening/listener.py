"""The interface between the detector's gate and whatever makes sense of speech."""

from abc import ABC, abstractmethod

from streamrec.arrays import Samples
from streamrec.events import Event


class Listener(ABC):
    """Hears the segments of speech of one stream: `begin`, then `hear` many times, then `end`.

    The gate cuts the samples into the same blocks however they arrived, and fills in each
    event's `at`.
    """

    @abstractmethod
    def begin(self, position: int) -> list[Event]:
        """A segment starts at this sample of the stream, a little before the speech itself."""

    @abstractmethod
    def hear(self, samples: Samples) -> list[Event]: ...

    @abstractmethod
    def end(self) -> list[Event]: ...

    @abstractmethod
    def narrow(self, effort: float) -> None:
        """Scale the beam by `effort`, at most 1, to keep up on a busy machine."""

    def pause(self) -> list[Event]:
        """Speech seems to have stopped, though the segment may still go on."""
        return []

    def finish(self) -> list[Event]:
        """The audio has ended or was lost: decide what is still pending."""
        return []

    def idle(self, position: int) -> list[Event]:
        """The stream has reached this sample in silence. Time-outs belong here."""
        return []
