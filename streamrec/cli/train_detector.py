"""`streamrec train detector`."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamrec.cli.outputs import check_file
from streamrec.errors import AudioError, StreamrecError, TextError

if TYPE_CHECKING:
    from streamrec.manifest import Row

_FILE = click.Path(path_type=Path)
_TABLES = (".tsv", ".csv", ".txt")
_FEW_SECONDS = 2

log = logging.getLogger(__name__)


@click.command("detector")
@click.argument("recordings", metavar="RECORDING...", nargs=-1, required=True, type=_FILE)
@click.option("--out", required=True, type=_FILE, metavar="FILE", help="The detector, as JSON.")
@click.option(
    "--method",
    type=click.Choice(["labels", "auto", "em"], case_sensitive=False),
    help="Where speech is known from: label files, a rule for single words, or nowhere. "
    "Default: the labels of a recording that has them, and em for the rest.",
)
@click.option(
    "--silence",
    multiple=True,
    type=_FILE,
    metavar="RECORDING",
    help="The room with nobody speaking. Repeatable.",
)
def command(
    recordings: tuple[Path, ...], out: Path, method: str | None, silence: tuple[Path, ...]
) -> None:
    """The word detector, for one room.

    A RECORDING holds speech with pauses; a folder or a manifest stands for all that it holds.
    Labels lie beside a recording, as .TextGrid or .lab.
    """
    from streamrec.arrays import SAMPLE_RATE
    from streamrec.detect.parameters import HOP_SAMPLES
    from streamrec.training.detector import fit, observe_row

    rows = [row for path in recordings for row in _rows(path, "speech")]
    rows += [row for path in silence for row in _rows(path, "")]
    check_file(out, [*recordings, *(row.path for row in rows)])
    observed = []
    for row in rows:
        try:
            observed.append(observe_row(row, method))
        except (AudioError, TextError) as error:
            log.warning("%s; skipped", row.blame(error))
    if not observed:
        raise StreamrecError("no recording can be used, so no detector was trained")
    parameters, hops = fit(observed)
    quiet, speech = hops * HOP_SAMPLES / SAMPLE_RATE
    if min(quiet, speech) < _FEW_SECONDS:
        lacking = "speech" if speech < quiet else "silence"
        log.warning("hardly any %s, so the built-in idea of it is kept; record more", lacking)
    parameters.save(out)
    message = (
        "trained on %.0f s of speech and %.0f s of silence; use it with --set detector.model=%s"
    )
    log.info(message, speech, quiet, out)


def _rows(path: Path, text: str) -> Iterator["Row"]:
    """A recording with no text of its own gets `text`; only whether that is empty matters."""
    from dataclasses import replace

    from streamrec.manifest import MANIFEST_NAME, Row, read_manifest, recordings_in

    if path.suffix.lower() in _TABLES or (path / MANIFEST_NAME).is_file():
        yield from (row if text else replace(row, text="") for row in read_manifest(path))
    elif not path.is_dir():
        yield Row(path, text)
    elif found := recordings_in(path):
        yield from (Row(file, text) for file in found)
    else:
        raise AudioError(f"{path}: holds no recordings")
