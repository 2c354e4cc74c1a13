"""Converts sound of any rate and number of channels to 16 kHz mono."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.errors import AudioError

MIN_RATE = 1000
MAX_RATE = 768_000
MAX_CHANNELS = 64
_MAX_AMPLITUDE = 32768.0
"""Floats are clipped only here, because some programs write them on the 16-bit scale."""


def check_layout(rate: int, channels: int) -> None:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise AudioError(f"a rate of {rate} Hz is outside {MIN_RATE} to {MAX_RATE} Hz")
    if not 1 <= channels <= MAX_CHANNELS:
        raise AudioError(f"{channels} channels are outside 1 to {MAX_CHANNELS}")


class Converter:
    """Converts one stream. How it is cut into calls never changes the samples.

    It mixes the channels, unless `channel` names one, counted from 1.
    """

    def __init__(self, rate: int, channels: int = 1, channel: int = 0) -> None:
        check_layout(rate, channels)
        if not 0 <= channel <= channels:
            raise AudioError(f"has no channel {channel}, but only {channels}")
        self.invalid_samples = 0
        """How many samples were NaN or infinite. They are replaced by silence."""
        self._channels, self._channel = channels, channel
        self._mixer = _Mixer(rate, channels) if channels > 1 and not channel else None
        self._resampler = None
        if rate != SAMPLE_RATE:
            import soxr

            self._resampler = soxr.ResampleStream(rate, SAMPLE_RATE, 1)

    def push(self, frames: NDArray[Any]) -> Samples:
        """Convert signed integers or floats of ±1, as (frames, channels) or interleaved."""
        if self._channel:
            frames = np.ascontiguousarray(frames.reshape(-1, self._channels)[:, self._channel - 1])
        floats = self._to_floats(frames)
        if self._mixer:
            return self._resample(self._mixer.push(floats.reshape(-1, self._channels)))
        return self._resample(floats.reshape(-1))

    def finish(self) -> Samples:
        """End the stream, and return the last few samples that the resampler held back."""
        return self._resample(np.empty(0, np.float32), last=True)

    @property
    def covariance(self) -> NDArray[np.float64] | None:
        """The covariance of the channels so far, or None if they are not being mixed."""
        return self._mixer.products / max(1, self._mixer.frames) if self._mixer else None

    def _to_floats(self, frames: NDArray[Any]) -> Floats:
        if frames.dtype.kind == "i":
            return frames.astype(np.float32) * np.float32(2.0 ** (1 - 8 * frames.itemsize))
        valid = np.isfinite(frames)
        if not valid.all():
            self.invalid_samples += frames.size - int(np.count_nonzero(valid))
            frames = np.where(valid, frames, 0)
        return frames.clip(-_MAX_AMPLITUDE, _MAX_AMPLITUDE).astype(np.float32, copy=False)

    def _resample(self, mono: Floats, last: bool = False) -> Samples:
        return self._resampler.resample_chunk(mono, last) if self._resampler else mono


class _Mixer:
    """Averages the channels, but first inverts any that would cancel the strongest.

    No channel is ever left out, since each may hold another speaker.
    """

    DECISIONS_PER_SECOND = 10
    MEMORY = 0.9
    """The share of the covariance that each decision keeps, so it spans about a second."""
    OPPOSED = -0.5
    """A channel is inverted below this correlation, which two microphones in a room seldom have."""

    def __init__(self, rate: int, channels: int) -> None:
        self._span = np.zeros((rate // self.DECISIONS_PER_SECOND, channels), np.float32)
        self._short_span = len(self._span) // 10
        self._filled = 0
        self._due = self._short_span
        self._covariance = np.zeros((channels, channels))
        self.products, self.frames = np.zeros((channels, channels)), 0
        """The product of each pair of channels, summed over `frames` frames."""
        self._weights = np.full(channels, 1 / channels, np.float32)

    def push(self, frames: Floats) -> Floats:
        mixed = np.zeros(len(frames), np.float32)
        done = 0
        while done < len(frames):
            piece = frames[done : done + self._due - self._filled]
            for channel, weight in enumerate(self._weights):
                mixed[done : done + len(piece)] += weight * piece[:, channel]
            self._span[self._filled : self._filled + len(piece)] = piece
            self._filled += len(piece)
            done += len(piece)
            if self._filled == self._due:
                self._decide()
        return mixed

    def _decide(self) -> None:
        heard = self._span[: self._filled]
        heard = heard - heard.mean(axis=0)
        products = heard.T @ heard
        self.products, self.frames = self.products + products, self.frames + len(heard)
        self._covariance = self.MEMORY * self._covariance + products
        power = self._covariance.diagonal()
        strongest = power.argmax()
        opposed = self._covariance[strongest] < self.OPPOSED * np.sqrt(power * power[strongest])
        self._weights = np.where(opposed, -self._weights[strongest], self._weights[strongest])
        # Digital silence tells nothing, so look again soon.
        self._due = len(self._span) if power[strongest] > 0 else self._short_span
        self._filled = 0
