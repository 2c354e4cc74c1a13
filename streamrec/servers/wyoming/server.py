"""Listens for Wyoming clients, and decodes their streams side by side."""

import asyncio
import logging
import re
import signal
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from streamrec.config import Config, ConfigSource
from streamrec.config.home import name_or_host
from streamrec.errors import ConfigError, StreamrecError
from streamrec.servers.home_assistant.follower import HouseFollower
from streamrec.servers.wyoming.client import MAX_HEADER_BYTES, Client
from streamrec.servers.wyoming.handover import Handovers
from streamrec.servers.wyoming.models import Models
from streamrec.service.notify import Notifier
from streamrec.service.reloading import answer_reload
from streamrec.training.workers import count_cores
from streamrec.transport.control import is_served
from streamrec.transport.endpoints import bare_host, is_loopback
from streamrec.transport.keys import owner_only

Address = Path | tuple[str, int]

_FIXED_KEYS = ("uri", "zeroconf")
_KEEPALIVE = {socket.TCP_KEEPIDLE: 60, socket.TCP_KEEPINTVL: 20, socket.TCP_KEEPCNT: 6}
"""TCP keep-alive settings that drop a vanished client after three minutes."""
_WATCHDOG_SECONDS = 0.5

log = logging.getLogger(__name__)


def parse_uri(uri: str) -> Address:
    """Return a socket's path, or a host and a port. Warns if the network can reach it."""
    if found := re.fullmatch("unix://(.+)", uri):
        return Path(found[1]).expanduser()
    if not (found := re.fullmatch(r"tcp://(.+):(\d{1,5})/?", uri)) or int(found[2]) >= 2**16:
        raise ConfigError(f"`{uri}` is no address; write tcp://127.0.0.1:PORT or unix://PATH")
    host = bare_host(found[1])
    if not is_loopback(host):
        log.warning(
            "Wyoming has no authentication or encryption: anyone who can reach %s can use this "
            "server, and the sound crosses the network in the clear",
            uri,
        )
    return host, int(found[2])


class _Setup(NamedTuple):
    """The parts of the server that a reload replaces."""

    models: Models
    follower: HouseFollower | None

    @classmethod
    def load(cls, config: Config) -> "_Setup":
        if not config.wyoming.home_assistant:
            return cls(Models(config), None)
        follower = HouseFollower(config.wyoming)
        return cls(Models(config, asyncio.run(follower.first())), follower)


def serve(source: ConfigSource) -> None:
    """Serve until SIGTERM or Ctrl-C. The socket opens once the model is ready."""
    _WyomingServer(source).run()


class _WyomingServer:
    def __init__(self, source: ConfigSource) -> None:
        self._source, self._reload_wanted = source, asyncio.Event()
        signal.signal(signal.SIGHUP, lambda *_: self._reload_wanted.set())
        self._config = source.load()
        """The settings as they were at the start."""
        self._address = parse_uri(self._config.wyoming.uri)
        self._setup = _Setup.load(self._config)
        self._handovers, self._clients = Handovers(), 0
        self._loader = ThreadPoolExecutor(1)
        """A thread apart from those that decode, so that no request waits for a compilation."""

    def run(self) -> None:
        asyncio.run(self._serve())

    async def _serve(self) -> None:
        loop, stopping, uri = asyncio.get_running_loop(), asyncio.Event(), self._config.wyoming.uri
        loop.set_default_executor(ThreadPoolExecutor(count_cores()))
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stopping.set)
        loop.add_signal_handler(signal.SIGHUP, self._reload_wanted.set)
        try:
            server = await self._listen(self._address)
        except OSError as error:
            raise StreamrecError(f"cannot serve {uri}: {error.strerror or error}") from None
        log.info("serving on %s", uri)
        duties = [_notify_systemd(), self._keep_current(), self._announce(server)]
        tasks = [asyncio.create_task(duty) for duty in duties]
        await stopping.wait()
        server.close()
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        if isinstance(self._address, Path):
            self._address.unlink(missing_ok=True)

    async def _keep_current(self) -> None:
        """Follow the house, and reload at each SIGHUP."""
        while True:
            setup = self._setup
            following = asyncio.create_task(self._follow(setup))
            try:
                while self._setup is setup:
                    await self._reload_wanted.wait()
                    self._reload_wanted.clear()
                    with suppress(StreamrecError):  # The error has been logged.
                        await self._load(answer_reload, self._reload)
            finally:
                following.cancel()

    async def _follow(self, setup: _Setup) -> None:
        if setup.follower:
            await setup.follower.follow(partial(self._load, setup.models.learn))

    async def _load(self, work: Callable[..., object], *arguments: object) -> None:
        await asyncio.get_running_loop().run_in_executor(self._loader, work, *arguments)

    def _reload(self) -> list[str]:
        config = self._source.load()
        self._setup = _Setup.load(config)
        old, new = self._config.wyoming, config.wyoming
        return [f"wyoming.{key}" for key in _FIXED_KEYS if getattr(old, key) != getattr(new, key)]

    async def _announce(self, server: asyncio.Server) -> None:
        if isinstance(self._address, Path) or not self._config.wyoming.zeroconf:
            return
        bound = sorted(server.sockets, key=lambda each: each.family)  # IPv4 comes first.
        host, port = bound[0].getsockname()[:2]
        if not is_loopback(host):
            from streamrec.servers.wyoming.discovery import announce

            await announce(name_or_host(self._config.name), host, port)

    async def _listen(self, address: Address) -> asyncio.Server:
        if not isinstance(address, Path):
            return await asyncio.start_server(self._serve_client, *address, limit=MAX_HEADER_BYTES)
        if is_served(str(address)):  # asyncio would take over a socket that is in use.
            raise StreamrecError(f"a server is already running on {address}")
        with owner_only():
            return await asyncio.start_unix_server(
                self._serve_client, address, limit=MAX_HEADER_BYTES
            )

    async def _serve_client(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        client = Client(lambda: self._setup.models, self._handovers, reader, writer)
        _keep_alive(writer.get_extra_info("socket"))
        # This happens at exit, and asyncio would log it as a fault.
        with suppress(asyncio.CancelledError):
            if self._clients >= self._setup.models.config.wyoming.max_clients:
                await client.refuse(f"{self._clients} clients are connected, which is the limit")
            else:
                self._clients += 1
                try:
                    await client.serve()
                finally:
                    self._clients -= 1
        writer.close()


def _keep_alive(connection: socket.socket) -> None:
    """Turn on TCP keep-alive. A paused client never times out, so only this finds a dead one."""
    if connection.family != socket.AF_UNIX:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEPALIVE.items():
            connection.setsockopt(socket.IPPROTO_TCP, option, value)


async def _notify_systemd() -> None:
    notifier = Notifier()
    notifier.tell("READY=1")
    while notifier.supervised:
        notifier.alive()
        await asyncio.sleep(_WATCHDOG_SECONDS)
