"""`streamrec service`."""

import logging
import os
from pathlib import Path

import click

from streamrec.cli.paths import path_option
from streamrec.config import ConfigSource
from streamrec.errors import ConfigError
from streamrec.files.lazy import require

log = logging.getLogger(__name__)

_WHICH = click.argument(
    "which", type=click.Choice(["run", "wyoming", "serve", "hub"]), default="run", required=False
)


@click.group("service")
def command() -> None:
    """Set up the systemd user units."""


@command.command()
@_WHICH
@path_option(
    "--config", "FILE", "The settings to run with. Default: ~/.config/streamrec/config.toml."
)
def install(which: str, config: Path | None) -> None:
    """Start the daemon, or a server, now and at each login.

    Each is a unit of its own, and takes its settings from the file. One that does not start is
    not installed.
    """
    from streamrec.service.install import unit
    from streamrec.service.install.systemd import BUS_REMEDY, NO_BUS
    from streamrec.service.session import actions_lack_bus

    source = ConfigSource(config)
    settings = source.load()
    if which == "hub" and not settings.hub.rooms:
        raise ConfigError(f"{source.file}: list the daemons' endpoints in `hub.rooms` first")
    if which == "wyoming":
        require("wyoming", extra="wyoming")
    if os.environ.get("SUDO_USER"):
        log.warning("under sudo, the service is not yours and cannot reach your sound server")
    done = unit.install(config, which)
    click.echo(f"Installed {unit.unit_path(which)}")
    if not done.has_namespace:
        click.echo("User namespaces are restricted here, so its sandbox does without one.")
    if not done.started:
        log.warning("no systemd user session answers, so it starts only at your next login")
        return
    journal = f"journalctl --user -u {unit.unit_path(which).stem}"
    click.echo(f"It is running: try `{'streamrec tail' if which == 'run' else journal}`.")
    click.echo("To keep it running after you log out: `loginctl enable-linger`.")
    state, _, detail = done.status.partition(" ")
    if state == "no_audio":
        log.warning("it hears nothing yet: %s", detail)
    elif state == "muted" and not settings.muted:
        log.warning("it is muted; `streamrec unmute` to listen")
    if which in ("run", "hub") and actions_lack_bus(settings):
        log.warning("%s; %s", NO_BUS, BUS_REMEDY)


@command.command()
@_WHICH
def uninstall(which: str) -> None:
    """Stop the daemon, or a server, and remove its unit. Settings and kept data stay."""
    from streamrec.service.install import unit

    removed = unit.uninstall(which)
    click.echo(f"Removed {unit.unit_path(which)}" if removed else "It was not installed.")
