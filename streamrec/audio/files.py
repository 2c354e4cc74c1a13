"""Recordings and standard input, streamed in blocks."""

import io
import os
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from streamrec.arrays import Samples
from streamrec.audio import pcm
from streamrec.audio.convert import Converter
from streamrec.errors import AudioError
from streamrec.files.suffixes import RAW_SUFFIXES

STANDARD_INPUT = "-"

_CONTAINERS = (b"fLaC", b"OggS", b"ID3", b"FORM", b"NIST", b".snd", b"caff", b"RF64", b"RIFX")

Frames = Iterator[NDArray[Any]]


def read_blocks(
    source: Path | str | IO[bytes], channel: int = 0, *, name: str = ""
) -> Generator[Samples, None, None]:
    """A recording as 16 kHz mono, in blocks of any size; `-` is standard input, as it arrives.

    A file that is truncated or holds NaN first yields all the sound it has, then raises
    `AudioError`. A `channel`, counted from 1, is taken alone. An open file is read from its start
    and left open; `name` stands for it in messages, and its suffix may tell raw samples.
    """
    name = name or _name(source)
    try:
        with _open(source) as stream:
            suffix = None if source == STANDARD_INPUT else Path(name).suffix.lower()
            yield from _convert(*_decode(stream, suffix, channel))
    except OSError as error:
        raise AudioError(f"{name}: {error.strerror}") from None
    except AudioError as error:
        raise AudioError(f"{name}: {error}") from None


def read_audio(source: Path | str | IO[bytes], channel: int = 0) -> Samples:
    """A whole recording as 16 kHz mono."""
    return np.concatenate(list(read_blocks(source, channel)))


def _name(source: Path | str | IO[bytes]) -> str:
    if source == STANDARD_INPUT:
        return "standard input"
    return str(source) if isinstance(source, str | os.PathLike) else "the recording"


def _open(source: Path | str | IO[bytes]) -> io.BufferedReader:
    if not isinstance(source, str | os.PathLike):
        source.flush()
        os.lseek(source.fileno(), 0, os.SEEK_SET)
        return open(source.fileno(), "rb", closefd=False)
    if source != STANDARD_INPUT:
        return Path(source).open("rb")
    if os.isatty(0):
        raise AudioError("is a terminal; pipe sound into it, or name a file")
    return open(0, "rb", closefd=False)


def _decode(
    stream: io.BufferedReader, suffix: str | None, channel: int
) -> tuple[Converter, Frames]:
    head = stream.read(12)
    if not head:
        raise AudioError("is empty")
    layout: pcm.Layout | None = None
    if head.startswith(b"RIFF") and head.endswith(b"WAVE"):
        layout, head = pcm.read_wav_header(stream), b""
    elif head.startswith(_CONTAINERS):
        pass
    elif head.startswith(b"file=samp") or suffix == ".smp":
        layout, head = pcm.read_waxholm_header(stream, head), b""
    elif suffix is None or suffix in RAW_SUFFIXES or not stream.seekable():
        layout = pcm.Layout()
    if layout:
        converter = Converter(layout.rate, layout.channels, channel)
        return converter, pcm.read_frames(stream, layout, head)
    if not stream.seekable():
        raise AudioError(
            "a pipe must carry uncompressed WAV or raw samples; "
            "name the file instead, or pipe it through `ffmpeg -i - -f wav -`"
        )
    from streamrec.audio.compressed import SoundFile

    file = SoundFile(stream)
    return Converter(file.samplerate, file.channels, channel), file.frames_in_blocks()


def _convert(converter: Converter, frames: Frames) -> Iterator[Samples]:
    fault, any_sound = None, False
    try:
        for block in frames:
            any_sound = True
            if len(samples := converter.push(block)):
                yield samples
    except AudioError as error:
        fault = error
    if not any_sound:
        raise fault or AudioError("holds no sound")
    yield converter.finish()
    if fault:
        raise fault
    if count := converter.invalid_samples:
        raise AudioError(f"{count:,} samples are NaN or infinite, and were taken as silence")
