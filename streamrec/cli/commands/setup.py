"""`streamrec setup`."""

import sys

import click

from streamrec.cli.options import RECOGNITION, config_options
from streamrec.config import ConfigSource


@click.command("setup")
@config_options(
    input={"metavar": "mic|DEVICE", "help": "The microphone. Default: ask."},
    model={"metavar": "NAME|DIR", "help": "The model. Default: ask, and suggest whisper."},
    language=RECOGNITION["language"],
)
@click.option("--yes", "-y", is_flag=True, help="Ask nothing. Default: with no terminal.")
@click.option(
    "--service/--no-service",
    default=None,
    help="Start the daemon now, and at each login. Default: ask; with --yes, no.",
)
def command(source: ConfigSource, yes: bool, service: bool | None) -> None:
    """Choose a microphone and a model, try them, and save the settings.

    The other settings and the comments of config.toml are kept. With --yes it takes Whisper if
    that can be had, or else the built-in model, unless another model is set already.
    """
    from streamrec.cli.interview import Interview
    from streamrec.service.install.config_draft import ConfigDraft

    asks = not yes and sys.stdin.isatty() and sys.stdout.isatty()
    if not (asks or yes):
        click.echo("There is no terminal, so nothing is asked.")
    draft = ConfigDraft(source)
    interview = Interview(draft, asks)
    try:
        interview.choose_microphone()
        interview.try_out(interview.choose_model())
    except (KeyboardInterrupt, click.Abort):
        click.echo("\nStopped. No setting was changed.", err=True)
        raise click.Abort from None
    interview.save()
    if interview.wants_service() if service is None else service:
        from streamrec.cli.commands.service import install

        click.get_current_context().invoke(install, config=source.path)
    else:
        interview.tell_how_to_start(source.path)
