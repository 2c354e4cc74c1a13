"""Reaching the user's desktop from inside the systemd unit."""

import os

from streamrec.service.unit import systemctl
from streamrec.transport.control import SESSION_VARIABLES


def _sandboxed() -> bool:
    return os.environ.get("STREAMREC_SANDBOXED") == "1"


def session_environment() -> dict[str, str]:
    """The environment, with the display of a desktop that started after the service did."""
    environment = dict(os.environ)
    if _sandboxed():
        lines = (line.partition("=") for line in systemctl("show-environment").stdout.splitlines())
        environment |= {name: value for name, _, value in lines if name in SESSION_VARIABLES}
    return environment


def outside_sandbox(command: list[str]) -> list[str]:
    """A command line that runs a program free of the unit's limits and of its lifetime."""
    if not _sandboxed():
        return command
    program, *arguments = command
    launcher = ["systemd-run", "--user", "--quiet", "--collect", "--wait", "--same-dir"]
    # Without a description, the journal would show the arguments, which hold spoken words.
    launcher += ["--description=streamrec action", "--property=KillMode=process", "--"]
    return [*launcher, program, *(argument.replace("$", "$$") for argument in arguments)]
