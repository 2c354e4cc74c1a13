"""Installs and removes the systemd user units: the daemon's, and one for each server."""

import shutil
import subprocess
import sys
from pathlib import Path

from streamrec.bundled import bundled
from streamrec.errors import StreamrecError
from streamrec.files.storage import config_home, write_whole

NAME = "streamrec.service"
DAEMON = "run"
SERVERS = {"wyoming": "Wyoming server", "serve": "transcription server", "hub": "hub"}
"""The other commands that can be a service, each with what it is."""
_SYSTEMCTL_SECONDS = 30


def unit_name(command: str = DAEMON) -> str:
    return NAME if command == DAEMON else f"streamrec-{command}.service"


def unit_path(command: str = DAEMON) -> Path:
    return config_home().parent / "systemd" / "user" / unit_name(command)


def _link_path(command: str) -> Path:
    return unit_path().parent / "default.target.wants" / unit_name(command)


def unit_text(config_file: Path | None = None, command: str = DAEMON) -> str:
    """The bundled unit, made to start a command of this very installation."""
    arguments = ["-P", "-m", "streamrec", command]
    if config_file:
        arguments += ["--config", str(config_file.absolute())]
    # systemd expands `$` in arguments, but not in the program's path.
    words = [sys.executable, *(argument.replace("$", "$$") for argument in arguments)]
    changes = {"ExecStart": " ".join(map(_quote, words))}
    if command != DAEMON:
        changes["Description"] = f"streamrec {SERVERS[command]}"
        changes["SyslogIdentifier"] = f"streamrec-{command}"
        changes["After"] = ""  # a server needs no sound server
    lines = []
    for line in (bundled("systemd") / NAME).read_text().splitlines():
        key = line.partition("=")[0]
        lines.append(f"{key}={changes[key]}" if key in changes else line)
    text = "".join(f"{line}\n" for line in lines if line != "After=")
    return text.replace("edit streamrec`", f"edit {unit_path(command).stem}`")


def _quote(word: str) -> str:
    escaped = word.replace("%", "%%").replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'"{escaped}"' if escaped != word or " " in word or "'" in word else word


def install(config_file: Path | None = None, command: str = DAEMON) -> bool:
    """Write, enable and start the unit. False if no user manager runs to start it now."""
    name, path, link = unit_name(command), unit_path(command), _link_path(command)
    link.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, unit_text(config_file, command).encode())
    link.unlink(missing_ok=True)
    link.symlink_to(path)  # all that `enable` does, and it needs no manager
    if systemctl("daemon-reload").returncode:
        return False
    if (started := systemctl("restart", name, timeout=None)).returncode:
        reason = started.stderr.strip().partition("\n")[0]
        raise StreamrecError(
            f"the service did not start: {reason} See `journalctl --user -u {name}`"
        )
    return True


def uninstall(command: str = DAEMON) -> bool:
    """Stop and remove the unit. False if there was none."""
    installed = unit_path(command).exists()
    if installed:
        systemctl("stop", unit_name(command))
    _link_path(command).unlink(missing_ok=True)
    unit_path(command).unlink(missing_ok=True)
    if installed:
        systemctl("daemon-reload")
    return installed


def systemctl(
    *arguments: str, timeout: float | None = _SYSTEMCTL_SECONDS
) -> subprocess.CompletedProcess[str]:
    line = ["systemctl", "--user", *arguments]
    if not shutil.which("systemctl"):
        return subprocess.CompletedProcess(line, 127, "", "systemctl is not installed")
    try:
        return subprocess.run(line, capture_output=True, text=True, timeout=timeout)
    except subprocess.TimeoutExpired:
        return subprocess.CompletedProcess(line, 124, "", "systemd does not answer")
