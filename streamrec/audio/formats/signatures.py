"""Recognises formats and tags by their first bytes, and finds where the next one begins."""

import re
import sys
from collections.abc import Iterator, Sequence

from streamrec.audio.formats import mpeg
from streamrec.audio.formats.bytestream import BLOCK_BYTES, ByteStream

OTHER = "other"
"""This stands for any format that the decoders are left to recognise."""
TAG_MAGICS = (b"ID3", b"TAG", b"APETAGEX")

_HEAD_BYTES = 16
_SEARCH_BYTES = 2**13
_ID3V1_BYTES = 128
# Each signature is too long to occur by chance in hours of sound, so it is safe to search for.
_SIGNATURES = {
    "wav": rb"(?:RIFF|RIFX|RF64|BW64)....WAVE",
    "w64": rb"riff\x2e\x91\xcf\x11",
    "aiff": rb"FORM....AIF[FC]",
    "au": rb"\.snd\0\0......\0\0\0",
    "caf": rb"caff\0\x01\0\0",
    "sphere": rb"NIST_1A",
    "waxholm": rb"file=samp",
    "flac": rb"fLaC[\0\x80]\0\0\x22",
    "ogg": rb"OggS\0[\x02\x06]",
    "mov": rb"\0\0..ftyp",
    "matroska": rb"\x1a\x45\xdf\xa3.{1,8}\x42[\x82\x86\xf7]",
    "asf": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    "avi": rb"RIFF....AVI\x20",
    "flv": rb"FLV\x01.\0\0\0\x09",
    "amr": rb"#!AMR(?:-WB)?\n",
}
_SIGNATURE = re.compile(
    b"|".join(b"(?P<%b>%b)" % (name.encode(), pattern) for name, pattern in _SIGNATURES.items()),
    re.DOTALL,
)
# These weaker signatures need only be told from raw samples, at the very start of a file.
_OTHER = re.compile(
    rb"wvpk|MAC |TTA1|tBaK|MPCK|ajkg|DSD |\.RMF|\.ra\xfd|\.SoX|nut/|Creative Voice|RIFF|FORM|fLaC"
    rb"|OggS|\.snd|dns\.|\x0b\x77...[\x20-\x87]|\x7f\xfe\x80\x01|\0\0\x01\xba|\x06\x0e\x2b\x34"
    rb"|....(?:moov|mdat|wide|moof|styp)",
    re.DOTALL,
)
_PLAYLIST = re.compile(
    rb"(\xef\xbb\xbf)?\s*(#EXTM3U|ffconcat |\[playlist]|<asx|v=0\s|(https?|file|rt[sm]p)://"
    rb"|<\?xml.{,200}<(MPD|playlist|smil))",
    re.DOTALL | re.IGNORECASE,
)
_ID3V2 = re.compile(rb"ID3[\x02-\x04]\0[\0\x10\x20\x40\x80\xc0][\0-\x3f][\0-\x7f]{3}")


def signed_format(stream: ByteStream, offset: int = 0) -> str | None:
    """The format of a recording that surely begins here."""
    match = _SIGNATURE.match(stream.peek(_HEAD_BYTES, offset))
    return match.lastgroup if match else mpeg.frames_at(stream, offset)


def likely_format(stream: ByteStream) -> str | None:
    """Like `signed_format`, but it also accepts the weaker signs that do for a file's start."""
    if name := signed_format(stream):
        return name
    if _OTHER.match(head := stream.peek(_HEAD_BYTES)):
        return OTHER
    for start, step in ((0, 188), (4, 192)):
        if head[start : start + 1] == b"G":
            packets = stream.peek(5 * step, start)
            if packets[::step] == b"GGGGG" and packets[:step] != packets[step : 2 * step]:
                return "mpegts"
    return OTHER if _is_latm(stream) else None


def _is_latm(stream: ByteStream) -> bool:
    """Whether this is AAC as radio sends it, with an 11-bit sync word and a 13-bit length."""
    offset = 0
    for _ in range(4):
        mark, length = divmod(int.from_bytes(stream.peek(3, offset)), 2**13)
        if mark != 0x2B7 or length > 2**11:
            return False
        offset += 3 + length
    return True


def is_playlist(stream: ByteStream) -> bool:
    return bool(_PLAYLIST.match(stream.peek(300)))


def tag_length(stream: ByteStream, offset: int = 0) -> int:
    """The length of the ID3, APE or Lyrics3 tag that begins here, or 0 if none does."""
    head = stream.peek(_HEAD_BYTES, offset)
    if _ID3V2.match(head):
        size = sum(byte << 7 * n for n, byte in enumerate(reversed(head[6:10])))
        return size + (20 if head[5] & 0x10 else 10)
    if head.startswith(b"APETAGEX"):
        is_header = int.from_bytes(stream.peek(4, offset + 20), "little") >> 29 & 1
        return 32 + is_header * int.from_bytes(head[12:16], "little")
    if head.startswith(b"LYRICSBEGIN"):
        end = re.search(rb"LYRICS(200|END)", stream.peek(BLOCK_BYTES, offset))
        return end.end() if end else 0
    if head.startswith(b"TAG"):  # Three letters can occur in any sound, so check what follows.
        after = stream.peek(_HEAD_BYTES, offset + _ID3V1_BYTES)
        if not after or _ID3V2.match(after) or signed_format(stream, offset + _ID3V1_BYTES):
            return _ID3V1_BYTES * (len(stream.peek(_ID3V1_BYTES, offset)) == _ID3V1_BYTES)
    return 0


def at_boundary(stream: ByteStream, offset: int = 0) -> bool:
    """Whether a tag or another recording begins here, or nothing does."""
    return not stream.peek(1, offset) or bool(
        tag_length(stream, offset) or signed_format(stream, offset)
    )


def until_boundary(
    stream: ByteStream, magics: Sequence[bytes], limit: int = sys.maxsize
) -> Iterator[int]:
    """Steps up to a boundary that starts with one of the `magics`, or over `limit` bytes."""
    while limit and (data := stream.arrived(min(limit, BLOCK_BYTES))):
        step = min((_possible_start(data, magic, 0) for magic in magics), default=len(data))
        if not step:
            if at_boundary(stream):
                return
            stream.count_stop()
            step = min(_possible_start(data, magic, 1) for magic in magics)
        limit -= step
        yield step


def _possible_start(data: bytes, magic: bytes, start: int) -> int:
    if (found := data.find(magic, start)) >= 0:
        return found
    cut = range(max(start, len(data) - len(magic) + 1), len(data))
    return next((at for at in cut if magic.startswith(data[at:])), len(data))


def skip_tags(stream: ByteStream) -> None:
    while length := tag_length(stream):
        stream.skip(length)
        while not signed_format(stream) and (data := stream.arrived()).startswith(b"\0"):
            zeros = len(data) - len(data.lstrip(b"\0"))
            stream.skip(max(1, zeros - 3))  # An MP4 starts with up to three zeros.


def skip_junk(stream: ByteStream) -> int:
    """Move to the next recording or tag, or to the end. Return how many bytes were not zero."""
    junk = 0
    while not at_boundary(stream):
        stream.count_stop()
        data = stream.peek(_SEARCH_BYTES + _HEAD_BYTES)
        starts = [data.find(magic, 1) for magic in TAG_MAGICS]
        step = min([_SEARCH_BYTES, *(start for start in starts if start > 0)])
        # Search only this far, or the slow search would cover the same bytes at every false tag.
        if found := _SIGNATURE.search(data, 1, step + _HEAD_BYTES):
            step = min(step, found.start())
        step = mpeg.find_frames(stream, step) or step
        junk += len(data[:step].replace(b"\0", b""))
        stream.skip(step)
    return junk
