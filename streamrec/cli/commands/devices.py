"""`streamrec devices`."""

import json

import click

from streamrec.errors import AudioError


@click.command("devices")
@click.option("--json", "as_json", is_flag=True, help="Print a line of JSON for each.")
def command(as_json: bool) -> None:
    """List the microphones.

    A star marks the default. `run --input` takes a number, or any part of a name.
    """
    from streamrec.audio.microphone import list_devices

    if not (devices := list_devices()):
        raise AudioError("no microphone found; plug one in, or ask `streamrec doctor`")
    width = max(len(device.name) for device in devices)
    for device in devices:
        form = f"{device.rate} Hz, up to {device.channels} ch"
        row = f"{'*' if device.default else ' '} {device.number:2}  {device.name:{width}}  {form}"
        click.echo(json.dumps(device._asdict()) if as_json else row)
