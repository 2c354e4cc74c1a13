"""`streamrec doctor`."""

import os
import sys

import click

from streamrec.cli.options import CHANNEL, ENDPOINT, recognition_source_options
from streamrec.config import ConfigSource

_COLOURS = {"ok": "green", "note": "yellow", "fail": "red"}


@click.command("doctor")
@recognition_source_options(
    input={"metavar": "mic|system|DEVICE", "help": "The microphone to test."},
    channel=CHANNEL,
    endpoint=ENDPOINT,
)
@click.option(
    "--seconds", type=click.FloatRange(0.1, 60), default=2.0, help="How long to listen. Default: 2."
)
def command(source: ConfigSource, seconds: float) -> None:
    """Test the whole chain, and say what to mend.

    Speak while it runs, so that it can judge the level.
    """
    from streamrec.desktop.keyboard import try_typing
    from streamrec.service.install.doctor import examine

    failed = False
    for finding in examine(source, seconds, try_typing):
        verdict = click.style(f"{finding.verdict:4}", _COLOURS[finding.verdict])
        remedy = f"\n{'':17}→ {finding.remedy}" if finding.remedy else ""
        line = f"{verdict}  {finding.subject:10} {finding.observation}{remedy}"
        click.echo(line, color=False if os.environ.get("NO_COLOR") else None)
        failed |= finding.verdict == "fail"
    sys.exit(int(failed))
