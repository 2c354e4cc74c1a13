"""Estimates a recording's length. That is good enough for a progress bar, and for nothing else."""

from contextlib import suppress
from pathlib import Path

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.audio.formats import signatures
from streamrec.audio.formats.bytestream import ByteStream
from streamrec.audio.formats.headers import HEADERS
from streamrec.audio.formats.part import PartFile
from streamrec.audio.formats.reading import has_pyav
from streamrec.errors import AudioError
from streamrec.files.suffixes import RAW_SUFFIXES

_USUAL_BYTES_PER_SECOND = 16_000
"""A recording that declares no length is assumed to have 128 kbit/s."""


def estimated_seconds(path: Path) -> float | None:
    """Estimate from the header or the size. A pipe or an unreadable file gives None."""
    with suppress(OSError, AudioError):
        if not path.is_file():
            return None
        size = path.stat().st_size
        if path.suffix.lower() in RAW_SUFFIXES:
            return size / 2 / SAMPLE_RATE
        with path.open("rb") as file:
            stream = ByteStream(file)
            format = signatures.signed_format(stream) or ""
            if format in HEADERS and (layout := HEADERS[format](stream).layout).is_plain:
                return size / max(1, layout.rate * layout.channels * layout.sample_bytes)
            return _declared(path, PartFile(b"", file, 0, size)) or size / _USUAL_BYTES_PER_SECOND
    return None


def _declared(path: Path, file: PartFile) -> float | None:
    if has_pyav() and path.suffix.lower() != ".flac":
        from streamrec.audio.formats.ffmpeg import open_container

        with open_container(file) as container:
            return (container.duration or 0) / 1e6
    import soundfile

    with suppress(soundfile.LibsndfileError):
        info = soundfile.info(file)
        return float(info.duration) if info.frames < 2**48 else None
    return None
