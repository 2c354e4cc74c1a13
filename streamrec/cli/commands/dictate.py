"""`streamrec dictate`."""

import os

import click

from streamrec.cli import STARTED
from streamrec.cli.options import endpoint_option
from streamrec.transport.control import SESSION_VARIABLES, request
from streamrec.transport.endpoints import Endpoints


@click.command("dictate")
@click.argument("action", type=click.Choice(["start", "stop", "toggle"]))
@click.option("--hold", is_flag=True, help="Type only at the stop: for a key that is held down.")
@endpoint_option
def command(action: str, hold: bool, endpoints: Endpoints) -> None:
    """Have the daemon type what you say into the focused window.

    Bind `toggle` to a key. Or bind `start --hold` to its press, and `stop` to its release. A muted
    daemon opens the microphone only meanwhile.
    """
    desktop = {name: os.environ[name] for name in SESSION_VARIABLES if name in os.environ}
    request(endpoints, "dictate", action=action, hold=hold, pressed=STARTED, desktop=desktop)
