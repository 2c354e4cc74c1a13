"""`streamrec run`."""

import sys
import threading
from contextlib import suppress

import click

from streamrec.cli.options import (
    CHANNEL,
    ENDPOINT,
    INSECURE,
    NAME,
    recognition_source_options,
    suggest_better_model,
)
from streamrec.config import ConfigSource

_INPUT = {
    "metavar": "mic|system|DEVICE|FILE|-",
    "help": "What to listen to. `system` is what the computer plays. A file is played at the speed "
    "of speech.",
}
_MUTED = {"is_flag": True, "help": "Keep the microphone closed, but for `dictate` and `unmute`."}


@click.command("run")
@recognition_source_options(
    input=_INPUT, channel=CHANNEL, muted=_MUTED, name=NAME, endpoint=ENDPOINT, insecure=INSECURE
)
@click.option("--unmute", is_flag=True, help="Listen, even if it was muted when it last ended.")
@click.option("--show/--no-show", default=None, help="Show the transcript. Default: on a terminal.")
@click.option(
    "--prefer",
    "preferred",
    metavar="MODEL",
    help="Use this in place of the built-in model, if it can be had. --model wins.",
)
def command(source: ConfigSource, unmute: bool, show: bool | None, preferred: str | None) -> None:
    """Listen, and publish each word on ZeroMQ."""
    from streamrec.desktop.control import DictationSwitch
    from streamrec.files.memory import share_one_heap
    from streamrec.service.daemon import Daemon
    from streamrec.service.install.model_choice import prefer

    if unmute:
        if source.overrides.get("muted"):
            raise click.UsageError("--muted and --unmute exclude each other")
        source = source._replace(overrides={**source.overrides, "muted": False})
    share_one_heap()
    daemon = Daemon(prefer(source, preferred) if preferred else source, DictationSwitch, unmute)
    if not preferred:
        suggest_better_model(daemon.config)
    if not (sys.stdout.isatty() if show is None else show):
        daemon.run()
        return

    from streamrec.cli.follow import show_transcript, ticks
    from streamrec.transport.subscription import Subscription

    # The display is an ordinary subscriber, so a stalled terminal cannot hold up the recognizer.
    def follow() -> None:
        with Subscription(daemon.endpoints) as subscription, suppress(OSError):
            show_transcript(ticks(subscription, over.is_set), daemon.endpoints.events)

    over, display = threading.Event(), threading.Thread(target=follow, daemon=True)
    try:
        daemon.run(on_serving=display.start)
    finally:
        over.set()
        if display.is_alive():
            display.join(timeout=2)
