"""The front end of a trained model, with the features that were chosen for it.

It has two halves. `Analyser` describes each frame alone, which is the costly part and can be
cached. `Finisher` does all that depends on other frames.
"""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from streamrec.arrays import Floats, Samples
from streamrec.features import measures
from streamrec.features.filterbank import MfccSettings
from streamrec.features.framing import Framer, window
from streamrec.features.lpcc import Lpcc
from streamrec.features.mfcc import Mfcc
from streamrec.features.normalisation import OnlineNormaliser
from streamrec.features.regression import RegressionDeltas

FRAME_SAMPLES = 400
SHIFT_SAMPLES = 160
PRE_EMPHASIS = 0.97
WIDE_BAND_HZ = 7000.0
_BLOCK_SAMPLES = 1000 * SHIFT_SAMPLES


class FeatureSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """A vector holds the levels (c0, energy, magnitude), the cepstra, the crossings, and deltas."""

    kind: Literal["mfcc", "lpcc"] = "mfcc"
    cepstra: Annotated[int, Meta(ge=2, le=19)] = 12
    """Besides c0."""
    energy: bool = False
    magnitude: bool = False
    crossings: bool = False
    deltas: Annotated[int, Meta(ge=0, le=2)] = 2
    remove_dc: bool = True
    highest_hz: Annotated[float, Meta(ge=2000, le=8000)] | None = None
    """None leaves it to the trainer, which takes what the recordings hold."""
    look_ahead: Annotated[int, Meta(ge=0, le=200)] = 25
    """Frames by which the peak level and the mean are known early."""
    mean: tuple[float, ...] | None = None
    """Where the running mean starts, for each column of `Analyser`. None subtracts no mean."""

    @property
    def levels(self) -> int:
        return 1 + self.energy + self.magnitude

    @property
    def static_width(self) -> int:
        return self.levels + self.cepstra + self.crossings

    @property
    def width(self) -> int:
        return self.static_width * (1 + self.deltas)


class Analyser:
    """Samples to static vectors. Frame t starts at sample t × `SHIFT_SAMPLES`."""

    def __init__(self, settings: FeatureSettings) -> None:
        self._settings = settings
        self._framer = Framer(FRAME_SAMPLES, SHIFT_SAMPLES, "rectangular", 0)
        self._window = window("hamming", FRAME_SAMPLES - 1)
        highest_hz = settings.highest_hz or WIDE_BAND_HZ
        self._cepstra: Mfcc | Lpcc
        if settings.kind == "lpcc":
            self._cepstra, self._c0_scale = Lpcc(settings.cepstra, highest_hz), 1.0
        else:
            mel = MfccSettings(
                filters=25 if highest_hz > 5000 else 20,
                lowest_hz=100,
                highest_hz=highest_hz,
                cepstra=settings.cepstra + 1,
                suppress_noise=False,
            )
            self._cepstra, self._c0_scale = Mfcc(mel), mel.filters**-0.5

    def reset(self) -> None:
        self._framer.reset()

    def push(self, samples: Samples) -> Floats:
        settings, frames = self._settings, self._framer.push(samples)
        if settings.remove_dc:
            frames = measures.remove_dc(frames)
        cepstra = self._cepstra((frames[:, 1:] - PRE_EMPHASIS * frames[:, :-1]) * self._window)
        columns = [cepstra[:, 0] * self._c0_scale]
        if settings.energy:
            columns.append(measures.log_energy(frames))
        if settings.magnitude:
            columns.append(measures.log_magnitude(frames))
        columns.append(cepstra[:, 1:])
        if settings.crossings:
            columns.append(measures.zero_crossings(frames))
        return np.column_stack(columns)

    def whole(self, samples: Samples) -> Floats:
        self.reset()
        starts = range(0, len(samples) + 1, _BLOCK_SAMPLES)
        return np.vstack([self.push(samples[i : i + _BLOCK_SAMPLES]) for i in starts])


class Finisher:
    """Static vectors to the features that a model sees."""

    def __init__(self, settings: FeatureSettings) -> None:
        width = settings.static_width
        self._normaliser = OnlineNormaliser(
            width, settings.levels, settings.look_ahead, settings.mean
        )
        self._deltas = RegressionDeltas(width, settings.deltas)

    def push(self, static: Floats) -> Floats:
        return self._deltas.push(self._normaliser.push(static))

    def drain(self) -> Floats:
        """The frames that wait only for the level's look-ahead."""
        return self._deltas.push(self._normaliser.drain())

    def flush(self) -> Floats:
        """All frames that are left. The next push starts a new segment, with the mean kept."""
        rest = np.vstack([self.drain(), self._deltas.flush()])
        self._normaliser.reset()
        return rest

    def whole(self, static: Floats) -> Floats:
        return np.vstack([self.push(np.ascontiguousarray(static)), self.flush()])


def extract(samples: Samples, settings: FeatureSettings) -> Floats:
    """The features of a whole recording, as a fresh stream would give them."""
    return Finisher(settings).whole(Analyser(settings).whole(samples))
