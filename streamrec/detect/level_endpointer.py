"""Endpointing by level: finds the near voice within sound that never falls silent.

A segment is the run of sound around a peak that stays above the background, which is whatever was
heard before it and is clearly fainter. In a quiet room that is a run between two silences.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Doubles, Samples
from streamrec.audio.recent import Recent
from streamrec.features.fft import power_spectra
from streamrec.features.framing import Framer

HOP_SAMPLES, _WINDOW_SAMPLES = 320, 1024
HOPS_PER_SECOND = SAMPLE_RATE // HOP_SAMPLES
BAND_HZ = (150, 850)
"""Where vowels are strong. Wider takes in music's bass and a kitchen's clatter."""

SAME_VOICE_DB = 8.0
"""Sound this near to a peak is taken for its voice, and never for background. More follows a voice
that trails off, and needs a fainter television."""
BEHIND_DB = 12.0
"""Sound this far below a voice is no part of its sentence, and counts as a pause. Less keeps out a
louder television, and a part that is said more softly."""
VOICE_RANGE_DB = 30.0
"""Sound further below a peak is silence, however quiet the room. More takes in the echo."""
BACKGROUND_HOPS = 3 * HOPS_PER_SECOND
"""The background is measured over so long. More is steadier, and learns of a new sound later."""
_LEAST_BACKGROUND_HOPS = 10
"""With fewer, the quietest moment stands in for it."""
NOISE_HOPS, NOISE_DB = 3 * HOPS_PER_SECOND // 2, 4.0
"""So much sound before a segment, if so much fainter, is a sample of the noise. More of it suits
clatter, and less suits music, which changes."""
PAUSE_SECONDS = (0.4, 0.9)
"""The gap that ends a segment, in a quiet room and over a loud background, which hides soft
syllables. Less answers sooner, and cuts into more sentences."""
EARLIER_SAMPLES = SAMPLE_RATE // 2
"""In noise the word detector notices a voice late, so this much that was overheard counts too."""
_GUARD_HOPS = 5
"""The end of that gap is left to the next segment, whose first sound may be weak."""
ABOVE_ROOM_DB = 4.0
"""A voice rises so far above what was measured of the background. Less takes in more of a noise."""


class LevelMeter:
    """The level of the speech band in dB, for each hop."""

    def __init__(self) -> None:
        self._framer = Framer(np.hanning(_WINDOW_SAMPLES), HOP_SAMPLES, pre_emphasis=0)
        self._framer.push(np.zeros((_WINDOW_SAMPLES - HOP_SAMPLES) // 2, np.float32))  # to centre

    def push(self, samples: Samples) -> Doubles:
        low, high = (hertz * _WINDOW_SAMPLES // SAMPLE_RATE for hertz in BAND_HZ)
        band = power_spectra(self._framer.push(samples))[:, low:high]
        return 10 * np.log10(band.sum(axis=1, dtype=np.float64) + 1)


def levels_of(samples: Samples) -> Doubles:
    return LevelMeter().push(np.pad(samples, (0, _WINDOW_SAMPLES)))[: len(samples) // HOP_SAMPLES]


def rise_of(peak_db: float, earlier_db: float) -> float:
    """How clearly a voice is nearer than the one before it, from 0 to 1."""
    return min(max((peak_db - earlier_db) / BEHIND_DB, 0), 1)


@dataclass(eq=False)
class Segment:
    start: int
    """The stream's sample."""
    samples: Samples
    levels: Doubles
    """[hop]"""
    background_db: float
    """What the background seldom rises above."""
    voiced: tuple[int, int]
    """The stream's samples from the first rise above the background to the end of the last."""
    earlier_db: float
    """The peak of the segments that came shortly before it."""
    before: Samples = field(default_factory=lambda: np.empty(0, np.float32))
    """The sound that leads up to it,"""
    noise_samples: int = 0
    """and how much of that, from its end, is background."""

    @property
    def noise(self) -> Samples:
        return self.before[len(self.before) - self.noise_samples :]

    @property
    def end(self) -> int:
        return self.start + len(self.samples)

    @property
    def peak_db(self) -> float:
        return float(self.levels.max())


def joined(segments: Sequence[Segment]) -> Segment:
    """With the sound between them, which may hold soft syllables. What is not known is silence."""
    first, *others = segments
    if not others:
        return first
    blocks, end = [first.samples], first.end
    for each in others:
        between = each.before[max(0, len(each.before) - (each.start - end)) :]
        blocks += [np.zeros(each.start - end - len(between), np.float32), between, each.samples]
        end = each.end
    samples, voiced = np.concatenate(blocks), (first.voiced[0], others[-1].voiced[1])
    background_db = min(each.background_db for each in segments)
    whole = replace(first, samples=samples, levels=levels_of(samples))
    return replace(whole, voiced=voiced, background_db=background_db)


class _LoudRun(NamedTuple):
    first: int
    end: int
    pause: int
    """All three in hops."""
    background_db: float


class LevelEndpointer:
    """Sound that lasts longer than `longest_seconds` is cut there."""

    def __init__(self, longest_seconds: float) -> None:
        self._max_hops = round((longest_seconds + 2) * HOPS_PER_SECOND)
        self._sound = Recent((self._max_hops + HOPS_PER_SECOND + BACKGROUND_HOPS) * HOP_SAMPLES)
        self._past = np.empty((0, 2))
        """[hop]: its level, and the peak of its segment. NaN where nothing was heard."""
        self._start = self._heard = 0
        self.begin(0)

    @property
    def pending_peak_db(self) -> float:
        """Of the sound that is in no segment yet."""
        return float(self._levels.max(initial=0))

    def begin(self, position: int) -> None:
        if not self._sound.start < position <= self._sound.end:
            self._sound.restart(position)
        start = min(max(position - EARLIER_SAMPLES, self._sound.start, self._heard), position)
        unheard = min(max(0, start - self._start) // HOP_SAMPLES, BACKGROUND_HOPS)
        known = self._sound.blocks(start - unheard * HOP_SAMPLES, start)
        levels = levels_of(np.concatenate(known)) if known else np.empty(0)
        self._remember(np.r_[np.full(unheard - len(levels), np.nan), levels], -np.inf)
        self._start, self._heard, self._meter = start, position, LevelMeter()
        earlier = map(self._meter.push, self._sound.blocks(start, position))
        self._levels = np.concatenate([np.empty(0), *earlier])

    def accept_silence(self, samples: Samples, end: int) -> None:
        """Sound up to that sample which holds no speech, unless `begin` then says otherwise."""
        if self._sound.end != end - len(samples):
            self._sound.restart(end - len(samples))
        self._sound.add(samples)

    def accept_audio(self, samples: Samples) -> list[Segment]:
        self._sound.add(samples[self._sound.end - self._heard :])
        self._heard += len(samples)
        self._levels = levels = np.r_[self._levels, self._meter.push(samples)]
        if len(levels) > self._max_hops:
            run = self._find_run(len(levels))
            return self._take(run.first - run.pause if run.first > 2 * run.pause else -run.pause)
        latest = levels[-round(PAUSE_SECONDS[0] * HOPS_PER_SECOND) :]
        if latest.max(initial=0) >= self.pending_peak_db - SAME_VOICE_DB:
            return []
        run = self._find_run(len(levels))
        has_ended = len(levels) - run.end >= run.pause
        return self._take(run.end + run.pause - _GUARD_HOPS) if has_ended else []

    def end(self) -> list[Segment]:
        hops = (self._heard - self._start) // HOP_SAMPLES
        rest = self._meter.push(np.zeros(_WINDOW_SAMPLES, np.float32))
        self._levels = np.r_[self._levels, rest][:hops]
        return self._take(hops)

    def up_to_now(self, segment: Segment) -> Segment:
        """With all the sound that has come since, if that is still known."""
        if not self._sound.start <= segment.end < self._sound.end:
            return segment
        samples = np.r_[segment.samples, self._sound.between(segment.end, self._sound.end)]
        return replace(segment, samples=samples, levels=levels_of(samples))

    def forget(self, peak_db: float) -> None:
        """The voice with this peak gave a command, and does not count against the next."""
        self._past[self._past[:, 1] >= peak_db - BEHIND_DB] = np.nan

    def _take(self, hops: int) -> list[Segment]:
        """The segments within so many of the pending hops, or within all but so many."""
        segments, left = [], len(self._levels[hops:])
        while len(self._levels) > left:
            hops = len(self._levels) - left
            run = self._find_run(hops)
            margin = run.pause - _GUARD_HOPS
            before = max(0, run.first - margin)
            segments += self._take(before)
            count = min(run.end + margin, hops) - before
            levels, start, end = self._levels[:count], self._start, self._time_of(count)
            if levels.max() >= self._room_db() + SAME_VOICE_DB:
                voiced = self._time_of(run.first - before), self._time_of(run.end - before)
                sound = self._sound.between(start, end)
                earlier = float(np.nanmax(self._past[:, 0], initial=0))
                lead = self._sound.between(start - BACKGROUND_HOPS * HOP_SAMPLES, start)
                noise = min(self._hops_of_noise(levels.max()) * HOP_SAMPLES, len(lead))
                segments.append(
                    Segment(start, sound, levels, run.background_db, voiced, earlier, lead, noise)
                )
            self._remember(levels, levels.max())
            self._start, self._levels = end, self._levels[count:]
        return segments

    def _find_run(self, hops: int) -> _LoudRun:
        """Around the peak of the first so many pending hops."""
        levels = self._levels[:hops]
        peak, (shortest, longest) = levels.max(), np.multiply(PAUSE_SECONDS, HOPS_PER_SECOND)
        onset, _ = _run_above(levels, peak - SAME_VOICE_DB, longest)
        background = self._background_db(max(0, onset - round(shortest)), peak)
        pause = round(
            np.interp(peak - background, (SAME_VOICE_DB, VOICE_RANGE_DB), (longest, shortest))
        )
        least = max(background, peak - VOICE_RANGE_DB)
        return _LoudRun(*_run_above(levels, least, pause), pause, background)

    def _background_db(self, hop: int, peak: float) -> float:
        """Before that pending hop. Its top is extrapolated, since the voice may reach into it."""
        levels, peaks = self._past.T
        fainter = np.where(peaks < peak - SAME_VOICE_DB, levels, np.nan)
        heard = np.r_[fainter, self._levels[:hop]][-BACKGROUND_HOPS:]
        heard = np.sort(heard[~np.isnan(heard)])
        if len(heard) < _LEAST_BACKGROUND_HOPS:
            heard = np.array([self._room_db()])
        median, high = heard[len(heard) // 2], heard[len(heard) * 4 // 5]
        return float(min(high + min(high - median, 5) + ABOVE_ROOM_DB, peak - SAME_VOICE_DB))

    def _hops_of_noise(self, peak: float) -> int:
        """Back from the first pending one, to a segment that may be of the voice with this peak."""
        return int(np.cumprod(self._past[::-1, 1][:NOISE_HOPS] < peak - NOISE_DB).sum())

    def _room_db(self) -> float:
        return float(np.nanmin(np.r_[self._past[:, 0], self._levels]))

    def _remember(self, levels: Doubles, peak: float) -> None:
        self._past = np.r_[self._past, np.c_[levels, np.full(len(levels), peak)]][-BACKGROUND_HOPS:]

    def _time_of(self, hop: int) -> int:
        return self._start + hop * HOP_SAMPLES


def segments_in(start: int, samples: Samples) -> list[Segment]:
    """Of a short sound by itself, which begins at this sample of the stream."""
    voice = LevelEndpointer(len(samples) / SAMPLE_RATE)
    voice.begin(start)
    return voice.accept_audio(samples) + voice.end()


def _run_above(levels: Doubles, least: float, pause: float) -> tuple[int, int]:
    """The hops around the peak in which the level is never lower for as long as `pause`."""
    loud = np.flatnonzero(levels >= least)
    runs = np.split(loud, np.flatnonzero(np.diff(loud) > pause) + 1)
    run = next(run for run in runs if run[-1] >= levels.argmax())
    return int(run[0]), int(run[-1]) + 1
