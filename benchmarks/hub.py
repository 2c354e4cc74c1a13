"""Simulated rooms, all speaking at once, through one hub on loopback.

The delay runs from a room's socket to a plain subscriber of the hub, so it includes one hop that
a subscriber would need anyway. That subscriber asks for no replay: what it lacks is lost.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import zmq
from idle import cpu_seconds

from streamrec.config.home import NetworkSettings
from streamrec.events import Partial, Stamper, Status, Word, encode
from streamrec.transport import control, replay
from streamrec.transport.endpoints import Endpoints, bind, connect, resolve
from streamrec.transport.keys import make_keys
from streamrec.transport.requests import Responder
from streamrec.transport.socket_loop import SocketLoop


class Room:
    """A daemon's two sockets, with no recognizer behind them."""

    def __init__(self, loop: SocketLoop, endpoints: Endpoints, name: str) -> None:
        self._curve, self._stamper = endpoints.curve, Stamper(name)
        self._memory, self._lock = replay.Memory(2000), threading.Lock()
        self._socket = loop.context.socket(zmq.PUB)
        self._bind(self._socket, endpoints.events)
        Responder(loop, endpoints.replay, replay.Query, self._replay, self._bind)

    def _bind(self, socket, address: str) -> None:
        if self._curve:
            socket.curve_server, socket.curve_secretkey = True, self._curve.own_pair()[1]
        bind(socket, address)

    def _replay(self, query: replay.Query):
        with self._lock:
            return replay.answer(query, self._memory)

    def send(self, event) -> None:
        body = encode(self._stamper.stamp(event, "mic"))
        self._socket.send_multipart([event.type.encode(), body])
        with self._lock:
            self._memory.add(replay.Record(event.run, event.seq, event.type, event.time, body))


def listen(endpoints: Endpoints, count: int) -> dict[tuple[str, int], float]:
    """The delay of each event, in ms."""
    socket, delays = zmq.Context().socket(zmq.SUB), {}
    socket.subscribe(b"")
    connect(socket, endpoints.events, endpoints.curve)
    while len(delays) < count and socket.poll(5000):
        body, now = socket.recv_multipart()[1], time.monotonic()
        if (event := json.loads(body))["type"] != "status":
            delays[event["run"], event["seq"]] = 1000 * (now - float(event["text"]))
    socket.close()
    return delays


def speak(rooms: list[Room], count: int, per_second: float) -> None:
    """At random moments, as independent rooms would. Each event's text is its time of sending."""
    random = np.random.default_rng(0)
    moments = time.monotonic() + random.exponential(1 / per_second, count).cumsum()
    for number, (moment, which) in enumerate(
        zip(moments, random.integers(len(rooms), size=count), strict=True)
    ):
        if (wait := moment - time.monotonic()) > 0:
            time.sleep(wait)
        text = repr(time.monotonic())
        word = Word(text=text, start=0, end=1, confidence=1)
        rooms[which].send(Partial(text=text) if number % 3 else word)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=200)
    parser.add_argument("--rate", type=float, default=10, help="events a second from each room")
    parser.add_argument("--seconds", type=float, default=8)
    parser.add_argument("--port", type=int, default=18000, help="the first of those used")
    parser.add_argument("--plain", action="store_true", help="without CURVE")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, 2 * resource.getrlimit(resource.RLIMIT_NOFILE)[1:])
    count = round(options.rooms * options.rate * options.seconds)

    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        for variable in ("XDG_CONFIG_HOME", "XDG_STATE_HOME", "XDG_RUNTIME_DIR"):
            os.environ[variable] = folder
        make_keys(Path(folder, "streamrec", "keys"), "all")
        host = "127.0.0.1" if options.plain else "all@127.0.0.1"
        own, *addresses = (f"tcp://{host}:{options.port + n}" for n in range(options.rooms + 1))
        loop, endpoints = SocketLoop(), resolve(own, NetworkSettings())
        loop.context.set(zmq.MAX_SOCKETS, 2 * options.rooms + 10)
        rooms = [Room(loop, resolve(each), f"room{n}") for n, each in enumerate(addresses)]
        loop.start()
        line = [sys.executable, "-m", "streamrec", "-q", "hub", "--endpoint", own, *addresses]
        with subprocess.Popen(line) as hub:
            try:
                heard = pool.submit(listen, endpoints, count)
                await_rooms(rooms, endpoints)
                began, spent = time.monotonic(), cpu_seconds(hub.pid)
                speak(rooms, count, options.rooms * options.rate)
                load = (cpu_seconds(hub.pid) - spent) / (time.monotonic() - began)
                delays = list(heard.result().values())
                pages = int(Path(f"/proc/{hub.pid}/statm").read_text().split()[1])
            finally:
                hub.terminate()
        loop.close()
    median, p99, worst = np.percentile(delays, [50, 99, 100])
    print(f"{options.rooms} rooms, {count} events, {count - len(delays)} lost")
    print(f"delay: median {median:.2f} ms, 99th percentile {p99:.2f} ms, worst {worst:.1f} ms")
    print(f"hub: {load:.0%} of a core, {pages * resource.getpagesize() / 1e6:.0f} MB")


def await_rooms(rooms: list[Room], hub: Endpoints) -> None:
    for _ in range(60):
        for room in rooms:
            room.send(Status(state="listening"))
        time.sleep(0.5)
        if control.is_running(hub) and control.request(hub, "status")["rooms"] == len(rooms):
            return
    sys.exit("the hub did not find all the rooms")


if __name__ == "__main__":
    main()
