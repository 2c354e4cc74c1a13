"""Decodes with FFmpeg's libraries, through PyAV. They are given bytes, and cannot open files."""

import io
import logging
from contextlib import suppress
from typing import Any

import av
import numpy as np
from av.audio.frame import AudioFrame
from av.audio.plane import AudioPlane
from av.audio.stream import AudioStream
from av.container import InputContainer
from av.stream import Disposition

from streamrec.audio.formats.mp4_index import Mp4Index, UnusualIndex
from streamrec.audio.formats.part import Part, PartFile
from streamrec.audio.formats.pieces import Decoded, Flaw, Hole, Pieces, UnknownFormat
from streamrec.errors import AudioError

MAX_HOLE_SECONDS = 3600
"""A longer step in the timestamps is taken for a clock that was set."""
MAX_BROADCAST_HOLE_SECONDS = 10
"""The limit is lower for MPEG streams, whose clock may start anywhere."""
LARGE_MP4_BYTES = 2**23
"""We read the index of an MP4 above this size ourselves, because FFmpeg holds it all in memory."""
_JITTER_SECONDS = 0.2
"""A smaller step in the timestamps is ignored, unless a packet was just lost."""
_BLOCK_FRAMES = 2**13
"""Decoded sound is joined into blocks of about this many frames."""
_MAX_ERRORS_IN_A_ROW = 100
_AMR_SILENCE_BYTES = 6
"""An AMR frame of at most this size stands for a pause."""

# Only formats that hold their own sound are allowed. Playlists and scripts name other files.
_DEMUXERS = (
    "aa,aac,ac3,act,aiff,amr,ape,asf,au,avi,caf,codec2,dsf,dss,dts,dtshd,dv,eac3,flac,flv,g722,gsm,"
    "iff,ilbc,ircam,live_flv,loas,matroska,mlp,mmf,mov,mp3,mpc,mpc8,mpeg,mpegts,mxf,nistsphere,nut,"
    "ogg,oma,qcp,qoa,rm,shn,sox,swf,tak,truehd,tta,voc,w64,wav,wtv,wv,xwma"
)
_CONFINED = {"format_whitelist": _DEMUXERS, "protocol_whitelist": "none"}
_MAY_PAUSE = {"matroska", "mov", "flv", "avi", "nut", "ogg", "amr"}
"""In these formats a hole is no sign of damage. Recorders leave holes in them, and the `Walk` finds
what is really broken."""
_DURATION_SLACK_SECONDS = {
    **dict.fromkeys(("ape", "sox", "tak", "tta", "wv"), 0.001),
    **dict.fromkeys(("mov", "mxf", "rm"), 0.4),
}
"""How much shorter than its declared duration a recording may be. The duration of any other format
is only a guess."""
_SOUND_TO_THE_END = {"ape", "asf", "iff", "mpc", "mpc8", "mpeg", "mpegts", "rm", "tak", "tta", "wv"}
"""These formats have no large index after their last packet."""
_WHOLE_PACKETS = {"aac", "alac", "opus", "flac", "mp3", "ac3", "eac3"}
"""The codecs whose packets an MP4 stores just as the decoder takes them."""
_HAS_CHECKSUMS = {"flac", "tta", "wavpack", "ape", "tak"}

log = logging.getLogger(__name__)


def decode(source: Part | PartFile, part: Part, demuxer: str | None, track: int) -> Pieces:
    """Decode `part`. If it is itself the `source`, it is read as it arrives."""
    if demuxer == "mov" and isinstance(source, PartFile) and source.size > LARGE_MP4_BYTES:
        with suppress(UnusualIndex, UnknownFormat):  # These are raised only before the first piece.
            yield from _in_blocks(_by_own_index(source, part, track))
            return
    with open_container(source, demuxer) as container:
        chosen, format = _choose_track(container, track), container.format.name.partition(",")[0]
        decoder = _TrackDecoder(chosen, format, (container.start_time or 0) / av.time_base, part)
        pieces = _to_the_end(container, chosen, decoder, part)
        yield from pieces if source is part else _in_blocks(pieces)


def open_container(source: Part | PartFile, demuxer: str | None = None) -> InputContainer:
    options = dict(_CONFINED)
    if isinstance(source, PartFile):
        source.seek(0)
    elif demuxer != "mpegts":  # By default FFmpeg would wait for five seconds of sound.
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


def _to_the_end(
    container: InputContainer, track: AudioStream, decoder: "_TrackDecoder", part: Part
) -> Pieces:
    """Decode the whole track, going on after damage, and notice if FFmpeg stops early."""
    errors = reached = 0
    while errors < _MAX_ERRORS_IN_A_ROW:
        try:
            # PyAV raises IndexError at the end if a stream has appeared on the way.
            with suppress(IndexError):
                for packet in container.demux():
                    if packet.size:
                        errors, reached = 0, max(reached, (packet.pos or 0) + packet.size)
                        if packet.stream is track:
                            yield from decoder.decode(packet, packet.pos or 0)
            break
        except av.FFmpegError:
            errors += 1
            yield Flaw.DAMAGED
    yield from decoder.finish()
    declared = (track.duration or 0) * (track.time_base or 0)
    if decoder.seconds < declared - _DURATION_SLACK_SECONDS.get(decoder.format, declared):
        yield Flaw.TRUNCATED
    if decoder.format in _SOUND_TO_THE_END and part.length - reached > 2**14 + part.length // 50:
        yield Flaw.DAMAGED


def _by_own_index(file: PartFile, part: Part, number: int) -> Pieces:
    index = Mp4Index(file)
    with open_container(PartFile(index.description(), io.BytesIO(), 0, 0), "mov") as container:
        if not container.streams.audio:
            raise UnusualIndex
        track = _choose_track(container, number)
        if track.codec_context.codec.canonical_name not in _WHOLE_PACKETS:
            raise UnusualIndex
        # Check the whole index first, because FFmpeg can take over only from the start.
        total = 0
        for stored in index.packets(track.index):
            if stored.offset + stored.size > file.size:
                break
            if (total := total + max(1, stored.size)) > file.size:
                raise UnusualIndex
        decoder = _TrackDecoder(track, "mov", 0, part, drops_priming=True)
        for stored in index.packets(track.index):
            if len(data := file.read_at(stored.offset, stored.size)) < stored.size:
                yield Flaw.TRUNCATED
                return
            if data:
                packet = av.Packet(len(data))  # This adds the padding that decoders count on.
                packet.update(data)
                packet.pts = stored.ticks
                yield from decoder.decode(packet, stored.offset)
        yield from decoder.finish()


class _TrackDecoder:
    """Decodes a track, and keeps it in time with the picture, which starts at `origin`."""

    def __init__(
        self,
        track: AudioStream,
        format: str,
        origin: float,
        part: Part,
        drops_priming: bool = False,
    ) -> None:
        self.format, self.seconds = format, 0.0
        self._codec, self._tick = track.codec_context, float(track.time_base or 0)
        self._origin, self._damage, self._drops_priming = origin, part.damage, drops_priming
        self._lost_packet = False
        if self._codec.name in _HAS_CHECKSUMS:
            self._codec.options = {"err_detect": "crccheck+explode"}

    def decode(self, packet: Any, offset: int) -> Pieces:
        while self._damage and self._damage[0] <= offset:
            self._damage.popleft()
            self._lost_packet = True
            yield Flaw.DAMAGED
        try:
            frames = self._codec.decode(packet)
        except av.FFmpegError:
            self._lost_packet = True
            # FFmpeg refuses the frames that stand for a pause in a call.
            if not (self._codec.name.startswith("amr") and packet.size <= _AMR_SILENCE_BYTES):
                yield Flaw.DAMAGED
        else:
            yield from self._place(frames)

    def finish(self) -> Pieces:
        with suppress(av.FFmpegError):
            yield from self._place(self._codec.decode(None))

    def _place(self, frames: list[AudioFrame]) -> Pieces:
        for frame in frames:
            piece = _as_array(frame)
            if frame.pts is not None and self._tick:
                time = frame.pts * self._tick
                if self._drops_priming and time < 0:
                    piece = piece._replace(frames=piece.frames[round(-time * piece.rate) :])
                else:
                    yield from self._hole_before(time)
            if len(piece.frames):
                self.seconds += len(piece.frames) / piece.rate
                yield piece

    def _hole_before(self, time: float) -> Pieces:
        step = time - self._origin - self.seconds
        least = 0.01 if self._lost_packet else _JITTER_SECONDS
        most = MAX_BROADCAST_HOLE_SECONDS if self.format.startswith("mpeg") else MAX_HOLE_SECONDS
        self._lost_packet = False
        if least < step <= most:
            if self.seconds and self.format not in _MAY_PAUSE:
                yield Flaw.DAMAGED
            self.seconds += step
            yield Hole(step)
        elif abs(step) > _JITTER_SECONDS:
            self._origin += step


def _as_array(frame: AudioFrame) -> Decoded:
    channels, form = frame.layout.nb_channels, frame.format
    kind = {"u": "u", "s": "i", "f": "f", "d": "f"}[form.name[0]] + str(form.bytes)
    # `frame.planes` is avoided, because with eight or more it reads past the last plane.
    planes: list[Any] = [AudioPlane(frame, n) for n in range(channels if form.is_planar else 1)]
    count = frame.samples * channels // len(planes)
    samples = np.stack([np.frombuffer(plane, kind, count) for plane in planes], axis=1)
    if kind == "u1":
        samples = (samples ^ 0x80).view(np.int8)
    return Decoded(samples.reshape(-1, channels), frame.sample_rate, channels)


def _in_blocks(pieces: Pieces) -> Pieces:
    """Join a codec's frames, which are so short that converting each would cost the most time."""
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
