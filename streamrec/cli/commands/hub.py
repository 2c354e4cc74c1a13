"""`streamrec hub`."""

import click

from streamrec.cli.options import ENDPOINT, INSECURE, NAME, config_options
from streamrec.config import ConfigSource


@click.command("hub")
@click.argument("rooms", metavar="[ROOM_ENDPOINT]...", nargs=-1)
@config_options(name=NAME, endpoint=ENDPOINT, insecure=INSECURE)
def command(source: ConfigSource, rooms: tuple[str, ...]) -> None:
    """Merge the events of many daemons.

    They are published on --endpoint, where `tail` and plugins work as on a daemon. A command that
    two rooms hear is passed on once.
    """
    from streamrec.service.hub.hub import Hub

    if rooms:
        source = source._replace(overrides={**source.overrides, "hub.rooms": rooms})
    Hub(source).run()
