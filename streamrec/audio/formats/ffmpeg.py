"""Decoding by FFmpeg's libraries, through PyAV. They are given bytes, and can open nothing."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import av
import numpy as np
from av.audio.frame import AudioFrame
from av.audio.plane import AudioPlane
from av.audio.stream import AudioStream
from av.container import InputContainer
from av.stream import Disposition

from streamrec.audio.formats.part import Part, PartFile
from streamrec.audio.formats.pieces import Decoded, Flaw, Hole, Pieces, UnknownFormat
from streamrec.errors import AudioError

MAX_HOLE_SECONDS = 3600
"""A longer step in the timestamps is taken for a clock that was set."""
MAX_BROADCAST_HOLE_SECONDS = 10
"""The same for MPEG streams, whose clock starts anywhere."""
_JITTER_SECONDS = 0.2
_BLOCK_FRAMES = 2**13
_MAX_ERRORS_IN_A_ROW = 100
_AMR_SILENCE_BYTES = 6

# Formats that hold their own sound. Playlists and scripts, which name other files, are not here.
_DEMUXERS = (
    "aa,aac,ac3,act,aiff,amr,ape,asf,au,avi,caf,codec2,dsf,dss,dts,dtshd,dv,eac3,flac,flv,g722,gsm,"
    "iff,ilbc,ircam,live_flv,loas,matroska,mlp,mmf,mov,mp3,mpc,mpc8,mpeg,mpegts,mxf,nistsphere,nut,"
    "ogg,oma,qcp,qoa,rm,shn,sox,swf,tak,truehd,tta,voc,w64,wav,wtv,wv,xwma"
)
_CONFINED = {"format_whitelist": _DEMUXERS, "protocol_whitelist": "none"}
_MAY_PAUSE = {"matroska", "mov", "flv", "avi", "nut", "ogg", "amr"}
"""Here a hole is no sign of damage: recorders leave them, and the `Walk` finds what is broken."""
_DURATION_SLACK_SECONDS = {
    **dict.fromkeys(("ape", "sox", "tak", "tta", "wv"), 0.001),
    **dict.fromkeys(("mov", "mxf", "rm"), 0.4),
}
"""Of the formats that declare their duration. That of the others is a guess."""
_SOUND_TO_THE_END = {"ape", "asf", "iff", "mpc", "mpc8", "mpeg", "mpegts", "rm", "tak", "tta", "wv"}
"""These have no large index after their last packet."""
_HAS_CHECKSUMS = {"flac", "tta", "wavpack", "ape", "tak"}

log = logging.getLogger(__name__)


def decode(source: Part | PartFile, part: Part, demuxer: str | None, track: int) -> Pieces:
    """The sound of `part`, which is read as it arrives if it is itself the `source`."""
    live = source is part
    with open_container(source, demuxer) as container:
        pieces = _TrackDecoder(container, _choose_track(container, track), part).pieces()
        yield from pieces if live else _in_blocks(pieces)


def open_container(source: Part | PartFile, demuxer: str | None = None) -> InputContainer:
    options = dict(_CONFINED)
    if isinstance(source, PartFile):
        source.seek(0)
    elif demuxer != "mpegts":  # by default it would wait for five seconds of sound
        options["analyzeduration"] = "200000"
    try:
        return av.open(source, "r", demuxer, container_options=options, metadata_errors="replace")
    except (av.FFmpegError, UnicodeError):
        raise UnknownFormat from None


def _choose_track(container: InputContainer, number: int) -> AudioStream:
    tracks = container.streams.audio
    if not tracks:
        raise AudioError("has no sound track")
    if number > len(tracks):
        raise AudioError(f"has no sound track {number}, but only {len(tracks)}")
    if not number:
        usable = [each for each in tracks if each.codec_context and each.codec_context.channels]
        marked = [each for each in usable if each.disposition & Disposition.default]
        number = tracks.index((marked or usable or tracks)[0]) + 1
        if len(tracks) > 1:
            listed = (f"{n} ({each.language or 'und'})" for n, each in enumerate(tracks, 1))
            log.info("of the sound tracks %s, reading %d", ", ".join(listed), number)
    if not tracks[number - 1].codec_context:
        raise AudioError("its sound is encrypted, or in a codec that FFmpeg does not know")
    return tracks[number - 1]


class _TrackDecoder:
    """Goes on after damage, and keeps the sound at its time in the picture."""

    def __init__(self, container: InputContainer, track: AudioStream, part: Part) -> None:
        self._container, self._track, self._part = container, track, part
        self._format = container.format.name.partition(",")[0]
        self._origin = (container.start_time or 0) / av.time_base
        """The timestamp at which the sound so far would have begun."""
        self._seconds, self._bytes = 0.0, 0
        self._lost_packet = False
        if track.codec_context.name in _HAS_CHECKSUMS:
            track.codec_context.options = {"err_detect": "crccheck+explode"}

    def pieces(self) -> Pieces:
        for packet in self._packets():
            damage = self._part.damage
            while packet is not None and damage and damage[0] <= (packet.pos or 0):
                damage.popleft()
                self._lost_packet = True
                yield Flaw.DAMAGED
            try:
                frames = self._track.codec_context.decode(packet)
            except av.FFmpegError:
                self._lost_packet = True
                # FFmpeg refuses the frames that stand for a pause in a call.
                is_amr = self._track.codec_context.name.startswith("amr")
                if packet is not None and not (is_amr and packet.size <= _AMR_SILENCE_BYTES):
                    yield Flaw.DAMAGED
                continue
            for frame in frames:
                yield from self._hole_before(frame)
                self._seconds += frame.samples / frame.sample_rate
                yield _as_array(frame)
        yield from self._check_end()

    def _packets(self) -> Iterator[Any]:
        """Those of the track, and then None, which empties the decoder."""
        errors = 0
        while errors < _MAX_ERRORS_IN_A_ROW:
            try:
                # PyAV raises IndexError at the end if a stream has appeared on the way.
                with suppress(IndexError):
                    for packet in self._container.demux():
                        if packet.size:
                            errors, self._bytes = (
                                0,
                                max(self._bytes, (packet.pos or 0) + packet.size),
                            )
                            if packet.stream is self._track:
                                yield packet
                break
            except av.FFmpegError:
                if not errors:
                    self._part.damage.appendleft(0)
                errors += 1
        yield None

    def _hole_before(self, frame: AudioFrame) -> Pieces:
        if frame.pts is None or not self._track.time_base:
            return
        step = frame.pts * float(self._track.time_base) - self._origin - self._seconds
        least = 0.01 if self._lost_packet else _JITTER_SECONDS
        most = MAX_BROADCAST_HOLE_SECONDS if self._format.startswith("mpeg") else MAX_HOLE_SECONDS
        self._lost_packet = False
        if least < step <= most:
            if self._seconds and self._format not in _MAY_PAUSE:
                yield Flaw.DAMAGED
            self._seconds += step
            yield Hole(step)
        elif abs(step) > _JITTER_SECONDS:
            self._origin += step

    def _check_end(self) -> Pieces:
        track, length = self._track, self._part.length
        declared = (track.duration or 0) * (track.time_base or 0)
        if self._seconds < declared - _DURATION_SLACK_SECONDS.get(self._format, declared):
            yield Flaw.TRUNCATED
        if self._format in _SOUND_TO_THE_END and length - self._bytes > 2**14 + length // 50:
            yield Flaw.DAMAGED


def _as_array(frame: AudioFrame) -> Decoded:
    channels, form = frame.layout.nb_channels, frame.format
    kind = {"u": "u", "s": "i", "f": "f", "d": "f"}[form.name[0]] + str(form.bytes)
    # Not `frame.planes`, which reads past the last of eight or more.
    planes: list[Any] = [AudioPlane(frame, n) for n in range(channels if form.is_planar else 1)]
    count = frame.samples * channels // len(planes)
    samples = np.stack([np.frombuffer(plane, kind, count) for plane in planes], axis=1)
    if kind == "u1":
        samples = (samples ^ 0x80).view(np.int8)
    return Decoded(samples.reshape(-1, channels), frame.sample_rate, channels)


def _in_blocks(pieces: Pieces) -> Pieces:
    """A codec's frames are so short that converting each alone would cost more than decoding."""
    run: list[Decoded] = []
    for piece in pieces:
        if run and not (
            isinstance(piece, Decoded)
            and (piece[1:], piece.frames.dtype) == (run[0][1:], run[0].frames.dtype)
            and len(run) * len(piece.frames) < _BLOCK_FRAMES
        ):
            yield run[0]._replace(frames=np.concatenate([each.frames for each in run]))
            run = []
        if isinstance(piece, Decoded):
            run.append(piece)
        else:
            yield piece
    if run:
        yield run[0]._replace(frames=np.concatenate([each.frames for each in run]))
