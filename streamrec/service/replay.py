"""Past events for subscribers that missed them, from any number of runs."""

import heapq
import math
import time
from collections import deque
from collections.abc import Iterator
from itertools import groupby, islice
from operator import attrgetter
from typing import NamedTuple, Protocol

import msgspec

from streamrec.events import TYPES
from streamrec.service.requests import Answer

PAGE_EVENTS = 500
MAX_RUNS = 1024


class Record(NamedTuple):
    """An event as it was sent."""

    run: str
    seq: int
    type: str
    time: float
    body: bytes


class Query(msgspec.Struct, omit_defaults=True):
    after: dict[str, int] = {}
    """For each of these runs, the events with a higher `seq`."""
    since: float | None = None
    """For all other runs, the events from this Unix time on."""
    types: frozenset[str] = frozenset()
    """Empty for all."""


class Store(Protocol):
    @property
    def kept_from(self) -> float:
        """Nothing is known of the time before this."""

    def runs(self) -> dict[str, float]:
        """Each run, with a time that none of its events is later than."""

    def records(
        self, run: str, after: int, since: float, types: frozenset[str]
    ) -> Iterator[Record]:
        """In the order of `seq`."""


class Memory:
    """The latest events of each run and type, so that chatter never pushes out a rare one."""

    def __init__(self, events_per_type: int) -> None:
        self.events_per_type = events_per_type
        self.kept_from = time.time()
        self.forgotten: dict[str, float] = {}
        """For each type, the time of the newest event that was pushed out."""
        self._runs: dict[str, dict[str, deque[Record]]] = {}

    def add(self, record: Record) -> None:
        run = self._runs[record.run] = self._runs.pop(record.run, {})  # the least active is first
        records = run.setdefault(record.type, deque())
        records.append(record)
        self._trim(records, self.events_per_type)
        if len(self._runs) > MAX_RUNS:
            for records in self._runs.pop(next(iter(self._runs))).values():
                self._trim(records, 0)

    def runs(self) -> dict[str, float]:
        return dict.fromkeys(self._runs, math.inf)

    def records(
        self, run: str, after: int, since: float, types: frozenset[str]
    ) -> Iterator[Record]:
        kept = (each for kind, each in self._runs.get(run, {}).items() if kind in types)
        wanted = ((r for r in each if r.seq > after and r.time >= since) for each in kept)
        return heapq.merge(*wanted, key=attrgetter("seq"))

    def _trim(self, records: deque[Record], length: int) -> None:
        while len(records) > length:
            oldest = records.popleft()
            self.forgotten[oldest.type] = max(oldest.time, self.forgotten.get(oldest.type, 0))


def answer(query: Query, memory: Memory, history: Store | None = None) -> Answer:
    """The first page of what `query` asks for. The client moves `after` on to get the next."""
    stores: list[Store] = [memory, history] if history else [memory]
    known = (history.runs() if history else {}) | memory.runs()
    runs = known.keys() & query.after.keys()
    if query.since is not None:
        runs |= {run for run, latest in known.items() if latest >= query.since}
    # Within a run the order is that of `seq`, even if the clock was set back.
    merged = heapq.merge(*(_of_run(run, query, stores) for run in runs), key=attrgetter("time"))
    page = list(islice(merged, PAGE_EVENTS + 1))
    lasting = (query.types or TYPES.keys()) - {"status", "partial"}
    forgotten = [] if history else [memory.forgotten.get(kind, 0.0) for kind in lasting]
    return {
        "events": [msgspec.Raw(record.body) for record in page[:PAGE_EVENTS]],
        "more": len(page) > PAGE_EVENTS,
        "unknown": sorted(query.after.keys() - known.keys()),
        "kept_from": min(store.kept_from for store in stores),
        "forgotten": max(forgotten, default=0.0),
    }


def _of_run(run: str, query: Query, stores: list[Store]) -> Iterator[Record]:
    after, since = (query.after[run], 0.0) if run in query.after else (0, query.since or 0.0)
    types = query.types or frozenset(TYPES)
    found = (store.records(run, after, since, types) for store in stores)
    by_seq = attrgetter("seq")
    return (next(copies) for _, copies in groupby(heapq.merge(*found, key=by_seq), by_seq))
