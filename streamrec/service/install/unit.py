"""Installs and removes the systemd user units: the daemon's, and one for each server."""

import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from streamrec.errors import StreamrecError
from streamrec.files.bundled import bundled
from streamrec.files.storage import config_home, write_whole
from streamrec.service.install.systemd import UnitState, systemctl

NAME = "streamrec.service"
DAEMON = "run"
SERVERS = {"wyoming": "Wyoming server", "serve": "transcription server", "hub": "hub"}
"""The other commands that can run as a service, each with its unit's description."""
_NAMESPACE_PARAGRAPH = r"(?s)# These need a user namespace.*?\n\n"
_FIRST_STATUS_SECONDS = 10
"""How long an installation waits for the daemon's first status."""


def unit_name(command: str = DAEMON) -> str:
    return NAME if command == DAEMON else f"streamrec-{command}.service"


def unit_path(command: str = DAEMON) -> Path:
    return config_home().parent / "systemd" / "user" / unit_name(command)


def _link_path(command: str) -> Path:
    return unit_path().parent / "default.target.wants" / unit_name(command)


def unit_text(
    config_file: Path | None = None, command: str = DAEMON, has_namespace: bool = True
) -> str:
    """Return the bundled unit, changed to run `command` with this installation's Python."""
    arguments = ["-P", "-m", "streamrec", command]
    if config_file:
        arguments += ["--config", str(config_file.absolute())]
    # systemd expands `$` in arguments, but not in the program's path.
    words = [sys.executable, *(argument.replace("$", "$$") for argument in arguments)]
    changes = {"ExecStart": " ".join(map(_quote, words))}
    if command != DAEMON:
        changes["Description"] = f"streamrec {SERVERS[command]}"
        changes["SyslogIdentifier"] = f"streamrec-{command}"
        changes["After"] = ""  # A server needs no sound server.
    lines = []
    for line in (bundled("systemd") / NAME).read_text().splitlines():
        key = line.partition("=")[0]
        lines.append(f"{key}={changes[key]}" if key in changes else line)
    text = "".join(f"{line}\n" for line in lines if line != "After=")
    if not has_namespace:
        text = re.sub(_NAMESPACE_PARAGRAPH, "", text)
    return text.replace("edit streamrec`", f"edit {unit_path(command).stem}`")


def _quote(word: str) -> str:
    escaped = word.replace("%", "%%").replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'"{escaped}"' if escaped != word or " " in word or "'" in word else word


class Installation(NamedTuple):
    started: bool
    """False if no user manager is running, so that the unit could not be started now."""
    has_namespace: bool
    status: str = ""
    """The status that the daemon sent: its state, followed by any detail."""


def install(config_file: Path | None = None, command: str = DAEMON) -> Installation:
    """Write, enable and start the unit, with as much of its sandbox as this machine allows.

    If the unit does not start, this raises with the reason, and leaves everything as it was.
    """
    name = unit_name(command)
    with _undone_on_failure(command):
        for has_namespace in (True, False):
            _write(command, unit_text(config_file, command, has_namespace))
            if systemctl("daemon-reload").returncode:
                if has_namespace and _namespaces_are_restricted():
                    continue
                return Installation(False, has_namespace)
            state = _start(command)
            if state.is_running:
                return Installation(True, has_namespace, state.status)
            if not state.lacks_namespace:
                break
        raise StreamrecError(f"{name} did not start, so nothing was changed: {state.reason()}")


def _write(command: str, text: str) -> None:
    path, link = unit_path(command), _link_path(command)
    link.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, text.encode())
    link.unlink(missing_ok=True)
    link.symlink_to(path)  # This is all that `systemctl enable` does, and it needs no manager.


def _start(command: str) -> UnitState:
    name = unit_name(command)
    systemctl("reset-failed", name)  # Otherwise a unit that has used up its restarts is refused.
    started = systemctl("restart", name, timeout=None)
    state = UnitState.of(name)
    if started.returncode:
        return state._replace(active="failed", refusal=started.stderr.strip().partition("\n")[0])
    # The daemon reports ready before it opens its input, which may still fail.
    deadline = time.monotonic() + _FIRST_STATUS_SECONDS * (command == DAEMON)
    while state.is_undecided and time.monotonic() < deadline:
        time.sleep(0.1)
        state = UnitState.of(name)
    return state


@contextmanager
def _undone_on_failure(command: str) -> Iterator[None]:
    name, path, link = unit_name(command), unit_path(command), _link_path(command)
    old = path.read_bytes() if path.exists() else None
    was_enabled, was_running = link.is_symlink(), UnitState.of(name).active == "active"
    try:
        yield
    except BaseException:  # This includes Ctrl-C, as while a model is being fetched.
        if old is None:
            uninstall(command)
            raise
        systemctl("stop", name)
        write_whole(path, old)
        if not was_enabled:
            link.unlink(missing_ok=True)
        systemctl("daemon-reload")
        if was_running:
            systemctl("start", "--no-block", name)
        raise


def _namespaces_are_restricted() -> bool:
    """Whether user namespaces are barred. This makes one as systemd would, when none is running."""
    probe = ["unshare", "--map-root-user", "--mount", "true"]
    return not shutil.which(probe[0]) or subprocess.run(probe, capture_output=True).returncode != 0


def uninstall(command: str = DAEMON) -> bool:
    """Stop and remove the unit. Returns False if it was not installed."""
    installed = unit_path(command).exists()
    if installed:
        systemctl("stop", unit_name(command))
        systemctl("reset-failed", unit_name(command))
    _link_path(command).unlink(missing_ok=True)
    unit_path(command).unlink(missing_ok=True)
    if installed:
        systemctl("daemon-reload")
    return installed
