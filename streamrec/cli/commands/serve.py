"""`streamrec serve`."""

import click

from streamrec.cli.options import recognition_source_options, suggest_better_model
from streamrec.config import ConfigSource, with_settings


@click.command("serve")
@click.option("--host", metavar="ADDRESS", help="Default: 127.0.0.1. Any other needs a token.")
@click.option("--port", type=click.IntRange(0, 65535), metavar="N", help="Default: 2700.")
@click.option("--token-file", metavar="FILE", help="Holds the token that clients must give.")
@recognition_source_options()
def command(source: ConfigSource, **flags: str | int | None) -> None:
    """Serve OpenAI's transcription API, Vosk's WebSocket protocol and a web page."""
    if "language" in source.overrides:
        flags["detect_language"] = False
    settings = {f"serve.{name}": value for name, value in flags.items() if value is not None}
    suggest_better_model(config := with_settings(source.load(), settings))
    from streamrec.files.memory import share_one_heap
    from streamrec.servers.api.server import serve

    share_one_heap()
    serve(config)
