"""Finds how far the samples after a header really go, and decodes them as they arrive.

libsndfile is not used for this, because it waits until it has a whole block, which would hold back
words from a pipe.
"""

import io
import re
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.convert import check_layout
from streamrec.audio.formats.bytestream import ByteStream
from streamrec.audio.formats.headers import Layout, SoundHeader
from streamrec.audio.formats.part import Part
from streamrec.audio.formats.pieces import Decoded, Flaw, Pieces
from streamrec.audio.formats.signatures import at_boundary, until_boundary

_CHUNK_NAME = re.compile(rb"[\w ()]{4}")
# A tagger may add these chunks without correcting the length of the whole file.
_USUAL_CHUNK = re.compile(
    rb"LIST|[iI][dD]3 |cue |JUNK|PEAK|smpl|iXML|bext|_PMX|pakt|info|free|kuki|chan|peak|strg|uuid"
    rb"|mark|regn|ovvw|COMM|ANNO|NAME|MARK"
)


def read_plain(stream: ByteStream, header: SoundHeader) -> Pieces:
    layout, magic, origin = header.layout, stream.peek(4 * bool(header.start)), stream.position
    check_layout(layout.rate, layout.channels)
    stream.skip(header.start)
    part = Part(stream, lambda stream, part: _samples(stream, part, header, magic, origin))
    frame_bytes, pending = layout.channels * layout.sample_bytes, b""
    while data := part.read():
        pending += data
        if whole := len(pending) - len(pending) % frame_bytes:
            yield Decoded(_decode(pending[:whole], layout), layout.rate, layout.channels)
            pending = pending[whole:]
    if part.ending:
        yield part.ending
    for length in _trailer(stream, header, origin):
        stream.skip(length)


def walk_compressed(header: SoundHeader, stream: ByteStream, part: Part) -> Iterator[int]:
    """A `Walk` for ADPCM in WAV and similar files. It writes the true length into the header."""
    head, origin = bytearray(stream.peek(header.start)), stream.position
    yield header.start
    yield from _samples(stream, part, header, bytes(head[:4]), origin)
    if (form := header.chunking) and part.length > header.start + header.length:
        size = part.length - header.size_offset - struct.calcsize(form.size_format)
        size += form.size_counts_header * form.header_bytes
        if size < 2**32:
            struct.pack_into(form.size_format, head, header.size_offset, size)
            part.mend_header(len(head), bytes(head))
    ending = part.ending
    yield from _trailer(stream, header, origin)
    part.ending = ending


def _samples(
    stream: ByteStream, part: Part, header: SoundHeader, magic: bytes, origin: int
) -> Iterator[int]:
    """Step over the samples. Their declared length is believed only if something else follows.

    A recorder that crashed leaves 0 or an earlier length. A recorder that writes to a pipe declares
    0, the length of its first block, or the largest possible length.
    """
    if not magic:
        yield from until_boundary(stream, ())
        return
    yield from until_boundary(stream, (magic,), header.length)
    if stream.position < origin + header.start + header.length:
        part.ending = None if _is_placeholder(header.length) else Flaw.TRUNCATED
    elif not at_boundary(stream) and next(_trailer(stream, header, origin), None) is None:
        yield from until_boundary(stream, (magic,))


def _is_placeholder(length: int) -> bool:
    near_limits = (0x7F000000 - 2**16 <= length <= 2**31, 2**32 - 2**16 <= length < 2**32)
    return any(near_limits) or length >= 2**62


def _trailer(stream: ByteStream, header: SoundHeader, origin: int) -> Iterator[int]:
    """Steps over the chunks after the samples. Not every writer pads a chunk as it should."""
    while form := header.chunking:
        done = stream.position - origin
        for padding in (-done % form.alignment, 0):
            if stream.peek(padding).strip(b"\0"):
                continue
            if at_boundary(stream, padding):
                if padding and len(stream.peek(padding)) == padding:
                    yield padding
                return
            if len(head := stream.peek(form.header_bytes, padding)) == form.header_bytes:
                name, size = form.parse(head)
                length = padding + len(head) + size
                fits = done + length <= header.end and not _is_placeholder(header.end - 8)
                if (_USUAL_CHUNK.match(name) and size < 2**27) or (
                    fits and _CHUNK_NAME.match(name)
                ):
                    yield length
                    break
        else:
            return


def _decode(data: bytes, layout: Layout) -> NDArray[Any]:
    if layout.coding == "u":
        return (np.frombuffer(data, np.uint8) ^ 0x80).view(np.int8)
    if layout.sample_bytes == 3:
        wide = np.zeros((len(data) // 3, 4), np.uint8)
        triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
        wide[:, 1:] = triples if layout.byte_order == "<" else triples[:, ::-1]
        return wide.view("<i4").reshape(-1)
    if layout.coding in ("i", "f"):
        return np.frombuffer(data, f"{layout.byte_order}{layout.coding}{layout.sample_bytes}")
    import soundfile

    form = {"samplerate": layout.rate, "channels": layout.channels, "subtype": layout.coding}
    return soundfile.read(io.BytesIO(data), dtype="int32", format="RAW", **form)[0]
