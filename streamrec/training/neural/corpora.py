"""Reads speech corpora as their publishers lay them out, besides our own manifests."""

import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from streamrec.errors import TextError
from streamrec.files.text import read_text
from streamrec.manifest import MANIFEST_NAME, MAX_BYTES, Row, read_manifest, read_table

_CLIP_FOLDERS = ("", "clips", "validated_clips")
"""Where a Common Voice table's recordings may lie, beside the table."""

log = logging.getLogger(__name__)


def read_corpus(path: Path) -> list[Row]:
    """The transcribed recordings of a table, or of a folder.

    A folder may hold a manifest, Common Voice, LibriSpeech, Kaldi data directories, or a
    sub-folder of recordings for each word. Rows whose recording is missing are left out.
    """
    if path.is_dir() and not (path / MANIFEST_NAME).is_file():
        rows = [*_common_voice(path), *_librispeech(path), *_kaldi(path)] or read_manifest(path)
    else:
        rows = read_manifest(path)
    present = [found for row in rows if (found := _with_recording(row))]
    if not present:
        raise TextError(f"{path}: none of its recordings exists, such as {rows[0].path}")
    if missing := len(rows) - len(present):
        log.warning("%s: %d of %d recordings are missing", path, missing, len(rows))
    return present


def _with_recording(row: Row) -> Row | None:
    places = (row.path.parent / folder / row.path.name for folder in _CLIP_FOLDERS)
    found = next(filter(os.path.isfile, places), None)
    return replace(row, path=found) if found else None


def _common_voice(folder: Path) -> Iterator[Row]:
    for table in sorted(folder.rglob("validated.tsv")):
        yield from read_table(table)


def _librispeech(folder: Path) -> Iterator[Row]:
    """A recording is named `speaker-chapter-number`, and each chapter has a file of texts."""
    for file in sorted(folder.rglob("*.trans.txt")):
        for line, name, text in _keyed_lines(file):
            yield Row(file.with_name(f"{name}.flac"), text, name.partition("-")[0], line, file)


def _kaldi(folder: Path) -> Iterator[Row]:
    """Only plain paths are read from `wav.scp`. The commands that it may hold are never run."""
    for table in sorted(folder.rglob("wav.scp")):
        if table.with_name("segments").exists():
            raise TextError(f"{table}: `segments` is not supported; cut the recordings apart")
        texts = {name: text for _, name, text in _keyed_lines(table.with_name("text"))}
        owners = table.with_name("utt2spk")
        speakers = {name: who for _, name, who in _keyed_lines(owners)} if owners.exists() else {}
        for line, name, recording in _keyed_lines(table):
            if recording.endswith("|"):
                raise TextError(
                    f"{table}:{line}: a command, which is not run; give the file's path"
                )
            if name in texts:
                places = [base / recording for base in table.absolute().parents]
                path = next(filter(os.path.isfile, places), places[0])
                yield Row(path, texts[name], speakers.get(name, ""), line, table)


def _keyed_lines(path: Path) -> Iterator[tuple[int, str, str]]:
    """Each line's number, its first word, and the rest of it."""
    for number, line in enumerate(read_text(path, max_bytes=MAX_BYTES).split("\n"), 1):
        if fields := line.split(maxsplit=1):
            yield number, fields[0], "".join(fields[1:]).strip()
