"""`streamrec mute`."""

import sys

import click

from streamrec.cli.options import endpoint_option
from streamrec.transport.control import request
from streamrec.transport.endpoints import Endpoints


@click.command("mute", context_settings={"allow_interspersed_args": False})
@endpoint_option
@click.option("--while", "meanwhile", is_flag=True, help="Only while COMMAND runs.")
@click.option("--toggle", is_flag=True, help="Unmute if it is muted: one key for both ways.")
@click.argument("program", metavar="[-- COMMAND...]", nargs=-1)
def command(endpoints: Endpoints, meanwhile: bool, toggle: bool, program: tuple[str, ...]) -> None:
    """Stop listening, and release the microphone, until `unmute`: a reboot does not end it.

    With --while, the microphone stays open and is ignored, so that the daemon does not obey its
    own spoken answer: streamrec mute --while -- espeak-ng "Which room?"
    """
    if meanwhile != bool(program):
        raise click.UsageError("--while and a command go together: mute --while -- COMMAND")
    if meanwhile and toggle:
        raise click.UsageError("--while and --toggle exclude each other")
    if not meanwhile:
        request(endpoints, "mute", action="toggle" if toggle else "")
        return
    from streamrec.transport.ignoring import run_while_ignoring

    sys.exit(run_while_ignoring(endpoints, program))
