"""The interface between a stream and whatever makes sense of its speech."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal, NamedTuple

from streamrec.events import Event
from streamrec.listening.context import Context
from streamrec.listening.steps import Step


class Listener(ABC):
    """Turns the steps of one stream into events. The stream fills in each event's `at`."""

    endpointing: Literal["shared", "own", "none"] = "shared"
    """Where its segments end. A listener that uses `holds_open` needs segments of its `own`, or it
    would change what the others hear. With `none`, all the sound is one segment."""

    @abstractmethod
    def attach(self, context: Context) -> None:
        """Called each time that the listener is added to a stream, before its first step."""

    @abstractmethod
    def accept(self, step: Step) -> list[Event]:
        """The events that this step gives. A listener ignores the steps that it has no use for."""

    @property
    def holds_open(self) -> bool:
        """Whether the segment must go on, though the word detector hears no more speech."""
        return False


NewListener = Callable[[], Listener]
"""Makes a listener for one stream, from parts that are loaded already."""


class Heard(NamedTuple):
    """An event, with the listener that gave it."""

    listener: Listener
    event: Event
