"""`streamrec history`."""

import io
import logging
import math
import sys
import time
from pathlib import Path

import click

from streamrec.cli.options import ENDPOINT, config_options
from streamrec.cli.paths import check_file, path_option
from streamrec.cli.time_options import parse_time
from streamrec.config import ConfigSource
from streamrec.errors import ConfigError, StreamrecError

_FORMATS = ("text", "jsonl", "csv", "srt", "vtt")

log = logging.getLogger(__name__)


@click.command("history")
@click.option("--since", metavar="WHEN", help="From then: 2h, 09:00, yesterday or 2025-06-01.")
@click.option("--until", metavar="WHEN", help="Up to then.")
@click.option("--search", metavar="TEXT", default="", help="Only what holds this, in any case.")
@click.option("--room", "rooms", metavar="NAME", multiple=True, help="Only this daemon's.")
@click.option(
    "--format",
    type=click.Choice(_FORMATS, case_sensitive=False),
    help="Default: by the suffix of --out, or text.",
)
@path_option("--out", "FILE", "Write this file, instead of to standard output.")
@config_options(endpoint=ENDPOINT)
def command(
    since: str | None,
    until: str | None,
    search: str,
    rooms: tuple[str, ...],
    format: str | None,
    out: Path | None,
    source: ConfigSource,
) -> None:
    """Print, search or export what was kept.

    It needs no daemon, but one must have run with `history.enabled`.
    """
    from streamrec.files.storage import atomic_write
    from streamrec.service.history import history_path, read_events
    from streamrec.service.history_export import export
    from streamrec.transport.endpoints import resolve

    now, config = time.time(), source.load()
    start = parse_time(since, now) if since else 0.0
    end = parse_time(until, now, "--until") if until else math.inf
    if end < start:
        raise ConfigError(f"--until {until} lies before --since {since}")
    path = history_path(config.history, resolve(config.endpoint, config.network).label)
    if not path.exists():
        remedy = "set `enabled = true` under [history] in config.toml, and reload the daemon"
        raise StreamrecError(
            f"nothing is kept in {path}" + f"; {remedy}" * (not config.history.enabled)
        )
    events = (each for each in read_events(path, start, end) if not rooms or each.room in rooms)
    if out:
        check_file(out, [path])
        format = format or next((f for f in _FORMATS if out.suffix.lower() == f".{f}"), "text")
        with atomic_write(out) as file:
            text = io.TextIOWrapper(file, "utf-8-sig" if format == "csv" else "utf-8", newline="")
            count = export(events, search, format, text)
            text.detach()
    else:
        count = export(events, search, format or "text", sys.stdout)
    if not count:
        log.info("nothing that was kept matches")
