"""The addresses that belong to one `--endpoint`, and the right to bind them."""

import fcntl
import ipaddress
import os
import re
import stat
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, NamedTuple

import zmq
from msgspec import Meta

from streamrec.config import Config, ConfigSource, with_settings
from streamrec.config.home import NAME_PATTERN, NetworkSettings
from streamrec.errors import ConfigError, StreamrecError, TextError
from streamrec.transport.keys import Curve, find_keys, owner_only

Socket = zmq.Socket[bytes]
Binder = Callable[[Socket, str], None]
Port = Annotated[int, Meta(ge=1, le=65535)]

REPLAY_PORT_OFFSET = 1000
"""The replay socket's TCP port lies this far from the event socket's port."""
HANDSHAKE_SECONDS = 5
"""The time for a handshake. More suits a slow network, but lets a silent client hold a place."""
DEAD_PEER_SECONDS = 30
"""A TCP peer that does not respond for this long is dropped. More outlasts a longer outage."""
_MAX_SOCKET_PATH_BYTES = 107
"""The longest path of a Unix socket on Linux."""
_WILDCARDS = {"//0.0.0.0:": "//127.0.0.1:", "//[::]:": "//[::1]:"}
"""A client that is given a wildcard address connects to loopback instead."""
_TCP_ADDRESS = rf"(?:({NAME_PATTERN})@)?([\w.-]+|\*|\[[\w:.%]+]):(\d{{1,5}})"
_NETWORK = NetworkSettings()


class Endpoints(NamedTuple):
    """The addresses, keys and limits of one daemon's sockets."""

    events: str
    replay: str
    private: Path
    """The path, without a suffix, of the control socket and other files private to this user."""
    curve: Curve | None = None
    """The keys of the event and replay sockets."""
    max_clients: int = _NETWORK.max_clients

    @property
    def beyond_loopback(self) -> bool:
        scheme, _, address = self.events.partition("://")
        return scheme == "tcp" and not is_loopback(address.rpartition(":")[0])

    @property
    def control(self) -> str:
        return f"ipc://{self.private}.control"

    @property
    def label(self) -> str:
        """A name for this endpoint, used in the names of its stored files."""
        if self.private == _runtime_path() / "events":
            return "default"
        return f"{zlib.crc32(os.fsencode(self.events)):08x}"


def resolve(endpoint: str = "", network: NetworkSettings = _NETWORK) -> Endpoints:
    """Check an endpoint, and derive its sockets' addresses. An empty string means the default."""
    scheme, _, address = (endpoint or f"ipc://{runtime_folder() / 'events'}").partition("://")
    if scheme == "ipc" and address and address[0] not in "@*":
        path = Path(os.path.abspath(os.path.expanduser(address)))  # noqa: PTH100, PTH111
        endpoints = Endpoints(f"ipc://{path}", f"ipc://{path}.replay", path)
    elif scheme == "tcp" and (found := re.fullmatch(_TCP_ADDRESS, address)):
        endpoints = _resolve_tcp(found[1] or "", found[2], int(found[3]), network)
    else:
        raise ConfigError(f"`{endpoint}` is no endpoint; write ipc://PATH or tcp://127.0.0.1:PORT")
    if len(os.fsencode(endpoints.control.removeprefix("ipc://"))) > _MAX_SOCKET_PATH_BYTES:
        raise ConfigError(f"{endpoints.private}: too long for a socket; give a shorter --endpoint")
    return endpoints


def _resolve_tcp(server: str, host: str, port: int, network: NetworkSettings) -> Endpoints:
    host = {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, host)
    if not 0 < port < 2**16:
        raise ConfigError(f"tcp://{host}:{port}: a port lies between 1 and 65535")
    needs_keys = server or not (is_loopback(host) or network.insecure)
    curve = find_keys(network.keys, server, host) if needs_keys else None
    if needs_keys and not curve:
        raise ConfigError(
            f"without keys, tcp://{host}:{port} would let the network hear all that is said; "
            "make them with `streamrec keys`" + ", or give --insecure" * (not server)
        )
    replay_port = port + REPLAY_PORT_OFFSET
    if replay_port >= 2**16:
        replay_port = port - REPLAY_PORT_OFFSET
    private = runtime_folder() / f"tcp-{host.strip('[]')}-{port}"
    events, replay = f"tcp://{host}:{port}", f"tcp://{host}:{replay_port}"
    return Endpoints(events, replay, private, curve, network.max_clients)


def bare_host(host: str) -> str:
    """Convert a host as it is written in a URL to the form that a socket takes."""
    return "127.0.0.1" if host == "localhost" else host.strip("[]")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def configured(source: ConfigSource) -> Endpoints:
    """Return the endpoints that a client should connect to.

    A mistake elsewhere in the configuration file must not stop a command such as `mute`, so if the
    file is invalid, only its `endpoint` line is read.
    """
    try:
        config = source.load()
    except ConfigError as error:
        flags = with_settings(Config(), source.overrides)
        if "endpoint" in source.overrides:
            return resolve(flags.endpoint, flags.network)
        from streamrec.files.text import read_text

        try:
            line = re.search(r"""(?m)^[ \t]*endpoint\s*=\s*["'](.*?)["']""", read_text(source.file))
        except TextError:
            raise error from None
        return resolve(line[1] if line else "", flags.network)
    return resolve(config.endpoint, config.network)


def runtime_folder() -> Path:
    """Return the folder of the sockets, after making sure that only this user can enter it."""
    folder = _runtime_path()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid():
        raise StreamrecError(f"{folder} is not a folder of yours; remove it, or give --endpoint")
    if found.st_mode & 0o077:
        folder.chmod(0o700)
    return folder


def _runtime_path() -> Path:
    # cron and sudo do not set the variable, but must find the same daemon.
    if base := os.environ.get("XDG_RUNTIME_DIR"):
        return Path(base) / "streamrec"
    if (usual := Path(f"/run/user/{os.getuid()}")).is_dir():
        return usual / "streamrec"
    return Path(tempfile.gettempdir()) / f"streamrec-{os.getuid()}"


@contextmanager
def claim(endpoints: Endpoints) -> Iterator[None]:
    """Lock the endpoint against other daemons, and remove its socket files afterwards.

    Without the lock, ZeroMQ would let a second `bind` take over an ipc path.
    """
    endpoints.private.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    flags = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW
    with os.fdopen(os.open(f"{endpoints.private}.lock", flags, 0o600), "r+b", buffering=0) as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            owner = lock.read(20).decode(errors="replace").strip()
            raise StreamrecError(
                f"a daemon (process {owner}) is already running on {endpoints.events}; "
                "follow it with `streamrec tail`, or give another --endpoint"
            ) from None
        with suppress(OSError):  # The disk may be full.
            lock.write(f"{os.getpid():<20}".encode())
        try:
            yield
        finally:
            for address in (endpoints.events, endpoints.replay, endpoints.control):
                if (path := _socket_path(address)) and path.is_socket():
                    path.unlink(missing_ok=True)


def bind(socket: Socket, address: str) -> None:
    """Bind a socket. The file of an ipc socket is open to its owner only."""
    if (path := _socket_path(address)) and path.exists() and not path.is_socket():
        raise ConfigError(f"{path} exists and is not a socket; give another --endpoint")
    _tune(socket, address)
    try:
        with owner_only():
            socket.bind(address)
    except zmq.ZMQError as error:
        reason = zmq.strerror(error.errno or 0)
        raise StreamrecError(f"cannot serve {address}: {reason}; give another --endpoint") from None


def connect(socket: Socket, address: str, curve: Curve | None = None) -> None:
    """Connect a socket. It may be connected to many servers, each with its own key or none."""
    _tune(socket, address)
    socket.linger = 0
    if curve:
        socket.curve_publickey, socket.curve_secretkey = curve.own_pair()
        socket.curve_serverkey = curve.server_key()
    else:
        socket.curve_server = False  # This turns encryption off again.
    for wildcard, loopback in _WILDCARDS.items():
        address = address.replace(wildcard, loopback)
    try:
        socket.connect(address)
    except zmq.ZMQError as error:
        raise ConfigError(f"cannot reach {address}: {zmq.strerror(error.errno or 0)}") from None


def _tune(socket: Socket, address: str) -> None:
    socket.ipv6 = "//[" in address
    if address.startswith("tcp://"):
        # A peer that loses power never closes its connection, so a subscriber would wait for ever.
        socket.handshake_ivl = 1000 * HANDSHAKE_SECONDS
        socket.tcp_keepalive = 1
        socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = DEAD_PEER_SECONDS // 3
        socket.tcp_maxrt = 1000 * DEAD_PEER_SECONDS


def _socket_path(address: str) -> Path | None:
    return Path(address.removeprefix("ipc://")) if address.startswith("ipc://") else None
