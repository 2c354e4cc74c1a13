"""`streamrec align`."""

import io
import logging
import os
import sys
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import click

from streamrec.cli.options import config_options
from streamrec.cli.paths import PATH, path_option
from streamrec.cli.training import progress_bar
from streamrec.config import ConfigSource
from streamrec.errors import ConfigError
from streamrec.events import Event, Stamper, Utterance, Word
from streamrec.files.formats.transcripts import FORMATS, LINE_CHARACTERS, SUFFIXES, open_writer
from streamrec.files.storage import atomic_write

if TYPE_CHECKING:
    from streamrec.tools.alignment.result import Alignment

log = logging.getLogger(__name__)

pronunciation_options = config_options(
    model={"metavar": "NAME|DIR", "help": "en-us (default), or a model's folder."},
    dictionary={"metavar": "FILE", "help": "Further pronunciations."},
    language={"metavar": "en|sv|pl|FILE", "help": "The language of the text."},
)


@click.command("align")
@click.argument("audio")
@click.argument("text", type=PATH)
@click.option(
    "--format",
    type=click.Choice(FORMATS, case_sensitive=False),
    help="Default: what the name of --out says, or else jsonl.",
)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Write here, instead of to standard output.",
)
@click.option("--pauses", is_flag=True, help="Use no model: time phrases by pauses and lengths.")
@click.option("--bootstrap", is_flag=True, help="Use no stock model: train one on the recording.")
@path_option("--save", "DIR", "Keep the model that --bootstrap trains, for --model.")
@click.option(
    "--tolerance",
    type=click.FloatRange(0.1, 10),
    default=1.0,
    metavar="FACTOR",
    help="Above 1 aligns worse speech, and also more wrong text. Default: 1.",
)
@click.option("--encoding", default="", metavar="NAME", help="Of a TEXT that is not Unicode.")
@pronunciation_options
def command(
    audio: str,
    text: Path,
    format: str | None,
    out: Path | None,
    pauses: bool,
    bootstrap: bool,
    save: Path | None,
    tolerance: float,
    encoding: str,
    source: ConfigSource,
) -> None:
    """Find the times of the sentences, words and phones of a known text.

    AUDIO may be hours long, or `-` for standard input. TEXT is plain text or subtitles. What is
    not read gets no times, and what is not in the text is passed over.
    """
    from streamrec.language.spelling import optional_spelling
    from streamrec.tools.alignment.recording import Recording
    from streamrec.tools.alignment.script import read_script
    from streamrec.training.progress import quietly

    config, format = source.load(), format or _format_of(out)
    _check_choices(format, pauses, bootstrap, save, "model" in source.overrides)
    _check_destinations(out, save, [Path(audio), text])
    spelling = optional_spelling(config.language)
    script = read_script(text, encoding, spelling)
    with Recording(audio) as recording, progress_bar(otherwise=quietly) as progress:
        if pauses:
            from streamrec.tools.alignment.pauses import align_by_pauses, chunk_events

            events = chunk_events(align_by_pauses(recording, script, progress), script)
            if format not in ("jsonl", "textgrid"):
                events = _as_cues(events, wrapped=format != "text")
        elif bootstrap:
            from streamrec.tools.alignment.bootstrap import Bootstrap
            from streamrec.tools.alignment.units import Units

            trained = Bootstrap(recording, script, Units(config), progress)
            alignment = trained.align(tolerance)
            if save:
                trained.save(save)
                log.info("saved; recognise with `streamrec run --model %s`", save)
            events = _events_of(alignment)
        else:
            from streamrec.tools.alignment.aligner import align_with

            events = _events_of(align_with(config, recording, script, tolerance, progress))
    with _opened(out) as stream:
        writer, stamper = open_writer(format, stream, audio, top_tier="sentences"), Stamper()
        for event in events:
            writer.write(stamper.stamp(event, audio))
        writer.finish(recording.seconds or 0)
    if recording.fault:
        raise recording.fault


def _format_of(out: Path | None) -> str:
    formats = {suffix.lower(): name for name, suffix in SUFFIXES.items()}
    return formats.get(out.suffix.lower() if out else "", "jsonl")


def _check_choices(
    format: str, pauses: bool, bootstrap: bool, save: Path | None, model: bool
) -> None:
    if pauses + bootstrap + model > 1:
        raise click.UsageError("give only one of --model, --pauses and --bootstrap")
    if save and not bootstrap:
        raise click.UsageError("--save keeps the model that --bootstrap trains; give that too")
    if pauses and format == "ctm":
        raise click.UsageError("ctm lists words, and --pauses times only phrases; use --bootstrap")


def _check_destinations(out: Path | None, save: Path | None, inputs: list[Path]) -> None:
    """Refuse an unusable destination now, before minutes of work are spent."""
    if out and not os.access(out.parent, os.W_OK):
        raise ConfigError(f"{out}: its folder is missing or not writable")
    if out and out.resolve() in map(Path.resolve, inputs):
        raise ConfigError(f"{out} is an input; give --out another name")
    if save:
        from streamrec.models.trained.folder import check_destination

        check_destination(save)


def _as_cues(events: Iterable[Event], wrapped: bool) -> Iterator[Event]:
    """Add each phrase as one word, since cues are made of words and a phrase's have no times."""
    for event in events:
        if isinstance(event, Utterance):
            text = textwrap.fill(event.text, LINE_CHARACTERS) if wrapped else event.text
            yield Word(text=text, start=event.start, end=event.end, confidence=event.confidence)
        yield event


def _events_of(alignment: "Alignment") -> Iterator[Event]:
    found, total = alignment.words_found, len(alignment.script)
    if found < total:
        message = "%s of %s words have no times; jsonl lists them as `unaligned` events"
        log.warning(message, f"{total - found:,}", f"{total:,}")
    return alignment.events()


@contextmanager
def _opened(out: Path | None) -> Iterator[TextIO]:
    if out is None:
        yield sys.stdout
        return
    with atomic_write(out) as file:
        stream = io.TextIOWrapper(file, "utf-8", errors="surrogateescape")
        yield stream
        stream.detach()
