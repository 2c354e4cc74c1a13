"""`streamrec completion`."""

import click
from click.shell_completion import get_completion_class


@click.command("completion")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def command(shell: str) -> None:
    """Print the script that has Tab complete commands and options.

    \b
    bash, in ~/.bashrc:    eval "$(streamrec completion bash)"
    zsh, in ~/.zshrc:      eval "$(streamrec completion zsh)"
    fish, in config.fish:  streamrec completion fish | source
    """
    kind, program = get_completion_class(shell), click.get_current_context().find_root().command
    assert kind
    click.echo(kind(program, {}, "streamrec", "_STREAMREC_COMPLETE").source())
