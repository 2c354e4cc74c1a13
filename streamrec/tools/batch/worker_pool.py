"""Workers that report on a long task while it runs: local processes, or those of Dask.

`Workers.map` suits training, whose tasks are short and must all succeed. Here a task may take
hours, and one that kills its worker must not take other tasks with it.
"""

import logging
import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from enum import Enum, auto
from multiprocessing import get_context
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, Protocol, TypeVar

from streamrec.errors import StreamrecError
from streamrec.files.logs import describe
from streamrec.tools.batch.remote_files import Block, FileServer, fetch_block
from streamrec.training.workers import connect, follow_parent

Work = Callable[[Any], Iterator[bytes]]
Result = TypeVar("Result")

_LEAST_PAUSE_SECONDS = 0.002
"""The wait for a cluster's next message, which doubles while none comes."""
_POLL_SECONDS = 0.05
"""The longest such wait."""
_TIMEOUT_SECONDS = 10
"""The timeout of one operation on a cluster's queue, and the time between counts of its threads."""
_QUEUED_MESSAGES = 256

log = logging.getLogger(__name__)


class Milestone(Enum):
    BEGUN = auto()
    """This comes again if the task's worker was lost. The earlier reports then no longer count."""
    ENDED = auto()


TaskMessage = tuple[int, bytes | Milestone | StreamrecError]
"""A task's number, with what it yielded, a milestone, or the error that ended it."""


class WorkerPool(Protocol):
    file_server: FileServer | None
    """Serves this machine's files, if the workers cannot open them."""

    @property
    def has_room(self) -> bool: ...

    def submit(self, number: int, task: Any) -> None: ...

    def listen(self) -> Iterator[TaskMessage]:
        """Wait for the tasks' messages, and yield them. There may be none."""

    def close(self) -> None:
        """Stop the tasks that are still running."""


@contextmanager
def open_pool(work: Work, jobs: int, scheduler: str) -> Iterator[WorkerPool]:
    if not scheduler:
        with closing(_LocalPool(work, jobs)) as local:
            yield local
        return
    with connect(scheduler) as client, closing(_ClusterPool(work, client)) as cluster:
        yield cluster


class _LocalPool:
    """Each process has a pipe of its own, so its death shows which task it had."""

    file_server: FileServer | None = None

    def __init__(self, work: Work, jobs: int) -> None:
        self._work, self._jobs = work, jobs
        self._processes: dict[Connection, BaseProcess] = {}
        self._busy: dict[Connection, int] = {}
        for _ in range(jobs):
            self._start()

    @property
    def has_room(self) -> bool:
        return len(self._busy) < self._jobs

    def submit(self, number: int, task: Any) -> None:
        idle = next((each for each in self._processes if each not in self._busy), None)
        self._busy[pipe := idle or self._start()] = number
        with suppress(OSError):  # `listen` will find that the process is dead.
            pipe.send(task)

    def listen(self) -> Iterator[TaskMessage]:
        ready = wait(self._processes)
        for pipe in [each for each in self._processes if each in ready]:
            try:
                message = pipe.recv()
            except (EOFError, OSError):
                self._stop(pipe)
                message = StreamrecError("its worker died, perhaps for lack of memory")
            if pipe in self._busy:
                goes_on = isinstance(message, bytes) or message is Milestone.BEGUN
                yield self._busy[pipe] if goes_on else self._busy.pop(pipe), message

    def close(self) -> None:
        for pipe in list(self._processes):
            self._stop(pipe)

    def _start(self) -> Connection:
        context = get_context("spawn")
        ours, theirs = context.Pipe()
        with theirs:
            process = context.Process(target=_serve, args=(self._work, theirs))
            process.start()
        self._processes[ours] = process
        return ours

    def _stop(self, pipe: Connection) -> None:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()


def _serve(work: Work, pipe: Connection) -> None:
    follow_parent()
    with suppress(EOFError, ConnectionError):
        while True:
            task = pipe.recv()
            pipe.send(Milestone.BEGUN)
            for message in work(task):
                pipe.send(message)
            pipe.send(Milestone.ENDED)


class _ClusterPool:
    """All tasks report on one queue, and each gets its blocks of files on a queue of its own."""

    def __init__(self, work: Work, client: Any) -> None:
        from distributed import Queue

        self.file_server: FileServer | None = FileServer()
        self._work, self._client = work, client
        self._inbox = Queue(client=client, maxsize=_QUEUED_MESSAGES)
        self._futures: dict[int, Any] = {}
        self._replies: dict[int, Any] = {}
        """The reply queue of each task's latest attempt."""
        self._width, self._counted, self._pause = 0, -math.inf, _LEAST_PAUSE_SECONDS
        if not self._count_threads():
            log.warning("the cluster has no worker yet; waiting for one")

    @property
    def has_room(self) -> bool:
        return len(self._futures) <= self._count_threads()

    def submit(self, number: int, task: Any) -> None:
        arguments = (self._work, task, number, self._inbox.name)
        self._futures[number] = self._client.submit(_attempt, *arguments, pure=False)

    def listen(self) -> Iterator[TaskMessage]:
        for number, future in list(self._futures.items()):
            if future.status in ("error", "cancelled"):
                self._forget(number)
                yield number, _failure(future)
        # A `get` that times out would leave a traceback in the scheduler's log.
        messages = self._ask(self._inbox.get, batch=True)
        self._pause = _LEAST_PAUSE_SECONDS if messages else min(2 * self._pause, _POLL_SECONDS)
        for message in messages:
            yield from self._take(*message)
        if not messages:
            time.sleep(self._pause)

    def _take(self, number: int, attempt: str, message: Any) -> Iterator[TaskMessage]:
        from distributed import Queue

        if number not in self._futures:
            return
        if message == Milestone.BEGUN.name:
            if number in self._replies:
                self._replies[number].close()
            self._replies[number] = self._ask(Queue, attempt, self._client)
            yield number, Milestone.BEGUN
        elif attempt != self._replies[number].name:
            pass  # It comes from a worker that was given up for lost.
        elif message == Milestone.ENDED.name:
            self._forget(number)
            yield number, Milestone.ENDED
        elif isinstance(message, bytes):
            yield number, message
        elif self.file_server:
            self._ask(self._replies[number].put, self.file_server.read(*message))

    def close(self) -> None:
        for number in list(self._futures):
            self._forget(number)
        self._inbox.close()

    def _forget(self, number: int) -> None:
        self._futures.pop(number).release()
        if number in self._replies:
            self._replies.pop(number).close()

    def _count_threads(self) -> int:
        if time.monotonic() > self._counted + _TIMEOUT_SECONDS:
            self._width = sum(self._ask(self._client.nthreads).values())
            self._counted = time.monotonic()
        return self._width

    def _ask(self, function: Callable[..., Result], *arguments: Any, **options: Any) -> Result:
        try:
            if self._client.status == "running":
                return function(*arguments, **options)
        except (OSError, RuntimeError, AttributeError):
            pass
        raise StreamrecError("the Dask scheduler is gone; add --skip-existing to go on later")


def _failure(future: Any) -> StreamrecError:
    from distributed import KilledWorker

    error = future.exception() if future.status == "error" else None
    if error is None:
        return StreamrecError("the cluster has cancelled it")
    if isinstance(error, KilledWorker):
        return StreamrecError("each worker that took it died, perhaps for lack of memory")
    return StreamrecError(f"on its worker: {describe(error)}")


def _attempt(work: Work, task: Any, number: int, inbox_name: str) -> None:
    """Run one attempt at a task, on a Dask worker."""
    from distributed import Queue, get_client, get_worker

    worker, client = get_worker(), get_client()
    state = worker.state.tasks[worker.get_current_task()]
    inbox = Queue(inbox_name, client, _QUEUED_MESSAGES)
    replies = Queue(f"streamrec-{os.urandom(8).hex()}", client)

    def until_cancelled(function: Callable[..., Result], *arguments: Any) -> Result:
        while state.state != "cancelled":
            with suppress(TimeoutError):
                return function(*arguments, timeout=_TIMEOUT_SECONDS)
        raise StreamrecError("nobody waits for it any more")

    def tell(message: object) -> None:
        until_cancelled(inbox.put, (number, replies.name, message))

    def fetch(file: int, offset: int) -> Block:
        tell((file, offset))
        return until_cancelled(replies.get)

    fetch_block.set(fetch)
    with closing(inbox), closing(replies):
        tell(Milestone.BEGUN.name)
        for message in work(task):
            tell(message)
        tell(Milestone.ENDED.name)
