# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# mypy: disable-error-code="valid-type"
"""The word detector: a two-state HMM over quantised energy, decoded online."""

from collections.abc import Iterator
from typing import NamedTuple

import cython
import numpy as np
from cython.cimports.streamrec.detect.evidence import HopAnalyser, Measures

from streamrec.audio.arrays import Ints, Samples
from streamrec.detect.evidence import DIGITAL_SILENCE_DB
from streamrec.detect.parameters import (
    BUILT_IN,
    HOP_SAMPLES,
    SILENCE,
    SPEECH,
    DetectorParameters,
)

SETTLING_HOPS = 100
"""A stream may open in mid-word, and so show its room only later. For this long, what was taken
for silence is judged again whenever the room turns out quieter."""

_DOUBLING_DB = cython.declare(cython.double, 3.0103)


class Hop(NamedTuple):
    level_db: float
    room_db: float
    symbols: tuple[int, int, int]
    """The hop's columns in the tables `energy`, `crossings` and `voicing`."""
    in_speech: bool


@cython.final
@cython.cclass
class WordDetector:
    """Viterbi decoding with two states needs one number: the lead of the speech path.

    Once either path leads by the cost of a change, both survivors descend from it. That is the
    search's commit rule in small, and it dates the change to where the paths last parted.
    """

    level_db = cython.declare(cython.double, visibility="readonly")
    in_speech = cython.declare(cython.bint, visibility="readonly")
    hops_since_change = cython.declare(cython.longlong, visibility="readonly")
    _energy: cython.double[::1]
    _crossings: cython.double[::1]
    _voicing: cython.double[::1]
    _lowest: cython.double
    _highest: cython.double
    _drift: cython.double
    _lead: cython.double
    _undecided: cython.longlong
    _evidence: HopAnalyser
    _opening: list[Measures] | None

    def __init__(self, parameters: DetectorParameters = BUILT_IN) -> None:
        tables = parameters.energy, parameters.crossings, parameters.voicing
        odds = [np.log(table[SPEECH] / table[SILENCE]) for table in tables]
        self._energy, self._crossings, self._voicing = odds
        (stay_silent, start), (stop, go_on) = np.log(parameters.transitions).tolist()
        self._lowest, self._highest = start - go_on, stay_silent - stop
        self._drift = go_on - stay_silent
        self._evidence = HopAnalyser()
        self._opening = []

        self.level_db = -120.0
        self.in_speech = False
        self._lead = self._lowest
        self._undecided = 0
        self.hops_since_change = 0

    @property
    def may_be_all_speech(self) -> bool:
        """Whether there has been sound but no speech, and too little to be sure of the room."""
        return bool(self._opening)

    def push(self, samples: cython.const[cython.float][::1]) -> int | None:
        """Hear all whole hops. If one of them is speech, return where that speech began.

        The place counts from the first of these samples, and is negative if it lies before them.
        """
        onset = None
        hop: cython.Py_ssize_t = HOP_SAMPLES
        i: cython.Py_ssize_t
        for i in range(samples.shape[0] // hop):
            self._hear(cython.address(samples[i * hop]))
            if onset is None and self.in_speech:
                onset = (i + 1 - self.hops_since_change) * hop
        return onset

    def trace(self, samples: Samples) -> Iterator[Hop]:
        """Push a whole recording, and tell what was seen and believed after each hop."""
        for start in range(0, len(samples) - HOP_SAMPLES + 1, HOP_SAMPLES):
            hop: cython.const[cython.float][::1] = samples[start : start + HOP_SAMPLES]
            measured: Measures = self._hear(cython.address(hop[0]))
            symbols = self._doublings(measured), measured.crossings, int(measured.voiced)
            yield Hop(self.level_db, self._evidence.room_db, symbols, self.in_speech)

    @cython.cfunc
    def _hear(self, hop: cython.p_const_float) -> Measures:
        room_db: cython.double = self._evidence.room_db
        measured: Measures = self._evidence.measure(hop)
        self.level_db = measured.level_db
        self._decode(measured)
        if self._opening is not None and (self._opening or self.level_db > DIGITAL_SILENCE_DB):
            self._opening.append(measured)
            if not self.in_speech and self._evidence.room_db < room_db:
                self._judge_again(self._opening)
            if self.in_speech or len(self._opening) == SETTLING_HOPS:
                self._opening = None
        return measured

    @cython.cfunc
    def _doublings(self, hop: Measures) -> cython.int:
        """How many times the hop's energy has doubled above the room's."""
        above_room: cython.double = max(hop.level_db - self._evidence.room_db, 0)
        return min(cython.cast(cython.int, above_room / _DOUBLING_DB), self._energy.shape[0] - 1)

    @cython.cfunc
    def _decode(self, hop: Measures) -> cython.void:
        odds: cython.double = self._energy[self._doublings(hop)] + self._crossings[hop.crossings]
        odds += self._voicing[hop.voiced]
        self._lead += self._drift + odds
        self._undecided += 1
        self.hops_since_change += 1
        if not self._lowest < self._lead < self._highest:
            speech: cython.bint = self._lead >= self._highest
            if speech != self.in_speech:
                self.in_speech, self.hops_since_change = speech, self._undecided
            self._lead, self._undecided = self._highest if speech else self._lowest, 0

    def _judge_again(self, hops: list[Measures]) -> None:
        self._lead, self._undecided, self.hops_since_change = self._lowest, 0, 0
        for number, hop in enumerate(hops, 1):
            self._decode(hop)
            if self.in_speech:
                self.hops_since_change += len(hops) - number
                return


def observe(samples: Samples) -> Ints:
    """The symbols of a recording's hops, [hop, kind of evidence], to train parameters on."""
    symbols = [hop.symbols for hop in WordDetector().trace(samples)]
    return np.array(symbols, np.int32).reshape(-1, 3)
