"""The interface between the detector's gate and whatever makes sense of speech."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import TypeVar

from streamrec.audio.arrays import Samples
from streamrec.events import Event

T = TypeVar("T")


@dataclass(frozen=True)
class Background:
    """Where a listener's long computations run: at once, unless its owner lends an executor."""

    executor: Executor | None = None
    may_lag: bool = False
    """Whether to hear on while a result is late. The events then depend on the machine's speed."""

    def submit(self, work: Callable[..., T], *arguments: object) -> Future[T]:
        if self.executor:
            return self.executor.submit(work, *arguments)
        (future := Future[T]()).set_result(work(*arguments))
        return future


class Listener(ABC):
    """Hears the segments of one stream: `begin`, then `accept_audio` many times, then `end`.

    The gate cuts the samples into the same blocks however they arrived, and fills in each
    event's `at`.
    """

    @abstractmethod
    def begin(self, position: int) -> list[Event]:
        """A segment starts at this sample of the stream, a little before the speech itself."""

    @abstractmethod
    def accept_audio(self, samples: Samples) -> list[Event]: ...

    @abstractmethod
    def end(self) -> list[Event]: ...

    @abstractmethod
    def narrow(self, effort: float) -> None:
        """Scale the beam by `effort`, at most 1, to keep up on a busy machine."""

    @property
    def holds_open(self) -> bool:
        """Whether the segment must go on, though the word detector hears no more speech."""
        return False

    def set_executor(self, background: Background) -> None:  # noqa: B027
        """From now on."""

    def pause(self) -> list[Event]:
        """Speech seems to have stopped, though the segment may still go on."""
        return []

    def finish(self) -> list[Event]:
        """The audio has ended or was lost: decide what is still pending."""
        return []

    def wait_again(self, position: int) -> list[Event]:
        """The sound up to this sample was ignored, and counts towards no time-out."""
        return self.finish()

    def stay_awake(self, position: int) -> None:  # noqa: B027
        """An answer is expected from this sample on, with no wake phrase before it."""

    def accept_silence(self, samples: Samples, end: int) -> None:  # noqa: B027
        """Sound outside a segment, up to that sample. The next may begin within it."""

    def idle(self, position: int) -> list[Event]:
        """The stream has reached this sample in silence. Time-outs belong here."""
        self.rest(position)
        return []

    def rest(self, position: int) -> None:  # noqa: B027
        """Nothing was heard up to this sample, so memory that is of no more use may go."""
