"""What the daemon listens to."""

from typing import NamedTuple, Protocol

from streamrec.audio.arrays import Samples


class Loss(NamedTuple):
    """Sound that is missing at this point of the stream."""

    samples: int
    reason: str


class Source(Protocol):
    name: str
    description: str
    live: bool
    """Whether sound is lost if it is not read in time."""
    flowing: bool
    problem: str
    """Why sound is not flowing. It is empty while the reason is unknown."""

    @property
    def backlog(self) -> float:
        """The seconds of live sound that wait to be read."""

    @property
    def lag(self) -> float:
        """How many seconds ago the live sound that is read next was recorded."""

    def read(self, timeout: float) -> Samples | Loss | None:
        """Return what comes next, or None after the timeout. Raise EOFError at the end."""

    def acquire(self) -> None:
        """Start, or start again."""

    def stand_by(self) -> None:
        """While released, get ready to start without delay. The device stays closed."""

    def release(self) -> None:
        """Close the device. What it has recorded so far can still be read."""
