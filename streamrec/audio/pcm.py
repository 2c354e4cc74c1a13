"""Uncompressed sound, decoded as its bytes arrive: WAV, Waxholm and raw samples.

libsndfile waits until it has a whole block, which would hold back words from a pipe.
"""

import io
import re
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamrec.arrays import SAMPLE_RATE
from streamrec.errors import AudioError

_BLOCK_BYTES = 2**15
_WAXHOLM_HEADER_BYTES = 1024
_EXTENSIBLE = 0xFFFE
# A program that writes WAV to a pipe cannot know the length, and declares 0 or about 2 or 4 GB.
_UNKNOWN_LENGTH = 0x7FFF0000
# (format tag, bytes per sample): a NumPy type, or else libsndfile's name for the encoding
_WAV_ENCODINGS = {
    (1, 1): "PCM_U8",
    (1, 2): "<i2",
    (1, 3): "PCM_24",
    (1, 4): "<i4",
    (3, 4): "<f4",
    (3, 8): "<f8",
    (6, 1): "ALAW",
    (7, 1): "ULAW",
}


class Layout(NamedTuple):
    """How samples lie in a stream. The default is streamrec's raw format."""

    rate: int = SAMPLE_RATE
    channels: int = 1
    encoding: str = "<i2"
    sample_bytes: int = 2
    length_bytes: int | None = None


def read_wav_header(stream: io.BufferedIOBase) -> Layout | None:
    """Read from after `RIFF....WAVE` up to the first sample. None if the sound is compressed."""
    layout = None
    while True:
        name, size = struct.unpack("<4sI", _read_exactly(stream, 8))
        if name == b"data":
            if layout is None:
                raise AudioError("damaged: its WAV header does not describe the sound")
            return layout._replace(length_bytes=size if 0 < size < _UNKNOWN_LENGTH else None)
        size += size % 2
        body = _read_exactly(stream, min(size, _BLOCK_BYTES))
        for skipped in range(len(body), size, _BLOCK_BYTES):
            _read_exactly(stream, min(size - skipped, _BLOCK_BYTES))
        if name == b"fmt " and size >= 16:
            tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", body)
            if tag == _EXTENSIBLE:
                tag = int.from_bytes(body[24:26], "little")
            width = -(-bits // 8)
            if (tag, width) not in _WAV_ENCODINGS:
                return None
            layout = Layout(rate, channels, _WAV_ENCODINGS[tag, width], width)


def read_waxholm_header(stream: io.BufferedIOBase, head: bytes) -> Layout:
    """Read the rest of a header of `key=value` lines, of which `head` is the start."""
    header = head + _read_exactly(stream, _WAXHOLM_HEADER_BYTES - len(head))
    numbers = dict(re.findall(rb"(sftot|nchans)=(\d{1,9})", header))
    return Layout(
        rate=int(numbers.get(b"sftot", SAMPLE_RATE)),
        channels=int(numbers.get(b"nchans", 1)),
        encoding="<i2" if b"msb=last" in header else ">i2",
    )


def read_frames(
    stream: io.BufferedIOBase, layout: Layout, head: bytes = b""
) -> Iterator[NDArray[Any]]:
    """Interleaved whole frames. `head` holds samples that were already read from the stream."""
    frame_bytes = layout.channels * layout.sample_bytes
    pending = b""
    for chunk in _chunks(stream, layout, head):
        pending += chunk
        if whole := len(pending) - len(pending) % frame_bytes:
            yield _decode(pending[:whole], layout)
            pending = pending[whole:]


def _chunks(stream: io.BufferedIOBase, layout: Layout, head: bytes) -> Iterator[bytes]:
    yield head
    if layout.length_bytes is not None:
        left = layout.length_bytes
        while left:
            if not (chunk := stream.read1(min(left, _BLOCK_BYTES))):
                seconds = left / (layout.rate * layout.channels * layout.sample_bytes)
                raise AudioError(f"truncated: the last {seconds:.2f} s are missing")
            left -= len(chunk)
            yield chunk
        if stream.seekable():
            return
        # On a pipe, some writers declare only their first block. Tags begin with a chunk's name.
        following = stream.read(8)
        if re.match(rb"\0?(LIST|[iI][dD]3 |cue |JUNK|PEAK|smpl|iXML|bext|_PMX)", following):
            return
        yield following
    while chunk := stream.read1(_BLOCK_BYTES):
        yield chunk


def _decode(data: bytes, layout: Layout) -> NDArray[Any]:
    if layout.encoding[0] in "<>":
        return np.frombuffer(data, layout.encoding)
    import soundfile

    form = {"samplerate": layout.rate, "channels": layout.channels, "subtype": layout.encoding}
    return soundfile.read(io.BytesIO(data), dtype="int32", format="RAW", endian="LITTLE", **form)[0]


def _read_exactly(stream: io.BufferedIOBase, size: int) -> bytes:
    data = stream.read(size)
    if len(data) < size:
        raise AudioError("truncated: it ends inside its header")
    return data
