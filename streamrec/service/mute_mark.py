"""Remembers that a daemon was muted, so that no restart or reboot opens its microphone."""

import json
import logging
import os
from contextlib import suppress
from pathlib import Path

from streamrec.errors import StreamrecError
from streamrec.files.logs import describe
from streamrec.files.storage import state_home, write_whole
from streamrec.transport.endpoints import Endpoints

FORMAT_VERSION = 1

log = logging.getLogger(__name__)


class MuteMark:
    """A file for each endpoint.

    If it exists the daemon is muted, even if it is damaged or newer.
    """

    def __init__(self, endpoints: Endpoints) -> None:
        self._lasting = state_home() / "muted" / f"{endpoints.label}.json"
        # This file lies beside the sockets, and is used when the disk is full. An earlier release
        # wrote only this one.
        self._until_reboot = Path(f"{endpoints.private}.muted")

    @property
    def is_set(self) -> bool:
        return os.path.lexists(self._lasting) or os.path.lexists(self._until_reboot)

    def set(self) -> None:
        """Store the mute.

        This never raises, because the microphone must close even on a bad disk.
        """
        if os.path.lexists(self._lasting):
            return
        try:
            self._lasting.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_whole(self._lasting, json.dumps({"version": FORMAT_VERSION}).encode())
        except OSError as error:
            log.warning("a reboot will end this mute, which cannot be stored: %s", describe(error))
            with suppress(OSError):
                self._until_reboot.touch()

    def clear(self) -> None:
        for path in filter(os.path.lexists, (self._lasting, self._until_reboot)):
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                raise StreamrecError(f"it stays muted: cannot remove {describe(error)}") from None
