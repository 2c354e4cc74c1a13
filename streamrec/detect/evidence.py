# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# mypy: disable-error-code="valid-type"
"""What the detector measures in each hop of 10 ms, and the level of the room."""

import cython
import numpy as np
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.libc.math import INFINITY, log10
from cython.cimports.streamrec.detect.evidence import Measures

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.detect.parameters import CROSSING_LEVELS, HOP_SAMPLES

DIGITAL_SILENCE_DB = -110.0
"""Below this there is no room to be heard, only a muted or padded stream."""

HOP = cython.declare(cython.int, HOP_SAMPLES)
WINDOWS = cython.declare(cython.int, 12)
"""The room's level is the quietest moment in so many windows, which make three seconds. Speech
never goes that long without a dip, and it takes that long to get used to a new steady noise."""
WINDOW_HOPS = cython.declare(cython.int, 25)
ROOM_SMOOTHING = cython.declare(cython.double, 0.3)
"""The share of each hop in the smoothed level. More finds brief dips, and too low a room."""
RUMBLE_RATE = cython.declare(cython.float, 0.06)
"""The rate of the running mean that keeps hum below about 150 Hz out of the measures."""
VAD_ROOM_DB = cython.declare(cython.double, -65.0)
"""`webrtcvad` is deaf to faint speech, so a quieter room is amplified to this level for it."""


class HopAnalyser:
    def __init__(self) -> None:
        # This is the compiled core. Its wrapper takes 3 MB and 30 ms to look up its own version.
        import _webrtcvad

        self.room_db = self._smoothed_db = INFINITY
        self._minima = np.full(WINDOWS, np.inf)
        self._hops, self._rumble = 0, 0.0
        self._vad, self._vote = _webrtcvad.create(), _webrtcvad.process
        _webrtcvad.init(self._vad)
        _webrtcvad.set_mode(self._vad, 2)

    def measure(self, hop: cython.p_const_float) -> Measures:
        """The level in dB below full scale, the quantised zero crossings and `webrtcvad`'s view."""
        energy: cython.float = 0
        crossings: cython.int = 0
        last: cython.float = 0
        rumble: cython.float = self._rumble
        i: cython.Py_ssize_t
        for i in range(HOP):
            sample: cython.float = hop[i] - rumble
            rumble = (1 - RUMBLE_RATE) * rumble + RUMBLE_RATE * hop[i]
            energy += sample * sample
            crossings += sample * last < 0
            last = sample
        self._rumble = rumble if abs(rumble) > 1e-12 else 0  # Denormal numbers are slow.
        level_db: cython.double = 10 * log10(energy / HOP + 1e-12)
        if level_db < DIGITAL_SILENCE_DB:
            return Measures(level_db, 0, False)
        self._follow_room(level_db)
        quarter: cython.int = crossings * CROSSING_LEVELS // HOP
        return Measures(level_db, quarter, self._is_voiced(hop))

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

    def _is_voiced(self, hop: cython.p_const_float) -> cython.bint:
        gain: cython.float = 32768 * 10 ** (min(max(VAD_ROOM_DB - self.room_db, 0), 30) / 20)
        block = PyBytes_FromStringAndSize(cython.NULL, 2 * HOP)
        pcm = cython.cast(cython.p_short, PyBytes_AS_STRING(block))
        i: cython.Py_ssize_t
        for i in range(HOP):
            pcm[i] = cython.cast(cython.short, min(max(hop[i] * gain, -32767), 32767))
        return self._vote(self._vad, SAMPLE_RATE, block, HOP)
