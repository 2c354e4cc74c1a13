"""The one thread that owns the serving sockets, so that they answer while a decoder is busy."""

import logging
import os
import queue
import sched
import sys
import threading
from collections.abc import Callable

import zmq

from streamrec.files.logs import describe
from streamrec.transport.endpoints import Socket

Task = Callable[[], object]

_LINGER_MS = 500
"""How long a stalled subscriber may hold up the exit."""

log = logging.getLogger(__name__)


class SocketLoop:
    """An event loop for ZeroMQ sockets, on a thread of its own.

    Set it up, and then `start` it. After that, other threads may only use `call`, `flush` and
    `close`.
    """

    def __init__(self) -> None:
        self.context: zmq.Context[Socket] = zmq.Context()
        self.context.linger = _LINGER_MS
        self._tasks: queue.SimpleQueue[Task] = queue.SimpleQueue()
        self._timers = sched.scheduler()
        self._wakeup_fd = os.eventfd(0)
        self._poller = zmq.Poller()
        self._poller.register(self._wakeup_fd, zmq.POLLIN)
        self._readers: dict[Socket | int, Task] = {self._wakeup_fd: self._run_tasks}
        self._thread = threading.Thread(target=self._serve, name="sockets", daemon=True)
        self._serving = True
        self._closing = threading.Lock()
        self._monitored: list[Socket] = []

    def watch(self, socket: Socket, on_readable: Task) -> None:
        self._poller.register(socket, zmq.POLLIN)
        self._readers[socket] = on_readable

    def count_connections(self, socket: Socket) -> Callable[[], int]:
        """Return a function that counts the socket's open connections. Call it on this thread."""
        address, count = f"inproc://connections-{len(self._monitored)}", 0
        socket.monitor(address, zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._monitored.append(socket)
        monitor = self.context.socket(zmq.PAIR)
        monitor.rcvhwm = 0  # A full queue would block all of ZeroMQ's input and output.
        monitor.connect(address)

        def update() -> int:
            nonlocal count
            while monitor.poll(0):
                event = int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)
                count += 1 if event == zmq.EVENT_ACCEPTED else -1
            return count

        self.watch(monitor, update)
        return update

    def later(self, seconds: float, task: Task) -> None:
        self._timers.enter(seconds, 0, _run_logged, (task,))

    def call(self, task: Task) -> None:
        """Queue `task` to run on the loop's thread, in order. Any thread may call this."""
        with self._closing:
            if self._serving:
                self._tasks.put(task)
                os.eventfd_write(self._wakeup_fd, 1)

    def flush(self) -> None:
        """Wait until the tasks that are queued now have run. Call it from another thread."""
        if self._thread.is_alive():
            done = threading.Event()
            self.call(done.set)
            done.wait()

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            self.call(self._stop)
            self._thread.join()
        self._stop()
        for socket in self._monitored:
            socket.disable_monitor()
        self.context.destroy()
        os.close(self._wakeup_fd)

    def _stop(self) -> None:
        with self._closing:
            self._serving = False

    def _serve(self) -> None:
        while self._serving:
            wait = self._timers.run(blocking=False)
            for ready, _ in self._poller.poll(None if wait is None else int(1000 * wait) + 1):
                _run_logged(self._readers[ready])

    def _run_tasks(self) -> None:
        for _ in range(os.eventfd_read(self._wakeup_fd)):
            _run_logged(self._tasks.get_nowait())


def _run_logged(task: Task) -> None:
    try:
        task()
    except Exception as error:
        log.error("%s", describe(error), exc_info=log.isEnabledFor(logging.DEBUG))
