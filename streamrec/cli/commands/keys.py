"""`streamrec keys`."""

import logging

import click

from streamrec.cli.options import config_options
from streamrec.config import ConfigSource, with_settings
from streamrec.config.home import name_or_host

log = logging.getLogger(__name__)


@click.command("keys")
@click.argument("name", required=False)
@config_options()
def command(source: ConfigSource, name: str | None) -> None:
    """Make this machine's keys, and print the path of the public one.

    NAME defaults to the daemon's name. Keys that exist are kept.
    """
    from streamrec.transport.keys import key_folder, make_keys

    config = with_settings(source.load(), {"name": name} if name else {})
    public_file = make_keys(key_folder(config.network.keys), name_or_host(config.name))
    click.echo(public_file)
    log.info("copy that file into the same folder on each peer, and theirs into this one")
