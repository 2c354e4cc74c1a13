"""When two rooms hear the same command, the later event is replaced by a `duplicate`."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import msgspec

from streamrec.events import Duplicate, Event, Intent, Status, Wake, decode, encode

_REMEMBERED_COMMANDS = 20_000
"""How many commands are remembered. More finds duplicates among events that are fetched later."""


@dataclass
class Relinking:
    """Keeps one run's `prev` and `latest` fields correct when some of its events are replaced."""

    replaced: dict[str, tuple[int, int | None]] = field(default_factory=dict)
    """For each type, the `seq` that was last replaced, and the `seq` to point to instead."""
    last_duplicate: int | None = None


class Deduplicator:
    def __init__(self, window_seconds: float) -> None:
        self.window_seconds = window_seconds
        self._firsts: dict[Hashable, tuple[float, Event]] = {}

    def deduplicate(
        self, event: Event, body: bytes, relinking: Relinking, arrived: float | None
    ) -> tuple[Event, bytes]:
        """Return the event and the JSON to send in place of these.

        `arrived` is the event's monotonic time of arrival, or None if it was fetched by replay.
        """
        if relinking.replaced and (changes := _relinked(event, relinking)):
            # The JSON is edited, because it may have fields from a later release.
            body = msgspec.json.encode(msgspec.json.decode(body) | changes)
            event = decode(body)
        if not (isinstance(event, Intent | Wake) and (first := self._first(event, arrived))):
            return event, body
        common = {name: getattr(event, name) for name in Event.__struct_fields__}
        duplicate = Duplicate(**common, of=event.type, text=event.text, first_room=first.room)
        duplicate.prev, relinking.last_duplicate = relinking.last_duplicate, event.seq
        relinking.replaced[event.type] = event.seq, event.prev
        return duplicate, encode(duplicate)

    def _first(self, event: Intent | Wake, arrived: float | None) -> Event | None:
        """Return the same command from another run within the window, or else remember this one."""
        if not (window := self.window_seconds):
            return None
        command: Hashable = event.text.casefold()
        if isinstance(event, Intent):
            command = event.name, frozenset(event.slots.items())
        # Both clocks are tried: the rooms' may disagree, and fetched events have no arrival time.
        moments = {"sent": event.time} | ({} if arrived is None else {"arrived": arrived})
        for clock, moment in moments.items():
            for step in (-1, 0, 1):
                key = command, clock, moment // window + step
                then, first = self._firsts.get(key, (0, event))
                if first.run != event.run and abs(moment - then) <= window:
                    return first
        for clock, moment in moments.items():
            self._firsts[command, clock, moment // window] = moment, event
        while len(self._firsts) > _REMEMBERED_COMMANDS:
            del self._firsts[next(iter(self._firsts))]
        return None


def _relinked(event: Event, relinking: Relinking) -> dict[str, Any]:
    if isinstance(event, Status):
        latest = {kind: _relinked_seq(kind, seq, relinking) for kind, seq in event.latest.items()}
        return {"latest": {kind: seq for kind, seq in latest.items() if seq is not None}}
    prev = _relinked_seq(event.type, event.prev, relinking)
    return {} if prev == event.prev else {"prev": prev}


def _relinked_seq(kind: str, seq: int | None, relinking: Relinking) -> int | None:
    replaced, earlier = relinking.replaced.get(kind, (None, None))
    return earlier if seq == replaced else seq
