"""`streamrec unmute`."""

import click

from streamrec.cli.options import endpoint_option
from streamrec.service.control import request
from streamrec.service.endpoints import Endpoints


@click.command("unmute")
@endpoint_option
def command(endpoints: Endpoints) -> None:
    """Listen again."""
    request(endpoints, "unmute")
