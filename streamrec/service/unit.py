"""Installs and removes the systemd user unit."""

import shutil
import subprocess
import sys
from pathlib import Path

from streamrec.bundled import bundled
from streamrec.errors import StreamrecError
from streamrec.files.storage import config_home, write_whole

NAME = "streamrec.service"
_SYSTEMCTL_SECONDS = 30


def unit_path() -> Path:
    return config_home().parent / "systemd" / "user" / NAME


def _link_path() -> Path:
    return unit_path().parent / "default.target.wants" / NAME


def unit_text(config_file: Path | None = None) -> str:
    """The bundled unit, made to start this very installation."""
    arguments = ["-P", "-m", "streamrec", "run"]
    if config_file:
        arguments += ["--config", str(config_file.absolute())]
    # systemd expands `$` in arguments, but not in the program's path.
    words = [sys.executable, *(argument.replace("$", "$$") for argument in arguments)]
    start = "ExecStart=" + " ".join(map(_quote, words))
    lines = (bundled("systemd") / NAME).read_text().splitlines()
    return "".join(f"{start if line.startswith('ExecStart=') else line}\n" for line in lines)


def _quote(word: str) -> str:
    escaped = word.replace("%", "%%").replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'"{escaped}"' if escaped != word or " " in word or "'" in word else word


def install(config_file: Path | None = None) -> bool:
    """Write, enable and start the unit. False if no user manager runs to start it now."""
    _link_path().parent.mkdir(parents=True, exist_ok=True)
    write_whole(unit_path(), unit_text(config_file).encode())
    _link_path().unlink(missing_ok=True)
    _link_path().symlink_to(unit_path())  # all that `enable` does, and it needs no manager
    if systemctl("daemon-reload").returncode:
        return False
    if (started := systemctl("restart", NAME, timeout=None)).returncode:
        reason = started.stderr.strip().partition("\n")[0]
        raise StreamrecError(
            f"the service did not start: {reason} See `journalctl --user -u {NAME}`"
        )
    return True


def uninstall() -> bool:
    """Stop and remove the unit. False if there was none."""
    installed = unit_path().exists()
    if installed:
        systemctl("stop", NAME)
    _link_path().unlink(missing_ok=True)
    unit_path().unlink(missing_ok=True)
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
