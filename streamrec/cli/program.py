"""Finds the commands, and turns every failure into one message and an exit status."""

import importlib
import io
import logging
import os
import signal
import sys
from pathlib import Path
from typing import NoReturn

import click

from streamrec import __version__
from streamrec.cli import standard_output
from streamrec.errors import StreamrecError
from streamrec.files import logs

INTERRUPTED = 128 + signal.SIGINT

TASKS = {
    "Listen": ("run", "tail", "dictate", "history"),
    "Control a daemon": ("status", "mute", "unmute", "reload"),
    "Work on files": ("transcribe", "align", "speak", "inspect", "evaluate"),
    "Teach and train": ("teach", "record", "train", "adapt", "pronounce"),
    "Serve": ("serve", "wyoming", "hub"),
    "Set up and check": (
        "setup",
        "doctor",
        "devices",
        "config",
        "service",
        "keys",
        "schema",
        "completion",
    ),
}
"""The headings of `--help`, each with its commands."""
ENDLESS = ("run", "tail", "teach", "hub", "wyoming", "serve")
"""The commands that run until they are stopped. For them, SIGTERM is a successful end."""

log = logging.getLogger(__name__)


def _import_command(name: str) -> click.Command:
    return importlib.import_module(f"streamrec.cli.commands.{name.replace('-', '_')}").command


def _summary(name: str) -> str:
    """Return the whole first sentence of a command's help."""
    return _import_command(name).get_short_help_str(limit=sys.maxsize)


class _CommandGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        modules = Path(__file__).with_name("commands").glob("[!_]*.py")
        return sorted(module.stem.replace("_", "-") for module in modules)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        names = self.list_commands(ctx)
        if cmd_name in names:
            command = _import_command(cmd_name)
            if ctx.resilient_parsing:  # A shell is asking for completions.
                from streamrec.cli.completing import add_suggestions

                add_suggestions(command)
            return command
        if ctx.resilient_parsing or cmd_name.startswith("-"):
            return None
        from streamrec.config.checking import did_you_mean

        ctx.fail(f"no command `{cmd_name}`{did_you_mean(cmd_name, names)}")

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.list_commands(ctx)))  # All headings share one column width.
        for task, names in TASKS.items():
            with formatter.section(task):
                formatter.write_dl([(name.ljust(width), _summary(name)) for name in names])

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:  # click would treat this as a failure.
            standard_output.discard_output()


@click.group(
    "streamrec", cls=_CommandGroup, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, message="%(prog)s %(version)s")
@click.option("-v", "--verbose", is_flag=True, help="Log more, and show tracebacks.")
@click.option("-q", "--quiet", is_flag=True, help="Log only warnings and errors.")
def program(verbose: bool, quiet: bool) -> None:
    """An always-on offline speech recognizer that publishes each word on ZeroMQ."""
    logs.set_up(logging.DEBUG if verbose else logging.WARNING if quiet else logging.INFO)


def _exit_on_signals(command: str) -> None:
    """Exit on a signal by raising, so that no half-written file stays behind.

    A job that is stopped exits with a failure status, unless it is one of `ENDLESS`.
    """
    if command in ENDLESS:
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        return
    for number in (signal.SIGTERM, signal.SIGHUP):
        # A signal that is ignored, as under nohup, stays so.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda received, _: sys.exit(128 + received))


def run() -> NoReturn:
    command = next((word for word in sys.argv[1:] if not word.startswith("-")), "")
    _exit_on_signals(command)
    manager = os.environ.get("NOTIFY_SOCKET") if command in ENDLESS else None
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
        if sys.stdout is sys.__stdout__:
            sys.stdout = standard_output.named_output(sys.stdout)
    try:
        status = program.main(prog_name="streamrec", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except click.Abort:
        status = INTERRUPTED
    except Exception as error:
        log.error("%s", logs.describe(error), exc_info=log.isEnabledFor(logging.DEBUG))
        status = error.exit_status if isinstance(error, StreamrecError) else 1
        if manager:
            from streamrec.service.notify import report_failure

            status = report_failure(manager, error)
        if isinstance(error, OSError) and error.filename == standard_output.NAME:
            standard_output.discard_output()
    sys.exit(status)
