# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# mypy: disable-error-code="valid-type"
"""What the detector measures in each hop of 10 ms, and the level of the room."""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, log10

from streamrec.arrays import SAMPLE_RATE
from streamrec.detect.parameters import CROSSING_LEVELS, HOP_SAMPLES

DIGITAL_SILENCE_DB = -110.0
"""Below this there is no room to be heard, only a muted or padded stream."""

WINDOWS = cython.declare(cython.int, 12)
WINDOW_HOPS = cython.declare(cython.int, 25)
"""The room is the quietest moment of three seconds: longer than speech goes without a dip, and
the time that it takes to get used to a new steady noise."""
ROOM_SMOOTHING = cython.declare(cython.double, 0.3)
"""The share of each hop in the smoothed level. More finds brief dips, and too low a room."""
RUMBLE_RATE = cython.declare(cython.float, 0.06)
"""Of the running mean that keeps hum below about 150 Hz out of the measures."""
VAD_ROOM_DB = cython.declare(cython.double, -65.0)
"""`webrtcvad` is deaf to faint speech, so a quieter room is amplified to this level for it."""


@cython.final
@cython.cclass
class HopAnalyser:
    room_db = cython.declare(cython.double, visibility="readonly")
    _smoothed_db: cython.double
    _minima: cython.double[::1]
    _hops: cython.longlong
    _rumble: cython.float
    _pcm: object
    _vad: object

    def __init__(self) -> None:
        import webrtcvad

        self.room_db = self._smoothed_db = INFINITY
        self._minima = np.full(WINDOWS, np.inf)
        self._pcm = bytearray(2 * HOP_SAMPLES)
        self._vad = webrtcvad.Vad(2).is_speech

    def measure(self, hop: cython.const[cython.float][::1]) -> tuple[float, int, bool]:
        """The level in dB below full scale, the quantised zero crossings and `webrtcvad`'s view."""
        if hop.shape[0] != HOP_SAMPLES:
            raise ValueError("a hop is 10 ms")
        energy: cython.float = 0
        crossings: cython.int = 0
        last: cython.float = 0
        rumble: cython.float = self._rumble
        i: cython.Py_ssize_t
        for i in range(hop.shape[0]):
            sample: cython.float = hop[i] - rumble
            rumble = (1 - RUMBLE_RATE) * rumble + RUMBLE_RATE * hop[i]
            energy += sample * sample
            crossings += sample * last < 0
            last = sample
        self._rumble = rumble if abs(rumble) > 1e-12 else 0  # denormal numbers are slow
        level_db: cython.double = 10 * log10(energy / hop.shape[0] + 1e-12)
        if level_db < DIGITAL_SILENCE_DB:
            return level_db, 0, False
        self._follow_room(level_db)
        return level_db, crossings * CROSSING_LEVELS // HOP_SAMPLES, self._is_voiced(hop)

    @cython.cfunc
    def _follow_room(self, level_db: cython.double) -> cython.void:
        if self._hops == 0:
            self._smoothed_db = level_db
        self._smoothed_db += ROOM_SMOOTHING * (level_db - self._smoothed_db)
        window: cython.int = self._hops // WINDOW_HOPS % WINDOWS
        if self._hops % WINDOW_HOPS == 0:
            self._minima[window] = INFINITY
        self._minima[window] = min(self._minima[window], self._smoothed_db)
        self._hops += 1
        self.room_db = INFINITY
        for window in range(WINDOWS):
            self.room_db = min(self.room_db, self._minima[window])

    @cython.cfunc
    def _is_voiced(self, hop: cython.const[cython.float][::1]) -> cython.bint:
        gain: cython.float = 32768 * 10 ** (min(max(VAD_ROOM_DB - self.room_db, 0), 30) / 20)
        pcm = cython.cast(cython.p_short, cython.cast(cython.p_char, self._pcm))
        i: cython.Py_ssize_t
        for i in range(hop.shape[0]):
            pcm[i] = cython.cast(cython.short, min(max(hop[i] * gain, -32767), 32767))
        return self._vad(bytes(self._pcm), SAMPLE_RATE)  # type: ignore[operator, call-overload]
