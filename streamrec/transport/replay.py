"""Past events for subscribers that missed them, from any number of runs."""

import heapq
import time
import zlib
from collections import deque
from collections.abc import Iterator
from itertools import chain, groupby, islice
from operator import attrgetter
from typing import Annotated, NamedTuple, Protocol

import msgspec

from streamrec.events import TYPES
from streamrec.transport.requests import Answer

PAGE_EVENTS = 500
"""The most events in one answer. More saves round trips, but holds up the socket loop longer."""
MAX_RUNS = 1024
"""The most runs that are remembered. Each start of each room's daemon is one run."""
_BLOCK_EVENTS = 50
"""How many events are compressed together. More compresses better, but is slower to unpack."""


Types = frozenset[str]


class Record(NamedTuple):
    """An event as it was sent."""

    run: str
    seq: int
    type: str
    time: float
    body: bytes

    @property
    def transient(self) -> bool:
        return TYPES[self.type].transient


_UNPACKER = msgspec.msgpack.Decoder(list[Record])


class Query(msgspec.Struct, omit_defaults=True):
    """A request on the replay socket."""

    after: dict[str, Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]] = {}
    """Asks, for each of these runs, for the events with a higher `seq`."""
    since: float | None = None
    """Asks, for all other runs, for the events from this Unix time on."""
    types: Types = frozenset()
    """The event types that are wanted. An empty set means all."""
    list_runs: bool = False


class Store(Protocol):
    """A source of past events: the memory, or the history on disk."""

    @property
    def kept_from(self) -> float:
        """The Unix time before which this store knows nothing."""

    def runs(self) -> dict[str, float]:
        """Return each run, with a time that is no earlier than its last event."""

    def records(self, run: str, after: int, since: float, types: Types) -> Iterator[Record]:
        """Return the run's matching records, in the order of `seq`."""


class _CompressedBlock(NamedTuple):
    """Consecutive records, compressed. As objects they would take ten times the memory."""

    length: int
    last_seq: int
    last_time: float
    packed: bytes


class _RecordQueue:
    """The latest records of one type in one run. The oldest are dropped a block at a time."""

    def __init__(self) -> None:
        self._blocks: deque[_CompressedBlock] = deque()
        self._uncompressed: list[Record] = []
        self._length = 0

    def add(self, record: Record, wanted: int) -> float:
        """Add a record, and drop old ones as long as at least `wanted` remain.

        Returns the time of the newest record that was dropped, or 0 if none was.
        """
        self._uncompressed.append(record)
        self._length += 1
        if len(self._uncompressed) >= min(_BLOCK_EVENTS, wanted // 10):
            packed = zlib.compress(msgspec.msgpack.encode(self._uncompressed))
            self._blocks.append(
                _CompressedBlock(len(self._uncompressed), record.seq, record.time, packed)
            )
            self._uncompressed = []
        forgotten = 0.0
        while self._blocks and self._length - self._blocks[0].length >= wanted:
            oldest = self._blocks.popleft()
            self._length, forgotten = self._length - oldest.length, oldest.last_time
        return forgotten

    def records(self, after: int, since: float) -> Iterator[Record]:
        blocks = (
            block for block in self._blocks if block.last_seq > after and block.last_time >= since
        )
        unpacked = (_UNPACKER.decode(zlib.decompress(block.packed)) for block in blocks)
        records = chain(chain.from_iterable(unpacked), self._uncompressed)
        return (record for record in records if record.seq > after and record.time >= since)


class Memory:
    """Keeps the latest events of each run and type apart, so common types evict no rare ones."""

    def __init__(self, events_per_type: int) -> None:
        self.events_per_type = events_per_type
        self.kept_from = time.time()
        self.forgotten: dict[str, float] = {}
        """For each type, the time of the newest event that has been evicted."""
        self._runs: dict[str, dict[str, _RecordQueue]] = {}
        self._latest: dict[str, float] = {}

    def add(self, record: Record) -> None:
        queues = self._runs.setdefault(record.run, {})
        queue = queues.get(record.type) or queues.setdefault(record.type, _RecordQueue())
        self._forget(record.type, queue.add(record, self.events_per_type))
        self._latest[record.run] = max(record.time, self._latest.get(record.run, 0.0))
        if len(self._runs) > MAX_RUNS:
            quietest = min(self._latest, key=self._latest.__getitem__)
            ended = self._latest.pop(quietest)
            for kind in self._runs.pop(quietest):
                self._forget(kind, ended)

    def runs(self) -> dict[str, float]:
        return self._latest

    def records(self, run: str, after: int, since: float, types: Types) -> Iterator[Record]:
        queues = (queue for kind, queue in self._runs.get(run, {}).items() if kind in types)
        return heapq.merge(*(each.records(after, since) for each in queues), key=attrgetter("seq"))

    def _forget(self, kind: str, until: float) -> None:
        self.forgotten[kind] = max(until, self.forgotten.get(kind, 0.0))


def answer(query: Query, memory: Memory, history: Store | None = None) -> Answer:
    """Return the first page of the query's events. A client advances `after` to get the next."""
    stores: list[Store] = [memory, history] if history else [memory]
    known = (history.runs() if history else {}) | memory.runs()
    runs = known.keys() & query.after.keys()
    if query.since is not None:
        runs |= {run for run, latest in known.items() if latest >= query.since}
    # Within a run the order is that of `seq`, even if the clock was set back.
    merged = heapq.merge(*(_of_run(run, query, stores) for run in runs), key=attrgetter("time"))
    page = list(islice(merged, PAGE_EVENTS + 1))
    replayable = (query.types or TYPES.keys()) - {name for name in TYPES if TYPES[name].transient}
    forgotten = [] if history else [memory.forgotten.get(kind, 0.0) for kind in replayable]
    return {
        "events": [msgspec.Raw(record.body) for record in page[:PAGE_EVENTS]],
        "more": len(page) > PAGE_EVENTS,
        "unknown": sorted(query.after.keys() - known.keys()),
        "runs": sorted(memory.runs()) if query.list_runs else [],
        "kept_from": min(store.kept_from for store in stores),
        "forgotten": max(forgotten, default=0.0),
    }


def _of_run(run: str, query: Query, stores: list[Store]) -> Iterator[Record]:
    after, since = (query.after[run], 0.0) if run in query.after else (0, query.since or 0.0)
    types = query.types or frozenset(TYPES)
    found = (store.records(run, after, since, types) for store in stores)
    by_seq = attrgetter("seq")
    return (next(copies) for _, copies in groupby(heapq.merge(*found, key=by_seq), by_seq))
