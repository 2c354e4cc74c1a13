"""`streamrec teach`."""

import logging
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path

import click

from streamrec.cli.options import ENDPOINT, config_options
from streamrec.cli.paths import PATH, path_option
from streamrec.config import ConfigSource

log = logging.getLogger(__name__)


@click.command("teach")
@click.argument("folder", required=False, type=PATH)
@path_option("--out", "DIR", "For the model. Default: FOLDER/_model.")
@click.option("--speaker", default="", metavar="NAME", help="Noted with each new take.")
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="Default: any free one.")
@click.option("--open/--no-open", "browse", default=None, help="A browser. Default: on a desktop.")
@config_options(endpoint=ENDPOINT)
def command(
    folder: Path | None,
    out: Path | None,
    speaker: str,
    port: int,
    browse: bool | None,
    source: ConfigSource,
) -> None:
    """Record, train and try your own words in a local web page.

    FOLDER holds the takes. Default: ~/.local/state/streamrec/takes.
    """
    import webbrowser

    from streamrec.models.trained.folder import check_destination
    from streamrec.servers.teaching.collection import Takes, default_folder
    from streamrec.servers.teaching.lesson import Lesson
    from streamrec.servers.teaching.server import TeachServer

    takes = Takes(folder or default_folder())
    out = out or takes.folder / "_model"
    check_destination(out)
    takes.rows()  # A faulty manifest is reported here, and not in the page.
    with TeachServer(Lesson(takes, out, source.load(), speaker.strip()), port) as server:
        log.info("open this link, and keep it to yourself; Ctrl-C ends")
        click.echo(server.link)
        desktop = sys.stdout.isatty() and {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
        if desktop if browse is None else browse:
            link = server.single_use_link()
            threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()
        with suppress(KeyboardInterrupt):
            threading.Event().wait()
