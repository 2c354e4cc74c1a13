"""Everything that streamrec tells its subscribers. Fields may be added, but never changed."""

import os
import time
from functools import cache
from typing import Any, ClassVar, Literal, Union

import msgspec

State = Literal["starting", "listening", "muted", "no_audio", "stopping"]
SlotValue = str | int | float | bool


class Event(msgspec.Struct, kw_only=True, tag_field="type"):
    """The recognizer fills in `at`; whoever sends the event fills in the rest."""

    transient: ClassVar[bool] = False
    """Whether the next event of this type replaces it, so it is neither stored nor sent again."""

    v: int = 1
    run: str = ""
    seq: int = 0
    prev: int | None = None
    source: str = ""
    room: str = ""
    time: float = 0.0
    at: float = 0.0

    def __post_init__(self) -> None:
        if getattr(self, "written", None) == "":  # An earlier release's events lack it too.
            self.written = self.text  # type: ignore[attr-defined]

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)


class SpeechStart(Event, kw_only=True, tag="speech.start"):
    """The detector hears speech."""

    start: float
    text: str = ""
    """This is always empty. It lets a client read `text` of every event that dictation gives."""


class SpeechEnd(Event, kw_only=True, tag="speech.end"):
    """The detector no longer hears speech."""

    start: float
    end: float
    text: str = ""


class Partial(Event, kw_only=True, tag="partial"):
    """The best guess after the last committed word. It may be revised."""

    transient = True

    text: str
    written: str = ""
    """The text as people write it, with capitals and marks where the model gives them."""


class Word(Event, kw_only=True, tag="word"):
    """A committed word. It is never taken back."""

    text: str
    start: float
    end: float
    confidence: float
    written: str = ""
    """The text as people write it, with capitals and marks where the model gives them."""


class Alternative(msgspec.Struct):
    """Another reading of an utterance."""

    text: str
    confidence: float


class Utterance(Event, kw_only=True, tag="utterance"):
    """The words of one segment of speech, joined, with the next best readings."""

    text: str
    start: float
    end: float
    confidence: float
    alternatives: list[Alternative] = []
    written: str = ""
    """The text as people write it, with capitals and marks where the model gives them."""
    language: str = ""
    """The code of the language that was used."""


class Entity(msgspec.Struct, frozen=True, omit_defaults=True):
    """A filled tag of a grammar, with the words that were said for it."""

    name: str
    value: SlotValue
    text: str
    text_range: tuple[int, int] | None = None
    """Where its words start and end in the intent's `text`, in characters."""
    written_range: tuple[int, int] | None = None
    """Where its value starts and ends in the intent's `written`."""
    source: str = ""
    """The slot list that the value comes from."""
    kind: str = ""
    unit: str = ""


class Intent(Event, kw_only=True, tag="intent"):
    """A sentence of the grammar was accepted."""

    name: str
    text: str
    slots: dict[str, SlotValue]
    confidence: float
    start: float
    end: float
    written: str = ""
    """The sentence in the grammar's spelling, with its substitutions and numbers."""
    entities: list[Entity] = []
    """Every filled tag in order, including those that are repeated."""


class Rejected(Event, kw_only=True, tag="rejected"):
    """Speech was not a sentence of the grammar."""

    start: float
    end: float
    reason: str
    nearest: str = ""
    """The sentence that was nearly heard, if there was one."""
    confidence: float = 0.0
    """The confidence in that sentence."""
    detail: str = ""
    """Why it was refused, for people to read."""


class Wake(Event, kw_only=True, tag="wake"):
    """A wake phrase was heard."""

    text: str
    start: float
    end: float
    confidence: float


class Almost(Event, kw_only=True, tag="almost"):
    """A wake phrase was nearly heard, and refused."""

    nearest: str
    start: float
    end: float
    confidence: float
    detail: str
    """Why it was refused, for people to read."""


class Asleep(Event, kw_only=True, tag="asleep"):
    """Listening after a wake phrase has ended."""

    reason: Literal["done", "timeout", "too long"]


class Status(Event, kw_only=True, tag="status"):
    """What the daemon is doing."""

    transient = True

    state: State
    detail: str = ""
    level_db: float | None = None
    load: float = 0.0
    backlog: float = 0.0
    effort: float = 1.0
    latest: dict[str, int] = {}
    rooms: int | None = None
    dictating: bool = False
    """Whether words are being typed."""
    failed_plugins: dict[str, str] = {}
    """Each plugin that has ended and does not yet run steadily again, with the reason."""


class Gap(Event, kw_only=True, tag="gap"):
    """Audio was lost."""

    start: float
    end: float
    reason: str


class Duplicate(Event, kw_only=True, tag="duplicate"):
    """A hub sends this in place of an intent or a wake phrase that another room heard first."""

    of: str
    text: str
    first_room: str


class Phone(Event, kw_only=True, tag="phone"):
    """A phone of an aligned word."""

    text: str
    start: float
    end: float


class Unaligned(Event, kw_only=True, tag="unaligned"):
    """A passage of the text that was not found in the recording."""

    text: str


_ADDED_FIELDS: dict[type[Event], tuple[str, ...]] = {
    Partial: ("written",),
    Word: ("written",),
    Utterance: ("written", "language"),
    Intent: ("written", "entities"),
    Status: ("dictating", "failed_plugins"),
    Rejected: ("nearest", "confidence", "detail"),
}
"""Events that an earlier release sent or stored lack these."""

TYPES: dict[str, type[Event]] = {
    str(kind.__struct_config__.tag): kind for kind in Event.__subclasses__()
}


class Stamper:
    """Numbers the events of one run."""

    def __init__(self, room: str = "") -> None:
        self.room = room
        self.run = os.urandom(4).hex()
        self.latest: dict[str, int] = {}
        """The last `seq` of each type."""
        self._seq = 0

    def stamp(self, event: Event, source: str) -> Event:
        """Fill in the sender's fields, in place."""
        self._seq += 1
        event.run, event.seq, event.prev = self.run, self._seq, self.latest.get(event.type)
        # A file's name need not be valid UTF-8, but JSON must be.
        event.source = source.encode(errors="replace").decode()
        event.room = self.room
        event.time = round(time.time(), 3)
        self.latest[event.type] = self._seq
        return event


def encode(event: Event) -> bytes:
    """One line of UTF-8 JSON, without its line end."""
    return msgspec.json.encode(event)


def decode(body: bytes | str) -> Event:
    """The inverse of `encode`. Ignores unknown fields; raises ValueError on anything else."""
    try:
        return _decoder().decode(body)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(f"not an event: {error}") from None


def schema() -> dict[str, Any]:
    """A JSON Schema of all events. Fields may be added, so it allows those it does not know."""
    generated = msgspec.json.schema(Union[*TYPES.values()])
    for kind in TYPES.values():
        # msgspec tells what a reader may leave out, but a sender leaves out nothing.
        fields = [
            name for name in kind.__struct_fields__ if name not in _ADDED_FIELDS.get(kind, ())
        ]
        generated["$defs"][kind.__name__]["required"] = ["type", *fields]
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, "title": "A streamrec event", **generated}


@cache
def _decoder() -> msgspec.json.Decoder[Event]:
    return msgspec.json.Decoder(Union[*TYPES.values()])
