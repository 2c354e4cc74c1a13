"""`streamrec tail`."""

import logging
import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING

import click

from streamrec.cli.options import endpoint_option
from streamrec.cli.time_options import parse_time

if TYPE_CHECKING:
    from streamrec.transport.endpoints import Endpoints


log = logging.getLogger(__name__)


@click.command("tail")
@endpoint_option
@click.option("--json", "as_json", is_flag=True, help="Print each event as a line of JSON.")
@click.option("--since", metavar="WHEN", help="Begin earlier: 10m, 1h30m, 09:00 or 2025-06-01.")
@click.option(
    "--type", "types", metavar="TYPE", multiple=True, help="Only these events, a line for each."
)
@click.option("--room", "rooms", metavar="NAME", multiple=True, help="On a hub: only this daemon.")
def command(
    endpoints: "Endpoints",
    as_json: bool,
    since: str | None,
    types: tuple[str, ...],
    rooms: tuple[str, ...],
) -> None:
    """Follow a daemon or a hub.

    On a terminal, committed words are solid and the tentative end is dim. In a pipe, only
    committed words are written. It waits for a daemon, and outlives its restarts.
    """
    from streamrec.cli.follow import show_lines, show_transcript, ticks
    from streamrec.transport.control import is_running
    from streamrec.transport.subscription import Subscription

    lines = as_json or bool(types)
    drawn = sys.stdout.isatty() and not lines
    if not (lines or drawn):
        types = ("word", "utterance", "wake")
    start = parse_time(since, time.time()) if since else None
    with (
        Subscription(endpoints, types, rooms=rooms, since=start) as events,
        suppress(KeyboardInterrupt),
    ):
        if not (drawn or endpoints.beyond_loopback or is_running(endpoints)):
            log.info("waiting for a daemon on %s", endpoints.events)
        if lines:
            show_lines(ticks(events), as_json)
        else:
            show_transcript(
                ticks(events), endpoints.events, lambda: events.from_hub and len(rooms) != 1
            )
