"""`streamrec speak`."""

import io
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamrec.cli.commands.align import pronunciation_options
from streamrec.cli.paths import PATH
from streamrec.config import ConfigSource
from streamrec.errors import AudioError, ConfigError, TextError
from streamrec.files.storage import write_whole

if TYPE_CHECKING:
    from streamrec.tools.alignment.script import Script
    from streamrec.tools.synthesis.concatenation import Join

MAX_WORDS = 2000
"""The longest text. It is a quarter of an hour of speech, all of which is held in memory."""
_CONTAINERS = {".wav": "WAV", ".flac": "FLAC", ".ogg": "OGG", ".mp3": "MP3", ".aiff": "AIFF"}


@click.command("speak")
@click.argument("alignment", type=PATH)
@click.argument("text")
@click.option(
    "--out",
    required=True,
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    metavar="FILE",
    help=f"A name in {', '.join(_CONTAINERS)}; or `-` for WAV on standard output.",
)
@click.option(
    "--join",
    type=click.Choice(["middle", "end"]),
    default="middle",
    help="Cut within phones, which is smoother (default); or between them, to test the times.",
)
@click.option("--audio", metavar="FILE", help="The recording, if it has moved since `align`.")
@pronunciation_options
def command(
    alignment: Path, text: str, out: Path, join: "Join", audio: str | None, source: ConfigSource
) -> None:
    """Say new sentences in the voice of an aligned recording.

    ALIGNMENT is the output of `align --format jsonl`. TEXT is what to say, or a file that holds it.
    """
    import soundfile

    from streamrec.audio.arrays import SAMPLE_RATE
    from streamrec.models.registry import load_model
    from streamrec.tools.alignment.lexicon import ScriptLexicon
    from streamrec.tools.alignment.recording import Recording
    from streamrec.tools.alignment.units import Units
    from streamrec.tools.synthesis.concatenation import synthesise
    from streamrec.tools.synthesis.inventory import read_inventory

    container = "WAV" if str(out) == "-" else _CONTAINERS.get(out.suffix.lower())
    if container is None:
        raise ConfigError(f"{out}: give --out a name that ends in {', '.join(_CONTAINERS)}")
    script, config = _script(text), source.load()
    units = Units(config)
    pronounce = units.pronounce if config.model == "en-us" else load_model(config).pronounce
    lexicon, inventory = ScriptLexicon(script, pronounce, units.language), read_inventory(alignment)
    audio = audio or _find_recording(inventory.source, alignment)
    if out.resolve() == Path(audio).resolve():
        raise ConfigError(f"{out} is the recording itself; give --out another name")
    with Recording(audio) as recording:
        samples = synthesise(inventory, recording, lexicon, join).clip(-1, 1)
    encoded = io.BytesIO()
    with soundfile.SoundFile(encoded, "w", SAMPLE_RATE, 1, format=container) as sound:
        # The Vorbis encoder crashes on a long write.
        for start in range(0, len(samples), SAMPLE_RATE):
            sound.write(samples[start : start + SAMPLE_RATE])
    if str(out) == "-":
        sys.stdout.buffer.write(encoded.getvalue())
    else:
        write_whole(out, encoded.getvalue())


def _script(text: str) -> "Script":
    from streamrec.tools.alignment.script import parse_script, read_script

    is_file = os.path.isfile(text) or text.lower().endswith(".txt")  # noqa: PTH113 (never raises)
    script = read_script(Path(text)) if is_file else parse_script(text, "TEXT")
    if len(script) > MAX_WORDS:
        raise TextError(f"{script.name}: longer than the limit of {MAX_WORDS:,} words")
    return script


def _find_recording(source: str, alignment: Path) -> str:
    for path in (Path(source), alignment.parent / source, alignment.parent / Path(source).name):
        if path.is_file():
            return str(path)
    raise AudioError(f'{alignment}: its recording "{source}" is not here; name it with --audio')
