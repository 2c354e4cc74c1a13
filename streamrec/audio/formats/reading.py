"""Splits a stream into its recordings, and finds a decoder for each."""

import contextvars
import queue
import threading
from collections.abc import Generator
from functools import partial
from importlib.util import find_spec

from streamrec.audio.formats import mpeg, pcm, signatures
from streamrec.audio.formats.bytestream import ByteStream
from streamrec.audio.formats.containers import WALKS, is_fragmented_mp4
from streamrec.audio.formats.headers import HEADERS
from streamrec.audio.formats.part import Part, PartFile
from streamrec.audio.formats.pieces import Decoded, Flaw, Hole, Pieces, UnknownFormat
from streamrec.audio.formats.signatures import OTHER
from streamrec.errors import AudioError
from streamrec.files.suffixes import HEADERLESS_SUFFIXES, RAW_SUFFIXES

INSTALL = "install streamrec's `media` extra"

_LONGEST_FRAME_BYTES = 2**11
_HARMLESS_JUNK_BYTES = 2**10
"""Less junk than this after the last recording may well be some program's note, and not damage."""
_SNDFILE_FIRST = {"flac", OTHER, *HEADERS}
"""libsndfile is tried first for these, because it loads in a fraction of PyAV's time and memory."""
_SNDFILE_CAN = {"mp3", "ogg", *_SNDFILE_FIRST}
_STREAMABLE = {
    "mp3",
    "aac",
    "flac",
    "ogg",
    "matroska",
    "asf",
    "flv",
    "amr",
    "mpegts",
    "g722",
    "gsm",
}


def has_pyav() -> bool:
    return find_spec("av") is not None


def read_pieces(stream: ByteStream, suffix: str, track: int = 0) -> Pieces:
    """Decode all that a stream holds. Its name's `suffix` matters only if it has no header."""
    if stream.at_end:
        raise AudioError("is empty")
    format: str | None = _first_format(stream, suffix)
    is_first = True
    while format:
        stream.count_stop()
        start = stream.position
        try:
            yield from _read_part(stream, format, track)
        except UnknownFormat:
            if is_first or not has_pyav() or stream.position == start:
                raise AudioError(_unreadable(format)) from None
            yield Flaw.DAMAGED
        format, is_first = (yield from _next_format(stream, format)), False


def _next_format(stream: ByteStream, last: str) -> Generator[Flaw, None, str | None]:
    """Moves on to the next recording, if there is one."""
    junk = 0
    while True:
        signatures.skip_tags(stream)
        if stream.at_end:
            if junk:
                yield Flaw.DAMAGED if junk >= _HARMLESS_JUNK_BYTES else Flaw.UNFINISHED
            return None
        identify = signatures.likely_format if last == OTHER else signatures.signed_format
        if format := identify(stream):
            return format
        junk += signatures.skip_junk(stream)
        if format := signatures.signed_format(stream):
            yield Flaw.DAMAGED
            return format


def _first_format(stream: ByteStream, suffix: str) -> str:
    signatures.skip_tags(stream)
    if stream.at_end:
        raise AudioError("holds no sound")
    if format := signatures.likely_format(stream):
        return format
    if suffix == ".smp":
        return "waxholm"
    if suffix in RAW_SUFFIXES:
        return "raw"
    if suffix in HEADERLESS_SUFFIXES:
        return suffix[1:]
    if signatures.is_playlist(stream):
        raise AudioError("is a playlist, and those are not followed; name the recordings in it")
    # A listener may join a radio stream in the middle of a frame.
    if start := mpeg.find_frames(stream, _LONGEST_FRAME_BYTES):
        stream.skip(start)
        return signatures.signed_format(stream) or OTHER
    return "raw" if (stream.is_pipe or suffix == "-") and not stream.position else OTHER


def _read_part(stream: ByteStream, format: str, track: int) -> Pieces:
    if format in HEADERS:
        header = HEADERS[format](stream)
        if header.layout.is_plain:
            _check_single_track(track)
            return pcm.read_plain(stream, header)
        part = Part(stream, partial(pcm.walk_compressed, header))
    else:
        part = Part(stream, WALKS.get(format, WALKS[OTHER]))
    if format not in _SNDFILE_CAN and not has_pyav():
        raise UnknownFormat
    live = stream.is_pipe and has_pyav()
    live = live and (format in _STREAMABLE or (format == "mov" and is_fragmented_mp4(stream)))
    return _on_a_thread(_decode(part, format, track, live))


def _decode(
    part: Part, format: str, track: int, live: bool
) -> Generator[Decoded | Hole | Flaw, None, None]:
    seconds = 0.0
    for piece in _from_pipe(part, format, track) if live else _from_file(part, format, track):
        seconds += _seconds(piece)
        yield piece
    if part.damage:
        yield Flaw.DAMAGED
    if seconds < part.declared_seconds - 0.001:
        yield Flaw.TRUNCATED
    elif part.ending:
        yield part.ending


def _from_pipe(part: Part, format: str, track: int) -> Pieces:
    from streamrec.audio.formats import ffmpeg

    yield from ffmpeg.decode(part, part, format, track)
    read = part.length
    part.skip_rest()
    if part.length - read > 2**16:
        yield Flaw.DAMAGED


def _from_file(part: Part, format: str, track: int) -> Pieces:
    with part.file() as file:
        try:
            yield from _with_either_library(file, part, format, track)
        finally:
            if file.error:
                raise file.error


def _with_either_library(file: PartFile, part: Part, format: str, track: int) -> Pieces:
    """If libsndfile cannot open or finish the part, FFmpeg takes over at the same sample."""
    done = 0
    if (format in _SNDFILE_FIRST and track < 2) or not has_pyav():
        from streamrec.audio.formats import sndfile

        try:
            for piece in sndfile.decode(file):
                if isinstance(piece, Flaw) and has_pyav():
                    break
                _check_single_track(track)
                done += len(piece.frames) if isinstance(piece, Decoded) else 0
                yield piece
            else:
                if format == OTHER and file.size - file.tell() > 2**14:
                    yield Flaw.DAMAGED
                return
        except UnknownFormat:
            if not has_pyav():
                raise
    from streamrec.audio.formats import ffmpeg

    demuxer = None if format == OTHER or format in HEADERS else format
    for piece in ffmpeg.decode(file, part, demuxer, track):
        if done and isinstance(piece, Decoded):
            piece, done = (
                piece._replace(frames=piece.frames[done:]),
                max(0, done - len(piece.frames)),
            )
        yield piece


def _seconds(piece: Decoded | Hole | Flaw) -> float:
    if isinstance(piece, Decoded):
        return piece.frames.size / piece.channels / piece.rate
    return piece.seconds if isinstance(piece, Hole) else 0


def _check_single_track(track: int) -> None:
    if track > 1:
        raise AudioError(f"has no sound track {track}, but only 1")


def _unreadable(format: str) -> str:
    if has_pyav():
        return "damaged, or not a recording" if format == OTHER else "truncated or damaged header"
    if format in _SNDFILE_CAN:
        return f"damaged, or not WAV, FLAC, Ogg, MP3, AIFF or SPHERE; for others, {INSTALL}"
    return f"this format needs PyAV; {INSTALL}"


def _on_a_thread(pieces: Generator[Decoded | Hole | Flaw, None, None]) -> Pieces:
    """Yield the same pieces, but decode each on another thread while the caller waits.

    Both libraries call back into Python for their bytes, and swallow what is raised there. On the
    main thread, that could be Ctrl-C.
    """
    wanted: queue.SimpleQueue[bool] = queue.SimpleQueue()
    made: queue.SimpleQueue[Decoded | Hole | Flaw | Exception | None] = queue.SimpleQueue()

    def work() -> None:
        try:
            while wanted.get():
                made.put(next(pieces, None))
            pieces.close()
        except Exception as error:
            made.put(error)

    context, waiting = contextvars.copy_context(), False
    thread = threading.Thread(target=context.run, args=[work], name="decoder", daemon=True)
    thread.start()
    try:
        while True:
            waiting = True
            wanted.put(True)
            piece, waiting = made.get(), False
            if isinstance(piece, Exception):
                raise piece
            if piece is None:
                return
            yield piece
    finally:
        wanted.put(False)
        thread.join(0.5 if waiting else 5)  # A silent pipe may block the thread for ever.
