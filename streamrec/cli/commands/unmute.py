"""`streamrec unmute`."""

import click

from streamrec.cli.options import endpoint_option
from streamrec.transport.control import request
from streamrec.transport.endpoints import Endpoints


@click.command("unmute")
@endpoint_option
def command(endpoints: Endpoints) -> None:
    """Listen again."""
    request(endpoints, "unmute")
