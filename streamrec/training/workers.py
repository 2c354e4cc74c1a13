"""Where the work is done: in this process, on local cores, or on a Dask cluster."""

import logging
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context, parent_process
from typing import Any, TypeVar

from streamrec.errors import ConfigError, StreamrecError

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_SECONDS = 10

log = logging.getLogger(__name__)


class Workers:
    """Runs tasks, and returns their results in order, so that sums never depend on timing."""

    def __init__(self, executor: Executor | None = None, width: Callable[[], int] = int) -> None:
        self._executor, self._width = executor, width

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Yield each task's result. Only a few are held at a time, however many tasks there are."""
        if self._executor is None:
            yield from map(function, tasks)
            return
        window = 2 * max(1, self._width())
        pending: deque[Future[Result]] = deque()
        try:
            for task in tasks:
                pending.append(self._executor.submit(function, task))
                if len(pending) >= window:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except BrokenExecutor:
            raise StreamrecError(
                "a worker process died, perhaps for lack of memory; "
                "run the same command with fewer --jobs to resume"
            ) from None
        finally:
            for future in pending:
                future.cancel()


IN_PROCESS = Workers()


@contextmanager
def open_workers(jobs: int = 1, scheduler: str | None = None) -> Iterator[Workers]:
    """Provide `jobs` local processes, or the workers of the Dask cluster at `scheduler`."""
    if scheduler:
        with connect(scheduler) as client:
            yield Workers(client.get_executor(pure=False), lambda: sum(client.nthreads().values()))
    elif jobs > 1:
        with ProcessPoolExecutor(jobs, get_context("spawn"), follow_parent) as pool:
            yield Workers(pool, lambda: jobs)
    else:
        yield IN_PROCESS


def count_cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def connect(scheduler: str) -> Any:
    """Return a Dask `Client` that is connected to the scheduler."""
    try:
        from distributed import Client
    except ImportError:
        raise ConfigError("--scheduler needs Dask; install streamrec's `cluster` extra") from None
    if not log.isEnabledFor(logging.DEBUG):  # Dask prints tracebacks when a scheduler goes away.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise ConfigError(f"{scheduler}: {error}; write it like tcp://host:8786") from None
    except OSError:
        raise StreamrecError(f"{scheduler}: no Dask scheduler answers there") from None


def follow_parent() -> None:
    """In a worker, leave Ctrl-C to the parent, and exit when the parent does."""

    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
