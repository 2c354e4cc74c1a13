"""`streamrec config`."""

import click


@click.command("config")
def command() -> None:
    """Print every setting with its default, as a config.toml."""
    from streamrec.config.toml import default_text

    click.echo(default_text(), nl=False)
