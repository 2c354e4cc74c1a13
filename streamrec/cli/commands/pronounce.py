"""`streamrec pronounce`."""

import logging
from pathlib import Path

import click

from streamrec.cli.options import config_options
from streamrec.config import ConfigSource
from streamrec.errors import ConfigError


@click.command("pronounce")
@click.argument("phrases", metavar="[PHRASE]...", nargs=-1)
@config_options(
    model={"metavar": "NAME|DIR", "help": "en-us (default), another model, or its folder."},
    dictionary={"metavar": "FILE", "help": "Further pronunciations."},
    language={"metavar": "en|sv|pl", "help": "Spelling rules for unknown words."},
    grammar={"metavar": "FILE", "help": "With no phrase: show this grammar's guessed words."},
)
def command(phrases: tuple[str, ...], source: ConfigSource) -> None:
    """Show how words will be pronounced.

    The output is a dictionary: save it, correct it, and give it with --dictionary.
    """
    from streamrec.language.dictionary import format_entry
    from streamrec.listening.lexicon import PhraseLexicon
    from streamrec.models.registry import load_model

    config = source.load()
    if not phrases and not config.grammar:
        raise click.UsageError("give a phrase, or --grammar FILE")
    logging.getLogger("streamrec.language.pronouncer").setLevel(logging.WARNING)
    lexicon = PhraseLexicon(load_model(config))
    words = []
    for phrase in phrases:
        if not (readings := lexicon.read_aloud(phrase)):
            raise ConfigError(f'"{phrase}" has no word to pronounce')
        if readings != [phrase.lower().split()]:
            click.echo(f"# {' '.join(phrase.split())}: {' | '.join(map(' '.join, readings))}")
        words += [word for reading in readings for word in reading]
    if not phrases:
        grammar = lexicon.read_grammar(Path(config.grammar))
        words = sorted(filter(lexicon.is_guessed, grammar.places))
        click.echo(f"# {config.grammar}: words that no dictionary has: {len(words)}")
    for word in dict.fromkeys(words):
        note = "  # by rule" if lexicon.is_guessed(word) else ""
        for line in format_entry(word, lexicon.model.dictionary_entry(word)).splitlines():
            click.echo(line + note)
