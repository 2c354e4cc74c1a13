"""A subscription for asyncio."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from streamrec.events import Event
from streamrec.transport.subscription import subscribe

_POLL_SECONDS = 0.2
"""The length of one poll. A longer one wakes the thread less often, and delays closing."""


class AsyncSubscription:
    """Runs a `Subscription` on a thread, because fetching missed events would block the loop."""

    def __init__(
        self,
        types: Iterable[str],
        endpoint: str | None,
        rooms: Iterable[str],
        since: float | None,
        on_loss: Callable[[str], object] | None,
    ) -> None:
        self._on_loss, self._losses = on_loss, deque[str]()
        note = self._losses.append if on_loss else None
        self._events = subscribe(*types, endpoint=endpoint, rooms=rooms, since=since, on_loss=note)
        self._thread = ThreadPoolExecutor(1, "subscription")
        self._polls: deque[Future[Event | None]] = deque()
        """A poll stays here until its event is handed out, so a cancelled wait loses none."""
        self._closed = False

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        while not self._closed:
            if not self._polls:
                self._polls.append(self._thread.submit(self._events.poll, _POLL_SECONDS))
            if not self._polls[0].done():
                await asyncio.wait([asyncio.wrap_future(self._polls[0])])
                continue
            while self._on_loss and self._losses:
                self._on_loss(self._losses.popleft())
            if event := self._polls.popleft().result():
                return event
        raise StopAsyncIteration

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        if not self._closed:
            self._closed = True
            closing = self._thread.submit(self._events.close)
            self._thread.shutdown(wait=False)
            await asyncio.wait([asyncio.wrap_future(closing)])


def subscribe_async(
    *types: str,
    endpoint: str | None = None,
    rooms: Iterable[str] = (),
    since: float | None = None,
    on_loss: Callable[[str], object] | None = None,
) -> AsyncSubscription:
    """The asynchronous form of `subscribe`. `on_loss` is called on the event loop."""
    return AsyncSubscription(types, endpoint, rooms, since, on_loss)
