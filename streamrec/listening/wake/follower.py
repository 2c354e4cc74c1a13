"""A listener that sleeps, and hears a stream only while it is awake."""

from streamrec.audio.recent import Recent
from streamrec.events import Event
from streamrec.listening.context import Context
from streamrec.listening.listener import Listener
from streamrec.listening.steps import Audio, Flush, Pause, SegmentEnd, SegmentStart, Silence, Step


class Follower:
    """Stands between a wake controller and the listener that follows its phrases, if any does.

    That listener's segments start where a phrase ends, and it must not look back into the phrase.
    So it has a context of its own, whose sound is views of just the blocks that it was given.
    """

    def __init__(self, listener: Listener | None) -> None:
        self.listener, self._sound = listener, Recent(0)
        self.is_awake = self.in_segment = False

    def attach(self, context: Context) -> None:
        if self.listener:
            self.listener.attach(Context(self._sound, context.budget))

    @property
    def holds_open(self) -> bool:
        return bool(self.listener and self.in_segment and self.listener.holds_open)

    def wake(self) -> bool:
        """Whether there is a listener to wake."""
        self.is_awake = self.listener is not None
        return self.is_awake

    def sleep(self) -> list[Event]:
        """The listener's last events."""
        events = self.accept(SegmentEnd()) + self.accept(Flush(self._sound.end))
        self.is_awake = False
        return events

    def accept(self, step: Step) -> list[Event]:
        """A sleeping listener is told only of silence, in which it may free its memory."""
        if not self.listener or not (self.is_awake or isinstance(step, Silence)):
            return []
        sound = self._sound
        match step:
            case Silence(samples, end) | Audio(samples, end) if self.is_awake:
                if not sound.start <= end - len(samples) <= sound.end:
                    sound.restart(end - len(samples))
                sound.add(samples[len(samples) - (end - sound.end) :])
            case SegmentStart(position):
                self.in_segment = True
                if not sound.start < position <= sound.end:
                    sound.restart(position)
            case Pause() | SegmentEnd() if not self.in_segment:
                return []
            case SegmentEnd():
                self.in_segment = False
        return self.listener.accept(step)
