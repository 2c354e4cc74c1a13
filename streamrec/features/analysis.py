"""Turns samples into static vectors, each of which describes a single frame."""

import numpy as np

from streamrec.audio.arrays import Floats, Samples
from streamrec.features import measures
from streamrec.features.framing import Framer
from streamrec.features.lpcc import Lpcc
from streamrec.features.mfcc import Mfcc
from streamrec.features.settings import FRAME_SAMPLES, SHIFT_SAMPLES, FeatureSettings, MfccSettings
from streamrec.features.stage import Stage

PRE_EMPHASIS = 0.97
"""The pre-emphasis of trained models. It is part of their stored format."""
WIDE_BAND_HZ = 7000.0
"""The top of the band if a model states none. It is part of the stored format too."""


class SphinxAnalyser(Stage):
    """Computes mel cepstra as Sphinx does, padding the last frame of a segment with zeros."""

    def __init__(self, settings: MfccSettings) -> None:
        self._mfcc = Mfcc(settings)
        window = np.hamming(settings.frame_samples)
        self._framer = Framer(window, settings.shift_samples, settings.pre_emphasis)

    def push(self, rows: Samples) -> Floats:
        return self._mfcc(self._framer.push(rows))

    def flush(self) -> Floats:
        return self._mfcc(self._framer.flush())


class Analyser(Stage):
    """Computes the features that a trained model's settings ask for.

    Frame t starts at sample t × `SHIFT_SAMPLES`.
    """

    def __init__(self, settings: FeatureSettings) -> None:
        self._settings = settings
        self._framer = Framer(np.ones(FRAME_SAMPLES), SHIFT_SAMPLES, pre_emphasis=0)
        self._window = np.hamming(FRAME_SAMPLES - 1).astype(np.float32)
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

    def push(self, rows: Samples) -> Floats:
        settings, frames = self._settings, self._framer.push(rows)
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

    def flush(self) -> Floats:
        self._framer.reset()
        return np.empty((0, self._settings.static_width), np.float32)
