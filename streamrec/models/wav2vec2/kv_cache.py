"""What a stream remembers of the last seconds of speech."""

from collections import deque

import numpy as np

from streamrec.audio.arrays import Doubles, Floats
from streamrec.models.wav2vec2.session import OnnxSession, mean_and_covariance

SAME_VOICE_DB = 7.0
"""Two sounds within this distance count as the same voice. Most sentences of one speaker are that
close, and few from two different microphones are."""
_SILENT_POWER = 1e-12
"""This is added to every band's power, so that digital silence can be compared too."""


class KeyValueCache:
    """Each layer's keys and values. They lie in a ring, since attention ignores their order."""

    def __init__(self, session: OnnxSession, frames: int) -> None:
        self.keys_and_values, self.mask = session.empty_past(frames)
        self._windows: deque[tuple[int, Doubles]] = deque()
        self._frames = 0

    @property
    def is_empty(self) -> bool:
        return not self._windows

    @property
    def moments(self) -> Doubles:
        """The moments of the remembered sound, as `OnnxSession.moments` gives them."""
        return np.sum([moments for _, moments in self._windows], axis=0)

    def clear(self) -> None:
        self.mask[:] = -np.inf
        self._windows.clear()
        self._frames = 0

    def extend(self, frames: int, present: list[Floats], moments: Doubles) -> None:
        """Add the first `frames` of a window, and the moments of the sound that was new in it."""
        room = len(self.mask)
        kept = np.arange(max(0, frames - room), frames)
        slots = (self._frames + kept) % room
        for stored, new in zip(self.keys_and_values, present, strict=True):
            stored[:, slots] = new[:, kept]
        self.mask[slots] = 0
        self._frames += frames
        self._windows.append((self._frames, moments))
        while self._windows[0][0] <= self._frames - room:
            self._windows.popleft()

    def sounds_like(self, moments: Doubles) -> bool:
        """Whether a sound has about the level and the spectrum of the remembered sound.

        The eigenvalues of one covariance divided by the other are the power ratios in as many
        bands.
        """
        old, new = (mean_and_covariance(each)[1] for each in (self.moments, moments))
        floor = (_SILENT_POWER + 1e-9 * max(old.max(), new.max())) * np.eye(len(old))
        ratios = np.abs(np.linalg.eigvals(np.linalg.solve(old + floor, new + floor)))
        return bool(np.sqrt(np.mean((10 * np.log10(ratios)) ** 2)) < SAME_VOICE_DB)
