"""What a listener is told as the stream goes on.

    Silence … SegmentStart  Audio … [Pause  Audio …]  SegmentEnd  Silence … [Flush]

The steps are the same however the samples were cut into calls.
"""

from dataclasses import dataclass

from streamrec.audio.arrays import Samples


@dataclass(slots=True)
class Silence:
    """Sound outside a segment, up to the position `end`. Time-outs belong here."""

    samples: Samples
    end: int


@dataclass(slots=True)
class SegmentStart:
    """A segment starts a little before its speech, and so within sound that was `Silence`."""

    position: int


@dataclass(slots=True)
class Audio:
    """The next sound of the open segment, up to the position `end`."""

    samples: Samples
    end: int


@dataclass(slots=True)
class Pause:
    """The speech seems to have stopped, though the segment may still go on."""


@dataclass(slots=True)
class SegmentEnd:
    is_leaving: bool = False
    """Whether the segment ends only for this listener, which is being removed."""


@dataclass(slots=True)
class Flush:
    """The sound has ended or was lost, so whatever is pending must be decided."""

    position: int
    is_ignored: bool = False
    """Whether the sound up to `position` was ignored on purpose. A wake phrase then still holds,
    and that time counts towards no time-out."""


@dataclass(slots=True)
class AnswerExpected:
    """What is said from this position on needs no wake phrase before it."""

    position: int


Step = Silence | SegmentStart | Audio | Pause | SegmentEnd | Flush | AnswerExpected
