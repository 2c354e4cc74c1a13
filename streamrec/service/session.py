"""Reaching the user's desktop from inside the systemd unit."""

import logging
import os
import shutil
import sys
from pathlib import Path

from streamrec.config import Config
from streamrec.service.install.systemd import BUS_REMEDY, NO_BUS, has_user_bus, systemctl
from streamrec.transport.control import SESSION_VARIABLES

log = logging.getLogger(__name__)


def _sandboxed() -> bool:
    return os.environ.get("STREAMREC_SANDBOXED") == "1"


def session_environment() -> dict[str, str]:
    """Return the environment, with the display of a desktop that started after the service."""
    environment = dict(os.environ)
    if _sandboxed():
        lines = (line.partition("=") for line in systemctl("show-environment").stdout.splitlines())
        environment |= {name: value for name, _, value in lines if name in SESSION_VARIABLES}
    return environment


def outside_sandbox(command: list[str]) -> list[str]:
    """Wrap a command so that it runs free of the unit's limits, and may outlive the unit."""
    if not _sandboxed():
        return command
    program, *arguments = command
    launcher = ["systemd-run", "--user", "--quiet", "--collect", "--same-dir"]
    if has_user_bus():
        launcher.append("--wait")
    else:  # Without D-Bus, systemd can start a program but cannot report how it ended.
        log.warning("%s, so %s may fail unnoticed; %s", NO_BUS, program, BUS_REMEDY)
    # Without a description, the journal would show the arguments, which hold spoken words.
    launcher += ["--description=streamrec action", "--property=KillMode=process", "--"]
    return [*launcher, _find(program), *(argument.replace("$", "$$") for argument in arguments)]


def _find(program: str) -> str:
    """Look for a program also where a unit's PATH does not: in ~/.local/bin and beside Python."""
    further = f"{Path.home() / '.local/bin'}:{Path(sys.executable).parent}"
    return program if shutil.which(program) else shutil.which(program, path=further) or program


def actions_lack_bus(config: Config) -> bool:
    return not has_user_bus() and any(
        (table.get("use") or name) == "actions" and table.get("enabled", True)
        for name, table in config.plugins.items()
    )
