"""Listens for Wyoming clients, and decodes their streams side by side."""

import asyncio
import logging
import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from streamrec.config import Config
from streamrec.errors import ConfigError, StreamrecError
from streamrec.servers.wyoming.client import MAX_HEADER_BYTES, Client
from streamrec.servers.wyoming.streams import Models
from streamrec.service.notify import Notifier
from streamrec.transport.control import is_served
from streamrec.transport.endpoints import bare_host, is_loopback
from streamrec.transport.keys import owner_only

Address = Path | tuple[str, int]

log = logging.getLogger(__name__)


def parse_uri(uri: str) -> Address:
    """A socket's path, or a host and a port. Warns of one that the network can reach."""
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


def serve(config: Config) -> None:
    """Until SIGTERM or Ctrl-C. The socket opens once the model is ready."""
    address = parse_uri(config.wyoming.uri)
    asyncio.run(_WyomingServer(Models(config)).run(address))


class _WyomingServer:
    def __init__(self, models: Models) -> None:
        self._models = models
        self._settings = models.config.wyoming
        self._clients = 0

    async def run(self, address: Address) -> None:
        loop, stopping = asyncio.get_running_loop(), asyncio.Event()
        loop.set_default_executor(ThreadPoolExecutor(len(os.sched_getaffinity(0))))
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stopping.set)
        try:
            server = await self._listen(address)
        except OSError as error:
            reason = error.strerror or error
            raise StreamrecError(f"cannot serve {self._settings.uri}: {reason}") from None
        log.info("serving on %s", self._settings.uri)
        Notifier().tell("READY=1")
        await stopping.wait()
        server.close()
        if isinstance(address, Path):
            address.unlink(missing_ok=True)

    async def _listen(self, address: Address) -> asyncio.Server:
        if not isinstance(address, Path):
            return await asyncio.start_server(self._welcome, *address, limit=MAX_HEADER_BYTES)
        if is_served(str(address)):  # asyncio would take over a live socket
            raise StreamrecError(f"a server is already running on {address}")
        with owner_only():
            return await asyncio.start_unix_server(self._welcome, address, limit=MAX_HEADER_BYTES)

    async def _welcome(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = Client(self._models, reader, writer)
        with suppress(asyncio.CancelledError):  # at exit; asyncio would log it as a fault
            if self._clients >= self._settings.max_clients:
                await client.refuse(f"{self._clients} clients are connected, which is the limit")
            else:
                self._clients += 1
                try:
                    await client.serve()
                finally:
                    self._clients -= 1
        writer.close()
