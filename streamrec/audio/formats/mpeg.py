"""The frames of MP2, MP3 and ADTS AAC. These streams have no header; each frame has its own."""

import re
from functools import lru_cache
from typing import NamedTuple

from streamrec.audio.formats.bytestream import ByteStream

HEADER_BYTES = 6
INDEX_BYTES = 52
"""This many of a frame's first bytes show whether it is an index."""

# Layer I is left out, because its frames start like the commonest raw sample, -1.
_SYNC = re.compile(rb"(?=\xff[\xe2\xe3\xf0-\xf5\xf8-\xfd][\x0c-\xef])")
_FRAMES_IN_A_ROW = 5
"""It takes this many frames in a row to rule out a chance match."""
_KILOBITS = {
    "MPEG-1 II": (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    "MPEG-1 III": (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    "MPEG-2": (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}


class MpegFrame(NamedTuple):
    length: int
    kind: tuple[str, int, int]
    """The format's name, and codes for the rate and channels. They never change within a stream."""
    side_end: int = 0
    """Where the side information of layer III ends, and an index would begin."""


def parse_frame(header: bytes) -> MpegFrame | None:
    if len(header) < HEADER_BYTES or not _SYNC.match(header):
        return None
    if header[1] & 0x06:
        return _parse_mp3(header[1], header[2], header[3] >> 6 == 3)
    fields = int.from_bytes(header[2:6])
    length, rate, channels = fields >> 5 & 0x1FFF, fields >> 26 & 15, fields >> 22 & 7
    return MpegFrame(length, ("aac", rate, channels)) if length > 7 and rate <= 12 else None


@lru_cache(maxsize=256)
def _parse_mp3(second: int, third: int, mono: bool) -> MpegFrame | None:
    version, layer_three = second >> 3 & 3, second & 0x06 == 2
    bit_rate, rate_code, padding = third >> 4, third >> 2 & 3, third >> 1 & 1
    if not bit_rate or rate_code == 3:
        return None
    mpeg1 = version == 3
    table = "MPEG-2" if not mpeg1 else "MPEG-1 III" if layer_three else "MPEG-1 II"
    rate = (44100, 48000, 32000)[rate_code] // {3: 1, 2: 2, 0: 4}[version]
    samples = 576 if layer_three and not mpeg1 else 1152
    length = samples * 125 * _KILOBITS[table][bit_rate - 1] // rate + padding
    side_end = 4 + ((32, 17) if mpeg1 else (17, 9))[mono] if layer_three else 0
    return MpegFrame(length, ("mp3", rate, 2 * layer_three + mono), side_end)


def frames_at(stream: ByteStream, offset: int = 0) -> str | None:
    """Return `mp3` or `aac` if several such frames follow in a row, or fill the rest."""
    first = parse_frame(stream.peek(HEADER_BYTES, offset))
    if not first:
        return None
    for count in range(_FRAMES_IN_A_ROW):
        frame = parse_frame(header := stream.peek(HEADER_BYTES, offset))
        if not frame or frame.kind != first.kind:
            ended = header.startswith((b"TAG", b"ID3")) or len(header) < HEADER_BYTES
            return first.kind[0] if ended and count > 1 else None
        offset += frame.length
    return first.kind[0]


def find_frames(stream: ByteStream, within: int) -> int | None:
    """The offset at which a run of frames begins, if one does `within` this many bytes."""
    for match in _SYNC.finditer(stream.peek(within + 2)):
        stream.count_stop()
        start = match.start()
        frame = parse_frame(head := stream.peek(64, start))
        # A steady tone in raw samples can repeat what looks like a header, but repeats all of it.
        if frame and frames_at(stream, start) and head != stream.peek(64, start + frame.length):
            return start
    return None


def indexed_frames(head: bytes, frame: MpegFrame) -> int | None:
    """The number of frames that an index announces, 0 if it has none, or None for no index."""
    if head[36:40] == b"VBRI":
        return 0
    index = head[frame.side_end :]
    if not frame.side_end or not index.startswith((b"Xing", b"Info")):
        return None
    return int.from_bytes(index[8:12]) if int.from_bytes(index[4:8]) & 1 else 0


def index_frame(like: bytes, frames: int) -> bytes:
    """A Xing frame that announces this number of layer III `frames` with the header `like`."""
    header = bytes([0xFF, like[1] | 1, 0x90 | like[2] & 0x0C, like[3]])
    frame = parse_frame(header.ljust(HEADER_BYTES, b"\0"))
    assert frame
    index = header.ljust(frame.side_end, b"\0") + b"Xing\0\0\0\1" + frames.to_bytes(4)
    return index.ljust(frame.length, b"\0")
