"""Runs a program while the daemon ignores its microphone.

The daemon is given a short lease that is renewed, so it listens again even if this is killed.
"""

import logging
import os
import subprocess
from collections.abc import Sequence
from contextlib import suppress

from streamrec.errors import ConfigError, StreamrecError
from streamrec.transport.control import request
from streamrec.transport.endpoints import Endpoints

LEASE_SECONDS, RENEWAL_SECONDS = 3.0, 1.0
ECHO_SECONDS = 0.25
"""The speaker's buffer and the room ring on after the program. More cuts into a quick reply."""

log = logging.getLogger(__name__)


def run_unheard(endpoints: Endpoints, program: Sequence[str]) -> int:
    """Its exit status, as a shell gives it. With no daemon to tell, the program still runs."""
    holder = os.urandom(8).hex()

    def ignore(seconds: float) -> None:
        request(endpoints, "ignore", holder=holder, seconds=seconds)

    try:
        ignore(LEASE_SECONDS)
    except StreamrecError as error:
        log.warning("nothing is muted: %s", error)
    try:
        with subprocess.Popen(program) as process:
            while process.returncode is None:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(RENEWAL_SECONDS)
                with suppress(StreamrecError):  # the daemon may be restarting
                    ignore(LEASE_SECONDS)
    except OSError as error:
        raise ConfigError(f"cannot run {program[0]}: {error.strerror}") from None
    finally:
        with suppress(StreamrecError):
            ignore(ECHO_SECONDS)
    return process.returncode if process.returncode >= 0 else 128 - process.returncode
