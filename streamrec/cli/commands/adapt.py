"""`streamrec adapt`."""

import logging
import shlex
from pathlib import Path

import click

from streamrec.cli.options import config_options
from streamrec.cli.paths import PATH, path_option
from streamrec.cli.training import at_work
from streamrec.config import ConfigSource

log = logging.getLogger(__name__)


@click.command("adapt")
@click.argument("manifest", type=PATH)
@path_option("--out", "DIR", "The new model.", required=True)
@click.option(
    "--method",
    type=click.Choice(["both", "mllr", "map"], case_sensitive=False),
    default="both",
    help="Default: both, MLLR and then MAP.",
)
@click.option("--speaker", metavar="NAME", help="Use only this speaker's rows.")
@config_options(
    model={"metavar": "NAME|DIR", "help": "What to adapt: en-us (default) or a Sphinx folder."},
    dictionary={"metavar": "FILE", "help": "Further pronunciations."},
    language={"metavar": "en|sv|pl", "help": "Spelling rules for unknown words."},
)
def command(
    manifest: Path, out: Path, method: str, speaker: str | None, source: ConfigSource
) -> None:
    """Fit the built-in model to one voice and microphone.

    MANIFEST lists recordings with their texts; `streamrec record` makes one.
    """
    from streamrec.errors import ConfigError
    from streamrec.manifest import read_manifest
    from streamrec.training.adapt import adapt

    rows = read_manifest(manifest)
    speakers = sorted({row.speaker for row in rows} - {""})
    if speaker and speaker not in speakers:
        known = ", ".join(speakers[:10]) + ", …" * (len(speakers) > 10)
        raise ConfigError(f"{manifest}: no speaker {speaker}; it has {known or 'none'}")
    if not speaker and len(speakers) > 1:
        log.warning("adapting to %d voices at once; --speaker picks one", len(speakers))
    rows = [row for row in rows if not speaker or row.speaker == speaker]
    with at_work(len(rows), 1, None) as (progress, _):
        done = adapt(rows, out, source.load(), method, progress)
    message = "adapted to %d words in %d of %d recordings (%.0f s); use it with --model %s"
    log.info(message, done.words, done.recordings, len(rows), done.seconds, shlex.quote(str(out)))
