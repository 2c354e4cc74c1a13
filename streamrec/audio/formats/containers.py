"""A `Walk` for each compressed format.

Decoders stop at the first recording's end, or where a header says, and pass over damage silently.
So the outer structure is followed here, to learn what is really there.
"""

import itertools
import re
import struct
import zlib
from collections.abc import Iterator

from streamrec.audio.formats import mpeg
from streamrec.audio.formats.bytestream import ByteStream
from streamrec.audio.formats.part import Part, Walk
from streamrec.audio.formats.pieces import Flaw
from streamrec.audio.formats.signatures import TAG_MAGICS, at_boundary, until_boundary
from streamrec.errors import AudioError

_MAX_MOOV_BYTES = 2**20
"""The search for the signs of a fragmented MP4 looks no further than this."""
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_AMR_FRAME_BYTES = {
    b"#!AMR\n": (13, 14, 16, 18, 20, 21, 27, 32, 6, 1, 1, 1, 1, 1, 1, 1),
    b"#!AMR-WB\n": (18, 24, 33, 37, 41, 47, 51, 59, 61, 6, 1, 1, 1, 1, 1, 1),
}
_ASF_FILE_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_AVI_CHUNK = re.compile(rb"[\w ]{4}")
_EBML = 0x1A45DFA3
_SEGMENT = 0x18538067
_CLUSTER = 0x1F43B675
_MATROSKA_ELEMENTS = {
    *(0x114D9B74, 0x1549A966, 0x1654AE6B, 0x1C53BB6B, 0x1941A469, 0x1043A770, 0x1254C367),
    *(0xEC, 0xBF, 0xE7, 0xA7, 0xAB, 0xA3, 0xA0, 0xAF, 0x5854),
}
"""The elements that a segment or a cluster may hold, besides clusters."""


def _resync(stream: ByteStream, part: Part, mark: bytes, magic: bytes) -> Iterator[int]:
    """Steps over damage, up to the next `mark` or the next recording."""
    stream.count_stop()
    part.note_damage()
    yield 1
    for step in until_boundary(stream, (magic,)):
        found = stream.peek(step + len(mark) - 1).find(mark)
        yield step if found < 0 else found
        if found >= 0:
            return


def _mpeg_frames(stream: ByteStream, part: Part) -> Iterator[int]:
    head = stream.peek(mpeg.INDEX_BYTES)
    first = mpeg.parse_frame(head)
    assert first
    declared, count = mpeg.indexed_frames(head, first), 0
    yield first.length
    while (frame := mpeg.parse_frame(ahead := stream.peek(mpeg.INDEX_BYTES))) is not None:
        if frame.kind != first.kind or mpeg.indexed_frames(ahead, frame) is not None:
            break
        count += 1
        yield frame.length
    if count + 1 < (declared or 0) or (len(ahead) < mpeg.HEADER_BYTES and ahead[:1] == b"\xff"):
        part.ending = Flaw.TRUNCATED
    if first.side_end and declared is None:
        part.mend_header(0, mpeg.index_frame(head, count + 1))
    elif first.side_end and count > (declared or 0):
        part.mend_header(first.length, mpeg.index_frame(head, count))


def _flac(stream: ByteStream, part: Part) -> Iterator[int]:
    head = stream.peek(26)
    fields = int.from_bytes(head[18:])  # These hold 20 bits of rate, 8 of layout and 36 of length.
    if len(head) == 26 and (rate := fields >> 44):
        part.declared_seconds = fields % 2**36 / rate
        part.mend_header(26, head[:18] + (fields >> 36 << 36).to_bytes(8))
    yield 4
    while True:
        block = stream.peek(4)
        yield 4 + int.from_bytes(block[1:])
        if not block or block[0] & 0x80:
            break
    yield from until_boundary(stream, (b"fLaC", *TAG_MAGICS))


def _ogg(stream: ByteStream, part: Part) -> Iterator[int]:
    next_page: dict[int, int] = {}
    """The next page number of each logical stream that has not ended."""
    opening, has_sound = True, False
    while header := stream.peek(27):
        if not header.startswith(b"OggS\0"[: len(header)]):
            if not next_page or at_boundary(stream):
                break
            yield from _resync(stream, part, b"OggS", b"OggS")
            continue
        lacing = stream.peek(header[-1], 27)
        page = stream.peek(length := 27 + header[-1] + sum(lacing))
        if len(page) < 27 or not _has_right_checksum(page):
            if len(page) < length and b"OggS" not in page[1:]:
                yield length
                return
            yield from _resync(stream, part, b"OggS", b"OggS")
            continue
        flags, serial, number = struct.unpack_from("<5xB8xII", header)
        if flags & 2 and not opening:
            return
        # A listener joins a radio stream somewhere after its headers, whose position is zero.
        if number != next_page.get(serial, number) and has_sound:
            part.note_damage()
        has_sound = has_sound or int.from_bytes(header[6:14], "little", signed=True) > 0
        opening, next_page[serial] = bool(flags & 2), number + 1
        if flags & 4:
            del next_page[serial]
        yield length
    if next_page and not part.ending:
        part.ending = Flaw.UNFINISHED


def _has_right_checksum(page: bytes) -> bool:
    """Ogg's CRC is zlib's with each byte's bits reversed, and without the two inversions."""
    blanked = (page[:22] + bytes(4) + page[26:]).translate(_REVERSED_BITS)
    checksum = zlib.crc32(blanked, 0xFFFFFFFF) ^ 0xFFFFFFFF
    return checksum.to_bytes(4).translate(_REVERSED_BITS) == page[22:26]


def _box(stream: ByteStream, offset: int = 0) -> tuple[bytes, int] | None:
    """The type and length of an MP4 box. A length of 0 reaches to the end."""
    header = stream.peek(16, offset)
    kind, length = header[4:8], int.from_bytes(header[:4])
    if length == 1:
        length = int.from_bytes(header[8:])
    is_named = len(kind) == 4 and all(32 <= byte < 127 for byte in kind)
    return (kind, length) if is_named and not 0 < length < 8 else None


def is_fragmented_mp4(stream: ByteStream) -> bool:
    """Whether an MP4 comes in fragments. Any other can be decoded only by seeking."""
    offset = 0
    while (box := _box(stream, offset)) and offset < offset + box[1] < _MAX_MOOV_BYTES:
        if box[0] in (b"moov", b"mdat"):
            return box[0] == b"moov" and b"mvex" in stream.peek(box[1], offset)
        offset += box[1]
    return False


def _mp4(stream: ByteStream, part: Part) -> Iterator[int]:
    has_index, fragmented, last = False, False, b""
    while not (last and at_boundary(stream)):
        box = _box(stream)
        if not box and fragmented:
            part.note_damage()
        if box:
            last = box[0]
            has_index, fragmented = has_index or last == b"moov", fragmented or last == b"moof"
        if not box or not box[1]:  # The index may point anywhere in the rest.
            yield from until_boundary(stream, ())
            break
        yield box[1]
    if not has_index:
        raise AudioError(
            "truncated: an MP4 or M4A cannot be decoded without its index, which is written last"
        )
    if last == b"moof":
        part.ending = Flaw.TRUNCATED


def _element(stream: ByteStream, offset: int = 0) -> tuple[int, int, int | None]:
    """A Matroska element's id, its header's length, and its body's length if that is stated."""
    head = stream.peek(12, offset).ljust(12, b"\x80")
    id_bytes = min(4, 9 - head[0].bit_length())
    size_bytes = 9 - head[id_bytes].bit_length()
    if size_bytes > 8:
        return 0, 1, 0
    unknown = 2 ** (7 * size_bytes) - 1
    size = int.from_bytes(head[id_bytes : id_bytes + size_bytes]) & unknown
    return int.from_bytes(head[:id_bytes]), id_bytes + size_bytes, None if size == unknown else size


def _matroska(stream: ByteStream, part: Part) -> Iterator[int]:
    _, header, size = _element(stream)
    start = header + min(size or 0, 1024)
    name, header, size = _element(stream, start)
    if name != _SEGMENT:
        raise AudioError("truncated or damaged inside its header")
    width = header - 4
    unknown_size = (2 ** (7 * width + 1) - 1).to_bytes(width)
    part.mend_header(start + header, stream.peek(start + 4) + unknown_size)
    segment_end, cluster_end = start + header + size if size else 0, 0
    yield start + header
    while not stream.at_end:
        name, header, size = _element(stream)
        if name == _EBML or (part.length == segment_end and name != _CLUSTER):
            break
        end = part.length + header + (size or 0)
        if name == _CLUSTER:
            cluster_end = end
            yield header
        elif name in _MATROSKA_ELEMENTS and not part.length < cluster_end < end:
            yield end - part.length
        elif at_boundary(stream):
            break
        else:
            cluster_end = 0
            yield from _resync(stream, part, _CLUSTER.to_bytes(4), _EBML.to_bytes(4))
    if part.length < max(segment_end, cluster_end):
        part.ending = Flaw.TRUNCATED


def _asf(stream: ByteStream, part: Part) -> Iterator[int]:
    header = stream.peek(min(int.from_bytes(stream.peek(8, 16), "little"), 2**24))
    properties = header.partition(_ASF_FILE_PROPERTIES)[2][:80].ljust(80, b"\0")
    declared, flags, packet = struct.unpack("<24xQ40xII", properties)
    yield max(1, len(header))
    yield from until_boundary(stream, (header[:8], *TAG_MAGICS))
    is_broadcast = flags & 1
    if packet and not is_broadcast and part.length < declared:
        part.ending = Flaw.TRUNCATED


def _avi(stream: ByteStream, part: Part) -> Iterator[int]:
    end = 0
    while not (part.length and at_boundary(stream)):
        name, size = stream.peek(4), int.from_bytes(stream.peek(4, 4), "little")
        if name == b"RIFF" and size < 2**32 - 1:
            end = part.length + 8 + size
        if not _AVI_CHUNK.match(name):
            if part.length != end:
                part.note_damage()
            yield from until_boundary(stream, (b"RIFF",))
        else:
            yield 12 if name in (b"RIFF", b"LIST") else 8 + size + size % 2
    if part.length < end:
        part.ending = Flaw.TRUNCATED


def _flv(stream: ByteStream, part: Part) -> Iterator[int]:
    yield 13
    while (tag := stream.peek(4)) and tag[0] in (8, 9, 18):
        yield 15 + int.from_bytes(tag[1:])
    if not at_boundary(stream):
        part.note_damage()
        yield from until_boundary(stream, (b"FLV\1",))


def _amr(stream: ByteStream, part: Part) -> Iterator[int]:
    magic = stream.peek(9).partition(b"\n")[0] + b"\n"
    yield len(magic)
    while first := stream.peek(1):
        if first[0] & 0x83 or first == b"T":
            if at_boundary(stream):
                return
            if first != b"T":
                part.note_damage()
        yield _AMR_FRAME_BYTES[magic][first[0] >> 3 & 15]


def _transport_stream(stream: ByteStream, part: Part) -> Iterator[int]:
    yield from until_boundary(stream, ())
    if part.length % 188 and part.length % 192:
        part.ending = Flaw.TRUNCATED


def _other(stream: ByteStream, part: Part) -> Iterator[int]:
    return itertools.chain([1], until_boundary(stream, TAG_MAGICS[1:]))


WALKS: dict[str, Walk] = {
    "mp3": _mpeg_frames,
    "aac": _mpeg_frames,
    "flac": _flac,
    "ogg": _ogg,
    "mov": _mp4,
    "matroska": _matroska,
    "asf": _asf,
    "avi": _avi,
    "flv": _flv,
    "amr": _amr,
    "mpegts": _transport_stream,
    "other": _other,
}
"""The walk for each format, under the name of FFmpeg's demuxer."""
