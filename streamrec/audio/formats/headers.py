"""The headers of the formats that are a description followed by samples."""

import re
import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.audio.formats.bytestream import ByteStream
from streamrec.errors import AudioError

MAX_HEADER_BYTES = 2**26
MAX_CHUNKS = 1000

_WAXHOLM_HEADER_BYTES = 1024
_EXTENSIBLE = 0xFFFE
_WIDTHS = {"i": (1, 2, 3, 4), "u": (1,), "f": (4, 8), "ALAW": (1,), "ULAW": (1,)}
_WAV_CODINGS = {1: "i", 3: "f", 6: "ALAW", 7: "ULAW"}
_AU_CODINGS = {
    **{code: ("i", code - 1) for code in (2, 3, 4, 5)},
    **{1: ("ULAW", 1), 6: ("f", 4), 7: ("f", 8), 27: ("ALAW", 1)},
}


class Layout(NamedTuple):
    """How samples lie in a stream. The default is streamrec's raw format."""

    rate: int = SAMPLE_RATE
    channels: int = 1
    coding: str = "i"
    """NumPy's letter for the kind of number, or `ALAW` or `ULAW`. Any other is compressed."""
    sample_bytes: int = 2
    byte_order: str = "<"

    @property
    def is_plain(self) -> bool:
        return self.sample_bytes in _WIDTHS.get(self.coding, ())


class Chunking(NamedTuple):
    """How a format divides a file into named chunks."""

    name_bytes: int
    size_format: str
    alignment: int
    size_counts_header: bool = False

    @property
    def header_bytes(self) -> int:
        return self.name_bytes + struct.calcsize(self.size_format)

    def parse(self, header: bytes) -> tuple[bytes, int]:
        """A chunk's name, and the length of its body."""
        (size,) = struct.unpack_from(self.size_format, header, self.name_bytes)
        return header[:4], max(0, size - self.size_counts_header * self.header_bytes)


class SoundHeader(NamedTuple):
    layout: Layout = Layout()
    start: int = 0
    """The offset of the samples."""
    length: int = 0
    """The length of the samples in bytes, as the header claims it."""
    chunking: Chunking | None = None
    size_offset: int = 0
    """The offset at which that length is written, in a file of chunks."""
    end: int = 0
    """The length of the whole file, as the header claims it."""


def _field(stream: ByteStream, offset: int, count: int) -> bytes:
    if offset + count > MAX_HEADER_BYTES:
        raise AudioError(f"damaged: no sound within its first {MAX_HEADER_BYTES >> 20} MiB")
    if len(data := stream.peek(count, offset)) < count:
        raise AudioError("truncated: it ends inside its header")
    return data


def _chunks(stream: ByteStream, offset: int, form: Chunking) -> Iterator[tuple[bytes, int, int]]:
    """Yield each chunk's name, and the offset and length of its body."""
    for _ in range(MAX_CHUNKS):
        name, size = form.parse(_field(stream, offset, form.header_bytes))
        offset += form.header_bytes
        yield name, offset, size
        offset += size + -size % form.alignment


def _undescribed() -> AudioError:
    return AudioError("damaged: its header does not describe the sound")


def _wav(stream: ByteStream) -> SoundHeader:
    """Read WAV, its big-endian form RIFX, or its forms for over 4 GB, RF64 and Wave64."""
    magic = stream.peek(4)
    order = ">" if magic == b"RIFX" else "<"
    form = Chunking(16, "<Q", 8, True) if magic == b"riff" else Chunking(4, f"{order}I", 2)
    end = form.header_bytes + form.parse(_field(stream, 0, form.header_bytes))[1]
    layout, long_size = None, None
    for name, at, size in _chunks(stream, form.header_bytes + form.name_bytes, form):
        if name == b"ds64":
            end, long_size = struct.unpack("<QQ", _field(stream, at, 16))
            end += 8
        elif name == b"fmt " and size >= 16:
            tag, channels, rate, _, frame, bits = struct.unpack(
                f"{order}HHIIHH", _field(stream, at, 16)
            )
            if tag == _EXTENSIBLE:
                (tag,) = struct.unpack(f"{order}H", _field(stream, at + 24, 2))
            coding, width = _WAV_CODINGS.get(tag, ""), -(-bits // 8)
            if (coding, width) == ("i", 1):
                coding = "u"
            elif (width, frame) == (3, 4 * channels):  # A decoder must guess which end is padded.
                coding = ""
            layout = Layout(rate, channels, coding, width, order)
        elif name == b"data":
            if not layout:
                break
            size_offset = at - struct.calcsize(form.size_format)
            size = size if long_size is None else long_size
            return SoundHeader(layout, at, size, form, size_offset, end)
    raise _undescribed()


def _aiff(stream: ByteStream) -> SoundHeader:
    form, layout = Chunking(4, ">I", 2), Layout(coding="")
    end = 8 + form.parse(stream.peek(8))[1]
    for name, at, size in _chunks(stream, 12, form):
        if name == b"COMM":
            channels, _, bits, exponent, mantissa = struct.unpack(">HIHHQ", _field(stream, at, 18))
            rate = round(mantissa * 2.0 ** min(0, exponent - 16383 - 63))
            width = -(-bits // 8)
            codings = {
                **dict.fromkeys((b"none", b"twos", b"in24", b"in32"), ("i", width, ">")),
                **{b"sowt": ("i", width, "<"), b"fl32": ("f", 4, ">"), b"fl64": ("f", 8, ">")},
                **{b"alaw": ("ALAW", 1, ">"), b"ulaw": ("ULAW", 1, ">")},
            }
            compression = _field(stream, at + 18, 4).lower() if size >= 22 else b"none"
            layout = Layout(rate, channels, *codings.get(compression, ("", 0, ">")))
        elif name == b"SSND":
            lead = 8 + int.from_bytes(_field(stream, at, 4))
            return SoundHeader(layout, at + lead, max(0, size - lead), form, at - 4, end)
    raise _undescribed()


def _caf(stream: ByteStream) -> SoundHeader:
    form, layout = Chunking(4, ">q", 1), Layout(coding="")
    for name, at, size in _chunks(stream, 8, form):
        if name == b"desc":
            rate, codec, flags, frame, _, channels, _ = struct.unpack(
                ">d4s5I", _field(stream, at, 32)
            )
            codings = {b"lpcm": "f" if flags & 1 else "i", b"alaw": "ALAW", b"ulaw": "ULAW"}
            rate, width = round(rate) if 0 < rate < 2**32 else 0, frame // max(1, channels)
            layout = Layout(rate, channels, codings.get(codec, ""), width, "><"[flags >> 1 & 1])
        elif name == b"data":
            return SoundHeader(layout, at + 4, max(0, size - 4), form, at - 8)
    raise _undescribed()


def _au(stream: ByteStream) -> SoundHeader:
    start, size, code, rate, channels = struct.unpack(">4x5I", _field(stream, 0, 24))
    layout = Layout(rate, channels, *_AU_CODINGS.get(code, ("", 0)), byte_order=">")
    return SoundHeader(layout, max(24, start), size)


def _sphere(stream: ByteStream) -> SoundHeader:
    size = _field(stream, 8, 8).strip()
    start = max(16, int(size)) if size.isdigit() else 1024
    fields = dict(re.findall(rb"(?m)^(\w{1,40}) -\w{1,4} (\S+)", _field(stream, 0, start)))

    def number(name: bytes, default: int) -> int:
        digits = re.match(rb"\d{1,15}", fields.get(name, b""))
        return int(digits[0]) if digits else default

    codings = {b"pcm": "i", b"ulaw": "ULAW", b"mu-law": "ULAW", b"alaw": "ALAW"}
    coding = codings.get(fields.get(b"sample_coding", b"pcm"), "")
    order = ">" if fields.get(b"sample_byte_format", b"").startswith((b"1", b"2", b"3")) else "<"
    channels, width = number(b"channel_count", 1), number(b"sample_n_bytes", 1 + (coding == "i"))
    length = number(b"sample_count", 0) * width * bool(coding)
    # Some files count the samples of all channels together, and the others count one channel's.
    if stream.size != stream.position + start + length:
        length *= channels
    layout = Layout(number(b"sample_rate", 0), channels, coding, width, order)
    return SoundHeader(layout, start, length)


def _waxholm(stream: ByteStream) -> SoundHeader:
    header = _field(stream, 0, _WAXHOLM_HEADER_BYTES)
    numbers = dict(re.findall(rb"(sftot|nchans)=(\d{1,9})", header))
    layout = Layout(
        rate=int(numbers.get(b"sftot", SAMPLE_RATE)),
        channels=int(numbers.get(b"nchans", 1)),
        byte_order="<" if b"msb=last" in header else ">",
    )
    return SoundHeader(layout, _WAXHOLM_HEADER_BYTES)


HEADERS: dict[str, Callable[[ByteStream], SoundHeader]] = {
    "wav": _wav,
    "w64": _wav,
    "aiff": _aiff,
    "caf": _caf,
    "au": _au,
    "sphere": _sphere,
    "waxholm": _waxholm,
    "raw": lambda _: SoundHeader(),
}
"""The reader of each format's header. They only peek, and consume nothing."""
