"""`streamrec transcribe`."""

import io
import logging
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamrec.cli.options import CHANNEL, recognition_source_options, suggest_better_model
from streamrec.config import ConfigSource
from streamrec.errors import AudioError, ConfigError
from streamrec.events import Stamper
from streamrec.files.transcripts import (
    FORMATS,
    SINGLE_RECORDING_FORMATS,
    SUFFIXES,
    Writer,
    open_writer,
)

if TYPE_CHECKING:
    from streamrec.recognizer import Recognizer

_LIVE = {"is_flag": True, "help": "Run Whisper as the daemon would, not the fastest way."}

log = logging.getLogger(__name__)


@click.command("transcribe")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--format",
    type=click.Choice(FORMATS, case_sensitive=False),
    default="text",
    help="Default: text.",
)
@click.option(
    "--out-dir",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write a file for each recording here, instead of to standard output.",
)
@recognition_source_options(live=_LIVE, channel=CHANNEL)
def command(
    files: tuple[str, ...], format: str, out_dir: Path | None, source: ConfigSource
) -> None:
    """Recognise recordings at full speed.

    A FILE of `-` is standard input: WAV, or raw 16 kHz mono signed 16-bit little-endian.
    """
    _check_destination(files, format, out_dir)
    suggest_better_model(config := source.load())
    from streamrec.recognizer import for_recordings
    from streamrec.whisper.names import is_whisper

    recognizer, stamper, failed = for_recordings(config), Stamper(), False
    labelled, prose = len(files) > 1 and not out_dir, is_whisper(config.model)
    for file in files:
        out = io.StringIO() if out_dir else sys.stdout
        writer = open_writer(format, out, file, labelled=labelled, prose=prose)
        seconds, fault = _transcribe(file, config.channel, recognizer.fork(), stamper, writer)
        if fault:
            log.error("%s", fault)
            failed = True
        if out_dir and seconds and isinstance(out, io.StringIO):
            _save(out_dir / f"{_stem(file)}{SUFFIXES[format]}", out.getvalue())
    sys.exit(int(failed))


def _transcribe(
    file: str, channel: int, recognizer: "Recognizer", stamper: Stamper, writer: Writer
) -> tuple[float, AudioError | None]:
    """How much was heard, and what cut it short. The words before a fault are still written."""
    from streamrec.arrays import SAMPLE_RATE
    from streamrec.audio import read_blocks

    fault = None
    try:
        for block in read_blocks(file, channel):
            for event in recognizer.feed(block):
                writer.write(stamper.stamp(event, file))
    except AudioError as error:
        fault = error
    finally:  # also after Ctrl-C, which is how a live pipe usually ends
        if seconds := recognizer.position / SAMPLE_RATE:
            for event in recognizer.finish():
                writer.write(stamper.stamp(event, file))
            writer.finish(seconds)
    return seconds, fault


def _check_destination(files: tuple[str, ...], format: str, out_dir: Path | None) -> None:
    if out_dir:
        stem, count = Counter(map(_stem, files)).most_common(1)[0]
        if count > 1:
            raise ConfigError(f"{count} files would all be written to {stem}{SUFFIXES[format]}")
        out_dir.mkdir(parents=True, exist_ok=True)
    elif len(files) > 1 and format in SINGLE_RECORDING_FORMATS:
        raise ConfigError(f"one {format} file holds one recording; add --out-dir DIR")


def _stem(file: str) -> str:
    return "stdin" if file == "-" else Path(file).stem


def _save(path: Path, text: str) -> None:
    from streamrec.files.storage import atomic_write

    with atomic_write(path) as file:
        file.write(text.encode(errors="surrogateescape"))
