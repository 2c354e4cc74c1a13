"""Admits a TCP client if its key is allowed and the limit on clients is not reached."""

import logging
import time
from collections.abc import Callable

import zmq
from zmq.utils import z85

from streamrec.errors import ConfigError
from streamrec.transport.endpoints import Endpoints, Socket, bind
from streamrec.transport.socket_loop import SocketLoop

_ZAP_ADDRESS = "inproc://zeromq.zap.01"
"""The address at which ZeroMQ asks whether to accept each handshake (its RFC 27)."""
_ADMITTED = b"200"
_TEMPORARY_FAILURE = b"300"
"""The status of a refusal. After a 400, a client would not retry once its key has been added."""
_WARNING_SECONDS = 60.0
"""The least time between two warnings about refused clients."""

log = logging.getLogger(__name__)


class Authenticator:
    """The ZeroMQ authentication (ZAP) handler of the sockets that are bound through it."""

    def __init__(self, loop: SocketLoop, endpoints: Endpoints) -> None:
        self._loop, self._endpoints = loop, endpoints
        self._connections: dict[bytes, Callable[[], int]] = {}
        self._quiet_until = 0.0
        if endpoints.beyond_loopback and not endpoints.curve:
            log.warning("anyone who can reach %s can hear all that is said", endpoints.events)
        # Without a handler, CURVE would let in anyone who knows the server's public key.
        self._socket = loop.context.socket(zmq.REP)
        self._socket.bind(_ZAP_ADDRESS)
        loop.watch(self._socket, self._answer)

    def bind(self, socket: Socket, address: str) -> None:
        if address.startswith("tcp://"):
            socket.zap_domain = address.encode()
            self._connections[address.encode()] = self._loop.count_connections(socket)
        if curve := self._endpoints.curve:
            public, secret = curve.own_pair()
            if curve.server_key() != public:
                raise ConfigError(f"cannot serve as {curve.server_file}: it is a peer's key")
            socket.curve_server, socket.curve_secretkey = True, secret
        bind(socket, address)

    def _answer(self) -> None:
        version, request, domain, peer, _, _, *credentials = self._socket.recv_multipart()
        reason = "its key could not be checked"
        try:
            reason = self._refusal_reason(domain, credentials)
        finally:
            verdict = _TEMPORARY_FAILURE if reason else _ADMITTED
            self._socket.send_multipart([version, request, verdict, b"", b"", b""])
        if reason and time.monotonic() > self._quiet_until:
            self._quiet_until = time.monotonic() + _WARNING_SECONDS
            log.warning("a client at %s is turned away: %s", peer.decode(), reason)

    def _refusal_reason(self, domain: bytes, credentials: list[bytes]) -> str:
        """Return the reason to refuse a client, or an empty string to admit it."""
        curve, limit = self._endpoints.curve, self._endpoints.max_clients
        if self._connections[domain]() > limit:
            return f"`network.max_clients` is {limit}"
        if curve and not curve.allows(z85.encode(credentials[0])):
            return f"its key is not in {curve.folder}"
        return ""
