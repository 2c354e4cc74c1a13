"""Shares the cores among clients, so that no amount of bulk work holds up a live stream.

All recognition is cut into turns of about a second of sound, and a client waits for one turn at a
time. Live turns and bulk turns each have their own threads, and bulk turns pause while live ones
need the cores. A network's run cannot be paused halfway, so if there are several cores, one is kept
free for as long as any stream is live.
"""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypeVar

T = TypeVar("T")

LONGEST_WAIT_SECONDS = 0.5
"""After this long, one bulk turn takes a step even if live streams fill the server. More starves
bulk work, and less takes more time from the live streams."""
RESERVED_SECONDS = 2.0
"""How long a core stays free after a live turn. More covers clients that send seldom."""
HEAD_START_SECONDS = 2.0
"""The sound that a stream may send at once at its start, and still count as live."""
MAX_BACKLOG_SECONDS = 10.0
"""The most sound that a live stream may send at once after it has been held up."""


class Scheduler:
    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._live = ThreadPoolExecutor(cores, "live")
        self._bulk = ThreadPoolExecutor(cores, "bulk")
        self._changed = threading.Condition()
        self._live_turns = self._bulk_turns = 0
        """How many live turns are queued or running, and how many bulk turns are running."""
        self._reserved_until = 0.0
        self._waiting = deque[threading.Event]()
        """The paused bulk turns, in the order in which they will resume."""
        self._thread = threading.local()

    async def run(self, work: Callable[[], T], live: bool = False) -> T:
        """Run one turn. If cancelled, it still waits for the work, so the caller can clean up."""
        abandoned = threading.Event()
        if live:
            self._count(live=1)
            future = self._live.submit(work)
            future.add_done_callback(lambda _: self._count(live=-1))
        else:
            future = self._bulk.submit(partial(self._bulk_turn, work, abandoned))
        outcome = asyncio.wrap_future(future)
        try:
            return await asyncio.shield(outcome)
        except asyncio.CancelledError:
            abandoned.set()
            future.cancel()
            ended = asyncio.gather(outcome, return_exceptions=True)
            while not ended.done():  # It may be cancelled again, as when the server stops too.
                with suppress(asyncio.CancelledError):
                    await asyncio.shield(ended)
            raise

    def give_way(self) -> None:
        """Call this between the steps of a long turn.

        A bulk turn pauses here while the cores are needed, and ends if its client has left.
        """
        if not (abandoned := getattr(self._thread, "abandoned", None)):
            return
        with self._changed:
            self._bulk_turns -= 1
            self._waiting.append(abandoned)
            self._changed.notify_all()
            overdue = time.monotonic() + LONGEST_WAIT_SECONDS
            while not (abandoned.is_set() or self._may_go_on(abandoned, overdue)):
                self._changed.wait(LONGEST_WAIT_SECONDS / 4)
            self._waiting.remove(abandoned)
            self._count(bulk=1)
        if abandoned.is_set():
            raise CancelledError

    def close(self) -> None:
        self._live.shutdown()
        self._bulk.shutdown()

    def _may_go_on(self, turn: threading.Event, overdue: float) -> bool:
        now = time.monotonic()
        if self._waiting[0] is not turn:
            return False
        if not self._bulk_turns:
            return self._live_turns < self._cores or now >= overdue
        return self._bulk_turns + max(self._live_turns, now < self._reserved_until) < self._cores

    def _bulk_turn(self, work: Callable[[], T], abandoned: threading.Event) -> T:
        self._thread.abandoned = abandoned
        self._count(bulk=1)
        try:
            self.give_way()
            return work()
        finally:
            self._count(bulk=-1)

    def _count(self, live: int = 0, bulk: int = 0) -> None:
        with self._changed:
            self._live_turns += live
            self._bulk_turns += bulk
            if live:
                self._reserved_until = time.monotonic() + RESERVED_SECONDS
            self._changed.notify_all()


class Pace:
    """A token bucket that tells a live stream from a file that is sent as fast as it is taken."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._credit, self._last = clock, HEAD_START_SECONDS, clock()

    def is_live(self, seconds: float) -> bool:
        """Whether this much more sound could have been spoken by now."""
        now = self._clock()
        self._credit = min(self._credit + now - self._last, MAX_BACKLOG_SECONDS)
        self._last = now
        if seconds > self._credit:
            return False
        self._credit -= seconds
        return True
