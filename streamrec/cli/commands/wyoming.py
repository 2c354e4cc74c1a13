"""`streamrec wyoming`."""

import click

from streamrec.cli.options import recognition_options
from streamrec.config import Config, with_settings
from streamrec.lazy import require


@click.command("wyoming")
@click.option(
    "--uri", metavar="URI", help="tcp://HOST:PORT or unix://PATH. Default: tcp://127.0.0.1:10300."
)
@recognition_options
def command(config: Config, uri: str | None) -> None:
    """Serve speech-to-text and wake words to Home Assistant."""
    require("wyoming", extra="wyoming")
    from streamrec.servers.wyoming.server import serve

    serve(with_settings(config, {"wyoming.uri": uri} if uri else {}))
