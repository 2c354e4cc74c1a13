"""`streamrec wyoming`."""

import click

from streamrec.cli.options import recognition_source_options
from streamrec.config import ConfigSource
from streamrec.files.lazy import require


@click.command("wyoming")
@click.option(
    "--uri", metavar="URI", help="tcp://HOST:PORT or unix://PATH. Default: tcp://127.0.0.1:10300."
)
@click.option(
    "--home-assistant",
    metavar="URL",
    help="Listen for this house's commands, such as http://homeassistant.local:8123.",
)
@click.option("--token-file", metavar="FILE", help="Holds a long-lived access token for it.")
@click.option(
    "--custom-sentences", metavar="PATH", help="Its custom_sentences folder, or a file from there."
)
@recognition_source_options()
def command(source: ConfigSource, **flags: str | None) -> None:
    """Serve speech-to-text and wake words to Home Assistant."""
    for module in ("wyoming", "hassil", "home_assistant_intents", "zeroconf"):
        require(module, extra="wyoming")
    from streamrec.files.memory import share_one_heap
    from streamrec.servers.wyoming.server import serve

    given = {f"wyoming.{key}": value for key, value in flags.items() if value}
    share_one_heap()
    serve(source._replace(overrides={**source.overrides, **given}))
