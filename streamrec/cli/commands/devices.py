"""`streamrec devices`."""

import json

import click

from streamrec.errors import AudioError


@click.command("devices")
@click.option("--json", "as_json", is_flag=True, help="Print a line of JSON for each.")
def command(as_json: bool) -> None:
    """List the microphones, and the monitors of what is played.

    A star marks the default. `run --input` takes a number, a name, or part of a microphone's.
    """
    from streamrec.audio.microphone import list_inputs

    microphones, monitors = list_inputs()
    width = max((len(device.name) for device in microphones + monitors), default=0)
    for device in sorted(microphones + monitors):
        monitor = device in monitors
        form = f"{device.rate} Hz, up to {device.channels} ch" + ", what is played" * monitor
        row = f"{'*' if device.default else ' '} {device.number:2}  {device.name:{width}}  {form}"
        click.echo(json.dumps(device._asdict() | {"monitor": monitor}) if as_json else row)
    if not microphones:
        raise AudioError("no microphone found; plug one in, or ask `streamrec doctor`")
