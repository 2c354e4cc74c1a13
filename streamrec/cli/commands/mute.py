"""`streamrec mute`."""

import click

from streamrec.cli.options import endpoint_option
from streamrec.transport.control import request
from streamrec.transport.endpoints import Endpoints


@click.command("mute")
@endpoint_option
def command(endpoints: Endpoints) -> None:
    """Stop listening, and release the microphone."""
    request(endpoints, "mute")
