"""`streamrec status`."""

import json
from collections.abc import Iterator
from datetime import timedelta

import click

from streamrec.cli.options import endpoint_option
from streamrec.transport.control import request
from streamrec.transport.endpoints import Endpoints
from streamrec.transport.requests import Answer


@click.command("status")
@endpoint_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(endpoints: Endpoints, as_json: bool) -> None:
    """Show what the daemon is doing. Fails if none is running."""
    status = request(endpoints, "status")
    if as_json:
        click.echo(json.dumps(status))
        return
    for name, value in _rows(status):
        click.echo(f"{name:9} {value}")


def _rows(status: Answer) -> Iterator[tuple[str, str]]:
    yield "state", status["state"] + (f": {status['detail']}" if status["detail"] else "")
    if status.get("dictating"):
        yield "dictating", "yes"
    yield "name", status.get("name", "")
    if "links" in status:
        for link in status["links"]:
            yield "room", f"{link['name'] or '?'}: {link['state']}, on {link['endpoint']}"
    else:
        yield from _daemon_rows(status)
    yield "endpoint", status["endpoint"]
    yield "settings", status["config"] or "the defaults"
    uptime = timedelta(seconds=round(status["uptime"]))
    yield "running", f"{uptime}, as process {status['pid']}, run {status['run']}"
    history = status["history"] or {"file": "off", "problem": ""}
    yield "history", history["file"] + (f": {history['problem']}" if history["problem"] else "")
    for name, plugin in status["plugins"].items():
        trouble = f"; restarts: {plugin['restarts']}; last ended with {plugin['last_exit']}"
        yield "plugin", f"{name}: {plugin['state']}" + trouble * bool(plugin["last_exit"])
        if plugin.get("problem"):
            yield "", plugin["problem"]


def _daemon_rows(status: Answer) -> Iterator[tuple[str, str]]:
    yield "input", status["input"] or status["source"]
    if status["level_db"] is not None:
        yield "level", f"{status['level_db']:.0f} dB"
    yield "model", status["model"]
    strain = f", {status['backlog']:.1f} s behind, searching at {status['effort']:.0%}"
    yield "load", f"{status['load']:.1%} of a core" + strain * (status["effort"] < 1)
