"""The two-state HMM of the word detector, and its file."""

import json
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from streamrec.audio.arrays import Doubles
from streamrec.errors import ModelError
from streamrec.files.storage import atomic_write
from streamrec.files.text import read_text

FORMAT_VERSION = 1
SILENCE, SPEECH = range(2)

HOP_SAMPLES = 160
ENERGY_LEVELS = 12
"""A hop's energy is quantised into so many doublings above the room's level."""
CROSSING_LEVELS = 4
"""The rate of zero crossings is quantised into so many equal parts of its range."""


@dataclass(frozen=True)
class DetectorParameters:
    """Each table holds probabilities, with a row for silence and a row for speech.

    The three kinds of evidence are taken to be independent in each state.
    """

    transitions: Doubles
    energy: Doubles
    crossings: Doubles
    voicing: Doubles
    """Its two columns are for a no and a yes from `webrtcvad`."""

    def save(self, path: Path) -> None:
        tables = {each.name: getattr(self, each.name).tolist() for each in fields(self)}
        content = {"format": "streamrec-detector", "version": FORMAT_VERSION, **tables}
        with atomic_write(path) as file:
            file.write(json.dumps(content, indent=1).encode() + b"\n")


def _rows(silence: list[float], speech: list[float]) -> Doubles:
    table = np.array([silence, speech], np.float64)
    return table / table.sum(axis=1, keepdims=True)


BUILT_IN = DetectorParameters(
    # Neighbouring hops are far from independent, so a change of state is made costly.
    transitions=_rows([1, 1e-3], [1e-3, 1]),
    energy=_rows(
        [400, 330, 150, 60, 25, 12, 8, 5, 4, 3, 2, 6],
        [40, 50, 60, 70, 75, 80, 85, 90, 90, 90, 80, 190],
    ),
    # Hiss at the top of the band is more often a weak fricative than the room.
    crossings=_rows([55, 30, 13, 2], [55, 25, 15, 5]),
    voicing=_rows([70, 30], [25, 75]),
)


def load_parameters(path: Path | str) -> DetectorParameters:
    """Read a file from `train detector`. An empty path gives the built-in parameters."""
    if not path:
        return BUILT_IN
    damaged = ModelError(f"{path}: not a word detector; make one with `streamrec train detector`")
    try:
        content = json.loads(read_text(Path(path), max_bytes=2**16))
        if content["version"] > FORMAT_VERSION:
            raise ModelError(f"{path}: made by a newer streamrec; upgrade to open it")
        tables = {f.name: np.array(content[f.name], np.float64) for f in fields(DetectorParameters)}
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise damaged from None
    for name, table in tables.items():
        if table.shape != getattr(BUILT_IN, name).shape or not ((table > 0) & (table <= 1)).all():
            raise damaged
    return DetectorParameters(**tables)
