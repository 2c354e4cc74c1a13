"""Runs a program while the daemon ignores its microphone.

The daemon is told to ignore it for a short lease, which is renewed while the program runs. So the
daemon listens again even if this process is killed.
"""

import logging
import os
import subprocess
from collections.abc import Sequence
from contextlib import suppress

from streamrec.errors import ConfigError, StreamrecError
from streamrec.transport.control import request
from streamrec.transport.endpoints import Endpoints

LEASE_SECONDS = 3.0
"""How long the daemon ignores its microphone after each request."""
RENEWAL_SECONDS = 1.0
"""The time between two renewals of the lease."""
ECHO_SECONDS = 0.25
"""The last lease, which covers the speaker's buffer and the room's echo after the program has
ended. A longer one cuts into a quick reply."""

log = logging.getLogger(__name__)


def run_while_ignoring(endpoints: Endpoints, program: Sequence[str]) -> int:
    """Run the program, with or without a daemon, and return its exit status as a shell would."""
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
                with suppress(StreamrecError):  # The daemon may be restarting.
                    ignore(LEASE_SECONDS)
    except OSError as error:
        raise ConfigError(f"cannot run {program[0]}: {error.strerror}") from None
    finally:
        with suppress(StreamrecError):
            ignore(ECHO_SECONDS)
    return process.returncode if process.returncode >= 0 else 128 - process.returncode
