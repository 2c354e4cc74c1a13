"""`streamrec schema`."""

import json

import click


@click.command("schema")
def command() -> None:
    """Print the JSON Schema of the events."""
    from streamrec.events import schema

    click.echo(json.dumps(schema(), indent=2))
