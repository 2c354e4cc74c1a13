"""Asks the user's systemd what became of a unit."""

import os
import shutil
import signal
import subprocess
from pathlib import Path
from typing import NamedTuple, Self

from streamrec.service.notify import FAILED

NO_BUS = "there is no D-Bus for your user, which actions need"
BUS_REMEDY = "install dbus-user-session, and log in again"

_SYSTEMCTL_SECONDS = 30
_PROPERTIES = ("ActiveState", "StatusText", "ExecMainCode", "ExecMainStatus", "InvocationID")
_NO_PROGRAM = "203"
"""systemd's exit status EXEC: the program could not be started."""
_NO_NAMESPACE = ("217", "218", "226")
"""systemd's exit statuses USER, CAPABILITIES and NAMESPACE: the sandbox could not be set up."""
_LOG_LINES = 5
"""How many lines of a failed unit's log are shown."""


class UnitState(NamedTuple):
    """What systemd knows of a unit. All but the name is empty if no user manager answers."""

    name: str
    active: str
    status: str
    """The last status that the service sent to systemd."""
    exit_kind: str
    exit_status: str
    invocation: str
    refusal: str = ""
    """What `systemctl` printed when a start failed."""

    @classmethod
    def of(cls, name: str) -> Self:
        shown = systemctl("show", f"--property={','.join(_PROPERTIES)}", name).stdout
        values = dict(line.partition("=")[::2] for line in shown.splitlines())
        return cls(name, *(values.get(key, "") for key in _PROPERTIES))

    @property
    def is_running(self) -> bool:
        return self.active in ("active", "") and not self.status.startswith(FAILED)

    @property
    def is_undecided(self) -> bool:
        """Whether the service has sent no status yet, or is stopping and may still say why."""
        return self.active == "deactivating" or (self.active == "active" and not self.status)

    @property
    def lacks_namespace(self) -> bool:
        return self.exit_status in _NO_NAMESPACE

    def reason(self) -> str:
        """Return why the service is not running: its own last status, or else its exit and log."""
        if self.status.startswith(FAILED):
            return self.status.removeprefix(FAILED)
        if self.exit_kind in (str(os.CLD_KILLED), str(os.CLD_DUMPED)):
            ending = f"it was ended by a signal ({signal.strsignal(int(self.exit_status))})"
        elif self.lacks_namespace:
            ending = "systemd cannot set up its sandbox"
        elif self.exit_status == _NO_PROGRAM:
            ending = "systemd cannot run its Python"
        elif self.exit_status not in ("", "0"):
            ending = f"it exited with status {self.exit_status}"
        else:
            ending = self.refusal or "it stopped"
        log = "".join(f"\n    {line}" for line in self._last_lines())
        return ending + (log or f"; see `journalctl --user -u {self.name}`")

    def _last_lines(self) -> list[str]:
        options = ["--quiet", "--output=cat", f"--lines={_LOG_LINES}"]
        own = f"_SYSTEMD_INVOCATION_ID={self.invocation}"
        return _run("journalctl", *options, own).stdout.splitlines() if self.invocation else []


def has_user_bus() -> bool:
    """Whether the user's D-Bus exists. systemd is only on the bus in the runtime folder."""
    folder = os.environ.get("XDG_RUNTIME_DIR") or f"/run/user/{os.getuid()}"
    return Path(folder, "bus").is_socket()


def systemctl(
    *arguments: str, timeout: float | None = _SYSTEMCTL_SECONDS
) -> subprocess.CompletedProcess[str]:
    return _run("systemctl", *arguments, timeout=timeout)


def _run(
    program: str, *arguments: str, timeout: float | None = _SYSTEMCTL_SECONDS
) -> subprocess.CompletedProcess[str]:
    line = [program, "--user", *arguments]
    if not shutil.which(program):
        return subprocess.CompletedProcess(line, 127, "", f"{program} is not installed")
    try:
        return subprocess.run(
            line, capture_output=True, text=True, errors="replace", timeout=timeout
        )
    except subprocess.TimeoutExpired:
        return subprocess.CompletedProcess(line, 124, "", "systemd does not answer")
