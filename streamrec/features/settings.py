"""The settings of a front end, as a Sphinx model states them or as `train` stores them."""

from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta, Struct

FRAME_SAMPLES = 400
"""The frame length of every trained model. It is part of their stored format."""
SHIFT_SAMPLES = 160
"""The distance between frames in every trained model. It is part of their stored format too."""


@dataclass(frozen=True)
class MfccSettings:
    """The defaults are those of the built-in model."""

    frame_samples: int = 410
    shift_samples: int = 160
    fft_size: int = 512
    pre_emphasis: float = 0.97
    filters: int = 25
    lowest_hz: float = 130.0
    highest_hz: float = 6800.0
    cepstra: int = 13
    transform: Literal["dct", "htk", "legacy"] = "dct"
    lifter: int = 22
    suppress_noise: bool = True


class FeatureSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """A vector holds the levels (c0, energy, magnitude), the cepstra, the crossings, and deltas."""

    kind: Literal["mfcc", "lpcc"] = "mfcc"
    cepstra: Annotated[int, Meta(ge=2, le=19)] = 12
    """The number of cepstra, not counting c0."""
    energy: bool = False
    magnitude: bool = False
    crossings: bool = False
    deltas: Annotated[int, Meta(ge=0, le=2)] = 2
    remove_dc: bool = True
    highest_hz: Annotated[float, Meta(ge=2000, le=8000)] | None = None
    """With None, the trainer chooses the band that the recordings contain."""
    look_ahead: Annotated[int, Meta(ge=0, le=200)] = 25
    """The number of later frames that count towards a frame's peak level and mean."""
    mean: tuple[float, ...] | None = None
    """The start of the running mean, for each column of `Analyser`. With None, no mean is
    subtracted."""

    @property
    def shift_samples(self) -> int:
        return SHIFT_SAMPLES

    @property
    def levels(self) -> int:
        return 1 + self.energy + self.magnitude

    @property
    def static_width(self) -> int:
        return self.levels + self.cepstra + self.crossings

    @property
    def width(self) -> int:
        return self.static_width * (1 + self.deltas)
