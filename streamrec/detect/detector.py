"""The word detector: a two-state HMM over quantised energy, decoded online."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamrec.arrays import Ints, Samples
from streamrec.detect.evidence import DIGITAL_SILENCE_DB, HopAnalyser
from streamrec.detect.parameters import (
    BUILT_IN,
    ENERGY_LEVELS,
    HOP_SAMPLES,
    SILENCE,
    SPEECH,
    DetectorParameters,
)

SETTLING_HOPS = 100
"""A stream may open in mid-word, and so show its room only later. For this long, what was taken
for silence is judged again whenever the room turns out quieter."""

_DOUBLING_DB = 3.0103


class Hop(NamedTuple):
    level_db: float
    room_db: float
    symbols: tuple[int, int, int]
    """The columns of `energy`, `crossings` and `voicing` that the hop emits."""
    in_speech: bool


class WordDetector:
    """Viterbi decoding with two states needs one number: the lead of the speech path.

    Once either path leads by the cost of a change, both survivors descend from it. That is the
    search's commit rule in small, and it dates the change to where the paths last parted.
    """

    def __init__(self, parameters: DetectorParameters = BUILT_IN) -> None:
        def odds(table: np.ndarray) -> list[float]:
            return np.log(table[SPEECH] / table[SILENCE]).tolist()

        self._energy, self._crossings = odds(parameters.energy), odds(parameters.crossings)
        self._voicing = odds(parameters.voicing)
        (stay_silent, start), (stop, go_on) = np.log(parameters.transitions).tolist()
        self._lowest, self._highest = start - go_on, stay_silent - stop
        self._drift = go_on - stay_silent
        self._evidence = HopAnalyser()
        self._opening: list[tuple[float, int, bool]] | None = []

        self.level_db = -120.0
        self.in_speech = False
        self._lead = self._lowest
        self._undecided = 0
        self.hops_since_change = 0

    @property
    def may_be_all_speech(self) -> bool:
        """There has been sound, but no speech, and too little to be sure of the room."""
        return bool(self._opening)

    def push(self, hop: Samples) -> None:
        room_db = self._evidence.room_db
        measured = self._evidence.measure(hop)
        self.level_db = measured[0]
        self._decode(*measured)
        if self._opening is not None and (self._opening or self.level_db > DIGITAL_SILENCE_DB):
            self._opening.append(measured)
            if not self.in_speech and self._evidence.room_db < room_db:
                self._judge_again(self._opening)
            if self.in_speech or len(self._opening) == SETTLING_HOPS:
                self._opening = None

    def trace(self, samples: Samples) -> Iterator[Hop]:
        """Push a whole recording, and tell what was seen and believed after each hop."""
        for start in range(0, len(samples) - HOP_SAMPLES + 1, HOP_SAMPLES):
            self.push(samples[start : start + HOP_SAMPLES])
            yield Hop(self.level_db, self._evidence.room_db, self._symbols, self.in_speech)

    def _decode(self, level_db: float, crossings: int, voiced: bool) -> None:
        above_room = level_db - self._evidence.room_db
        energy = min(int(above_room / _DOUBLING_DB), ENERGY_LEVELS - 1) if above_room > 0 else 0
        self._symbols = energy, crossings, int(voiced)
        odds = self._energy[energy] + self._crossings[crossings] + self._voicing[voiced]
        self._lead += self._drift + odds
        self._undecided += 1
        self.hops_since_change += 1
        if not self._lowest < self._lead < self._highest:
            speech = self._lead >= self._highest
            if speech != self.in_speech:
                self.in_speech, self.hops_since_change = speech, self._undecided
            self._lead, self._undecided = self._highest if speech else self._lowest, 0

    def _judge_again(self, hops: list[tuple[float, int, bool]]) -> None:
        self._lead, self._undecided, self.hops_since_change = self._lowest, 0, 0
        for number, hop in enumerate(hops, 1):
            self._decode(*hop)
            if self.in_speech:
                self.hops_since_change += len(hops) - number
                return


def observe(samples: Samples) -> Ints:
    """The symbols of a recording's hops, [hop, kind of evidence], to train parameters on."""
    symbols = [hop.symbols for hop in WordDetector().trace(samples)]
    return np.array(symbols, np.int32).reshape(-1, 3)
