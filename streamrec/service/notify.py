"""Tells systemd, if it is there, that a service is ready and alive, or why it failed."""

import os
import socket
import time
from contextlib import suppress

from streamrec.errors import ConfigError, is_lasting
from streamrec.files.logs import describe

FAILED = "failed: "
"""The prefix of the status that a service sends when it is about to exit with an error."""
_PINGS_PER_TIMEOUT = 4
"""How many times the watchdog is fed within its timeout."""


class Notifier:
    """Sends systemd's notifications. It does nothing if the process is not run by systemd."""

    def __init__(self) -> None:
        # The variables are removed, so that no plugin inherits them and notifies for the daemon.
        self._address = os.environ.pop("NOTIFY_SOCKET", "")
        timeout = os.environ.pop("WATCHDOG_USEC", "")
        self._interval = int(timeout) / 1e6 / _PINGS_PER_TIMEOUT if timeout.isdigit() else None
        self._next_ping = 0.0

    @property
    def supervised(self) -> bool:
        return bool(self._address)

    def tell(self, message: str) -> None:
        if self._address:
            _send(self._address, message)

    def alive(self) -> None:
        """Feed the watchdog. Call it from the loop whose hanging would make the daemon useless."""
        if self._interval and time.monotonic() >= self._next_ping:
            self._next_ping = time.monotonic() + self._interval
            self.tell("WATCHDOG=1")


def report_failure(address: str, error: Exception) -> int:
    """Send systemd the reason for a failure. The exit status returned says whether to restart."""
    _send(address, f"STATUS={FAILED}{' '.join(describe(error).split())}")
    return ConfigError.exit_status if is_lasting(error) else os.EX_TEMPFAIL


def _send(address: str, message: str) -> None:
    address = "\0" + address[1:] if address.startswith("@") else address
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.sendto(message.encode(errors="replace"), socket.MSG_DONTWAIT, address)
