"""Endpointing by level: finds the near voice within sound that never falls silent.

A segment is the run of sound around a peak that stays above the background, which is whatever was
heard before it and is clearly fainter. In a quiet room that is a run between two silences.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Doubles, Samples
from streamrec.audio.recent import Recent
from streamrec.features.fft import power_spectra
from streamrec.features.framing import Framer

HOP_SAMPLES = 320
HOPS_PER_SECOND = SAMPLE_RATE // HOP_SAMPLES
_WINDOW_SAMPLES = 1024
BAND_HZ = (150, 850)
"""Levels are measured where vowels are strong. A wider band takes in music's bass and a kitchen's
clatter."""

SAME_VOICE_DB = 8.0
"""Sound this near to a peak is taken for the same voice, and never for background. More follows a
voice that trails off, and needs a fainter television."""
BEHIND_DB = 12.0
"""Sound this far below a voice is no part of its sentence, and counts as a pause. Less keeps out a
louder television, and a part that is said more softly."""
VOICE_RANGE_DB = 30.0
"""Sound further below a peak is silence, however quiet the room. More takes in the echo."""
ABOVE_ROOM_DB = 4.0
"""A voice must rise so far above the measured background. Less takes in more of a noise."""
BACKGROUND_HOPS = 3 * HOPS_PER_SECOND
"""The background is measured over so long. More is steadier, and learns of a new sound later."""
_LEAST_BACKGROUND_HOPS = 10
"""With fewer hops of background than this, the quietest moment stands in for it."""
NOISE_HOPS = 3 * HOPS_PER_SECOND // 2
"""Up to so much of the sound before a segment is a sample of the noise. More suits clatter, and
less suits music, which changes."""
NOISE_DB = 4.0
"""That sample reaches back only as far as the sound stays this much fainter than the segment."""
QUIET_PAUSE_HOPS = 20
"""The gap that ends a segment in a quiet room. Less answers sooner, and cuts more sentences."""
NOISY_PAUSE_HOPS = 45
"""The gap that ends a segment over a loud background, which hides soft syllables."""
_GUARD_HOPS = 5
"""The end of that gap is left to the next segment, whose first sound may be weak."""
EARLIER_SAMPLES = SAMPLE_RATE // 2
"""In noise the word detector notices a voice late, so this much sound before it counts too."""


class LevelMeter:
    """Gives the level of the speech band in dB, for each hop."""

    def __init__(self) -> None:
        self._framer = Framer(np.hanning(_WINDOW_SAMPLES), HOP_SAMPLES, pre_emphasis=0)
        # This centres each window on its hop.
        self._framer.push(np.zeros((_WINDOW_SAMPLES - HOP_SAMPLES) // 2, np.float32))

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
    """Its position in the stream."""
    samples: Samples
    levels: Doubles
    """The level of each hop, in dB."""
    background_db: float
    """The level that the background seldom rises above."""
    voiced: tuple[int, int]
    """The positions of the first rise above the background, and of the end of the last."""
    before: Samples
    """The sound that leads up to the segment."""
    noise_samples: int
    """How much of `before`, counted from its end, is background."""
    earlier_db: float
    """The peak of the sound that came shortly before the segment."""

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
    """One segment, with the sound between them too. Where that is not known, it is silence."""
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
    """Its places and its pause are in hops."""

    first: int
    end: int
    pause: int
    background_db: float


class LevelEndpointer:
    """Cuts segments out of `sound`, to which its owner adds each block before passing it on.

    A segment that lasts longer than `longest_seconds` is cut there.
    """

    def __init__(self, sound: Recent, longest_seconds: float) -> None:
        self._max_hops = round((longest_seconds + 2) * HOPS_PER_SECOND)
        needed = (self._max_hops + HOPS_PER_SECOND + BACKGROUND_HOPS) * HOP_SAMPLES
        self._sound, sound.keep = sound, max(sound.keep, needed)
        self._past = np.empty((0, 2))
        """For each of the last hops, its level and its segment's peak. NaN stands for unknown."""
        self._heard = self._cut_to = 0
        """The position up to which the sound has been cut into segments, or passed over."""
        self._levels, self._meter = np.empty(0), LevelMeter()

    @property
    def pending_peak_db(self) -> float:
        """The peak of the sound that is in no segment yet."""
        return float(self._levels.max(initial=0))

    def begin(self, position: int) -> None:
        """The word detector hears speech from this position on."""
        start = min(max(position - EARLIER_SAMPLES, self._sound.start, self._heard), position)
        unheard = min(max(0, start - self._cut_to) // HOP_SAMPLES, BACKGROUND_HOPS)
        self._cut_to = start - unheard * HOP_SAMPLES
        known = self._sound.blocks(self._cut_to, start)
        levels = levels_of(np.concatenate(known)) if known else np.empty(0)
        self._move_past(np.r_[np.full(unheard - len(levels), np.nan), levels], -np.inf)
        self._heard, self._meter = position, LevelMeter()
        earlier = map(self._meter.push, self._sound.blocks(start, position))
        self._levels = np.concatenate([np.empty(0), *earlier])

    def accept_audio(self, samples: Samples) -> list[Segment]:
        """The segments that have ended with these samples."""
        self._heard += len(samples)
        self._levels = levels = np.r_[self._levels, self._meter.push(samples)]
        if len(levels) > self._max_hops:
            run = self._find_run(len(levels))
            return self._take(run.first - run.pause if run.first > 2 * run.pause else -run.pause)
        if levels[-QUIET_PAUSE_HOPS:].max(initial=0) >= self.pending_peak_db - SAME_VOICE_DB:
            return []
        run = self._find_run(len(levels))
        has_ended = len(levels) - run.end >= run.pause
        return self._take(run.end + run.pause - _GUARD_HOPS) if has_ended else []

    def end(self) -> list[Segment]:
        hops = (self._heard - self._cut_to) // HOP_SAMPLES
        rest = self._meter.push(np.zeros(_WINDOW_SAMPLES, np.float32))
        self._levels = np.r_[self._levels, rest][:hops]
        return self._take(hops)

    def extended(self, segment: Segment, end: int) -> Segment:
        """The segment with the sound that follows it up to `end`, if that is still held."""
        if not self._sound.start <= segment.end < end:
            return segment
        samples = np.r_[segment.samples, self._sound.between(segment.end, end)]
        return replace(segment, samples=samples, levels=levels_of(samples))

    def forget(self, peak_db: float) -> None:
        """The voice with this peak is neither background nor earlier talk to what follows."""
        self._past = np.where(self._past[:, 1:] >= peak_db - BEHIND_DB, np.nan, self._past)

    def copy(self) -> "LevelEndpointer":
        """An endpointer in the same state, on the same sound."""
        other = copy.copy(self)
        other._meter = copy.deepcopy(self._meter)
        return other

    def agrees_with(self, other: "LevelEndpointer") -> bool:
        """Whether a copy that was given the same sound will cut the same segments from now on."""
        return self._cut_to == other._cut_to and self._past.tobytes() == other._past.tobytes()

    def _take(self, hops: int) -> list[Segment]:
        """The segments within so many pending hops. A negative number leaves so many pending."""
        segments, left = [], len(self._levels[hops:])
        while len(self._levels) > left:
            hops = len(self._levels) - left
            run = self._find_run(hops)
            margin = run.pause - _GUARD_HOPS
            before = max(0, run.first - margin)
            segments += self._take(before)
            count = min(run.end + margin, hops) - before
            levels = self._levels[:count]
            if levels.max() >= self._room_db() + SAME_VOICE_DB:
                voiced = self._time_of(run.first - before), self._time_of(run.end - before)
                segments.append(self._cut(levels, voiced, run.background_db))
            self._move_past(levels, levels.max())
            self._levels = self._levels[count:]
        return segments

    def _cut(self, levels: Doubles, voiced: tuple[int, int], background_db: float) -> Segment:
        start = self._cut_to
        samples = self._sound.between(start, self._time_of(len(levels)))
        lead = self._sound.between(start - BACKGROUND_HOPS * HOP_SAMPLES, start)
        noise = min(_noise_samples(self._past[:, 1], levels.max()), len(lead))
        earlier_db = float(np.nanmax(self._past[:, 0], initial=0))
        return Segment(start, samples, levels, background_db, voiced, lead, noise, earlier_db)

    def _find_run(self, hops: int) -> _LoudRun:
        """The run of loud sound around the peak of the first so many pending hops."""
        levels = self._levels[:hops]
        peak, shortest, longest = levels.max(), QUIET_PAUSE_HOPS, NOISY_PAUSE_HOPS
        onset, _ = _run_above(levels, peak - SAME_VOICE_DB, longest)
        background = self._background_db(max(0, onset - shortest), peak)
        pause = round(
            np.interp(peak - background, (SAME_VOICE_DB, VOICE_RANGE_DB), (longest, shortest))
        )
        least = max(background, peak - VOICE_RANGE_DB)
        return _LoudRun(*_run_above(levels, least, pause), pause, background)

    def _background_db(self, hop: int, peak: float) -> float:
        """The top of the background before that hop, extrapolated since the voice may be in it."""
        levels, peaks = self._past.T
        fainter = np.where(peaks < peak - SAME_VOICE_DB, levels, np.nan)
        heard = np.r_[fainter, self._levels[:hop]][-BACKGROUND_HOPS:]
        heard = np.sort(heard[~np.isnan(heard)])
        if len(heard) < _LEAST_BACKGROUND_HOPS:
            heard = np.array([self._room_db()])
        median, high = heard[len(heard) // 2], heard[len(heard) * 4 // 5]
        return float(min(high + min(high - median, 5) + ABOVE_ROOM_DB, peak - SAME_VOICE_DB))

    def _room_db(self) -> float:
        return float(np.nanmin(np.r_[self._past[:, 0], self._levels]))

    def _move_past(self, levels: Doubles, peak: float) -> None:
        """These are the next hops, and belong to a segment with this peak."""
        self._past = np.r_[self._past, np.c_[levels, np.full(len(levels), peak)]][-BACKGROUND_HOPS:]
        self._cut_to = self._time_of(len(levels))

    def _time_of(self, hop: int) -> int:
        return self._cut_to + hop * HOP_SAMPLES


def segments_in(start: int, samples: Samples) -> list[Segment]:
    """The segments of a short sound by itself, which begins at this position of the stream."""
    sound = Recent(0)
    sound.restart(start)
    sound.add(samples)
    endpointer = LevelEndpointer(sound, len(samples) / SAMPLE_RATE)
    endpointer.begin(start)
    return endpointer.accept_audio(samples) + endpointer.end()


def segment_of(
    start: int, samples: Samples, voiced: tuple[int, int], before: Samples, earlier_db: float
) -> Segment:
    """A segment whose ends a search has chosen. `before` leads up to it, at about `earlier_db`."""
    levels = levels_of(samples)
    background_db = min(earlier_db, levels.max() - SAME_VOICE_DB)
    noise = _noise_samples(levels_of(before), levels.max())
    return Segment(start, samples, levels, background_db, voiced, before, noise, earlier_db)


def _noise_samples(earlier_levels: Doubles, peak_db: float) -> int:
    """How far back the sound before a segment stays clearly fainter than the segment's peak."""
    is_fainter = earlier_levels[::-1][:NOISE_HOPS] < peak_db - NOISE_DB
    return int(np.cumprod(is_fainter).sum()) * HOP_SAMPLES


def _run_above(levels: Doubles, least: float, pause: float) -> tuple[int, int]:
    """The hops around the peak in which the level is never lower for as long as `pause`."""
    loud = np.flatnonzero(levels >= least)
    runs = np.split(loud, np.flatnonzero(np.diff(loud) > pause) + 1)
    run = next(run for run in runs if run[-1] >= levels.argmax())
    return int(run[0]), int(run[-1]) + 1
