"""Tells systemd that the daemon is ready and alive. Without systemd it does nothing."""

import os
import socket
import time
from contextlib import suppress

_PINGS_PER_TIMEOUT = 4


class Notifier:
    def __init__(self) -> None:
        # Taken out of the environment, so that no plugin speaks for the daemon.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        timeout = os.environ.pop("WATCHDOG_USEC", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._interval = int(timeout) / 1e6 / _PINGS_PER_TIMEOUT if timeout.isdigit() else None
        self._next_ping = 0.0

    @property
    def supervised(self) -> bool:
        return bool(self._address)

    def tell(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
                manager.sendto(message.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)

    def alive(self) -> None:
        """Feed the watchdog. Call it from the loop whose hanging would make the daemon useless."""
        if self._interval and time.monotonic() >= self._next_ping:
            self._next_ping = time.monotonic() + self._interval
            self.tell("WATCHDOG=1")
