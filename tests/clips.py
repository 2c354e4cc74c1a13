"""Recordings in any container and codec, made with PyAV."""

import io
from fractions import Fraction

import av
import numpy as np

SECONDS = 3


def pitch(seconds):
    return 400 + 500 * seconds


def sweep(rate=16000, seconds=SECONDS):
    """A rising tone, whose `pitch` tells the time."""
    t = np.arange(round(rate * seconds)) / rate
    return (0.3 * np.sin(np.pi * t * (pitch(0) + pitch(t)))).astype(np.float32)


def time_heard(samples, seconds):
    """Which moment of the sweep lies at `seconds`."""
    middle = round(16000 * seconds)
    spectrum = np.abs(np.fft.rfft(samples[middle - 512 : middle + 512] * np.hanning(1024), 16000))
    return (spectrum.argmax() - pitch(0)) / 500


class Pipe(io.BytesIO):
    """Gives a few bytes at a time. A muxer cannot go back in it to put the length in."""

    def seekable(self):
        return False

    def read1(self, size=-1):
        return super().read1(min(size, 997))


def encode(
    format, codec, rate=48000, layout="mono", *, sounds=None, piped=False, picture=None, **how
):
    """`sounds` are tracks, each a list of (start, samples). `picture` is a video codec."""
    out, sounds = Pipe() if piped else io.BytesIO(), sounds or [[(0, sweep(rate))]]
    default, codec_options = how.pop("default", None), how.pop("codec_options", {})
    with av.open(out, "w", format, container_options=how) as container:
        options = {"strict": "experimental", **codec_options}
        tracks = [
            container.add_stream(codec, rate, options, layout=layout) for _ in sounds if codec
        ]
        for number, track in enumerate(tracks, 1):
            track.bit_rate = 0 if "q" in options else 96000 if rate > 24000 else 32000
            if default == number:
                track.disposition = av.stream.Disposition.default
        packets = _picture(container, picture) if picture else []
        for track, sound in zip(tracks, sounds, strict=False):
            for start, samples in sound:
                planes = np.tile(samples, (track.layout.nb_channels, 1))
                frame = av.AudioFrame.from_ndarray(planes, "fltp", layout)
                frame.rate, frame.time_base, frame.pts = rate, Fraction(1, rate), int(start * rate)
                packets += track.encode(frame)
            packets += track.encode()
        container.mux(sorted(packets, key=lambda packet: (packet.dts or 0) * packet.time_base))
    return out.getvalue()


def _picture(container, codec):
    stream = container.add_stream(codec, 25, width=32, height=32)
    frames = [av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8)) for _ in range(75)]
    for number, frame in enumerate(frames):
        frame.pts = number
    return [packet for frame in (*frames, None) for packet in stream.encode(frame)]
