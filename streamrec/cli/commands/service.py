"""`streamrec service`."""

import logging
import os
from pathlib import Path

import click

from streamrec.cli.paths import path_option
from streamrec.config import ConfigSource

log = logging.getLogger(__name__)


@click.group("service")
def command() -> None:
    """Set up the systemd user unit."""


@command.command()
@path_option(
    "--config", "FILE", "The settings to run with. Default: ~/.config/streamrec/config.toml."
)
def install(config: Path | None) -> None:
    """Start the daemon now, and at each login."""
    from streamrec.service import unit

    ConfigSource(config).load()
    if os.environ.get("SUDO_USER"):
        log.warning("under sudo, the service is not yours and cannot reach your sound server")
    started = unit.install(config)
    click.echo(f"Installed {unit.unit_path()}")
    if started:
        click.echo("It is running: try `streamrec tail`.")
        click.echo("To keep it running after you log out: `loginctl enable-linger`.")
    else:
        log.warning("no systemd user session answers, so it starts only at your next login")


@command.command()
def uninstall() -> None:
    """Stop the daemon and remove the unit. Settings and kept data stay."""
    from streamrec.service import unit

    click.echo(f"Removed {unit.unit_path()}" if unit.uninstall() else "It was not installed.")
