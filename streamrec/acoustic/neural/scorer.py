"""Runs a network that was trained on whole sentences over a stream, in overlapping windows.

    ... past ... | step | future |
                 ^ settled       ^ heard

A window computes the frames from `settled` to `heard`, and attends to the stored keys and values
of the past. Only its first `step` frames have seen enough of what follows: they are given out and
join the past, and the rest are computed again in the next window.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from streamrec.acoustic.neural.network import Network
from streamrec.acoustic.scorer import Scorer
from streamrec.arrays import SAMPLE_RATE, Doubles, Floats, Samples


@dataclass(frozen=True)
class Windows:
    """Lengths in frames."""

    past: int
    step: int
    future: int
    opening: int
    """The first window of a stretch. The network errs most where it has heard least."""

    @classmethod
    def for_delay(cls, seconds: float, frame_samples: int) -> "Windows":
        """Windows that hold a frame back for `seconds` on average: `future` and half a `step`.

        The step grows faster than the future, so a longer delay also costs less CPU.
        """
        step = min(max(seconds**2 / 4, 0.16), seconds)
        lengths = (5.0, step, seconds - step / 2, 2.5 * seconds)
        return cls(*(max(1, round(each * SAMPLE_RATE / frame_samples)) for each in lengths))


class NeuralScorer(Scorer):
    def __init__(self, network: Network, windows: Windows) -> None:
        self.frame_samples = network.shape.frame_samples
        self._network, self._windows = network, windows
        self._overhang = network.shape.frame_width - self.frame_samples
        self._reach = network.shape.position_reach
        self._nothing = np.empty((0, network.shape.vocab_size), np.float32)
        self._past, self._mask = network.empty_past(windows.past)
        self.begin()

    def begin(self) -> None:
        self._mask[:] = -np.inf
        self._moments: deque[tuple[int, Doubles]] = deque()
        self._features = np.zeros((self._reach, self._network.shape.hidden_size), np.float32)
        """From `_reach` frames before `_settled` up to `_featured`."""
        self._pieces: list[Samples] = []
        """The samples from frame `_featured` on."""
        self._samples = self._featured = self._settled = self._given = 0

    def push(self, samples: Samples) -> Floats:
        self._pieces.append(samples.copy())
        self._samples += len(samples)
        ready, future = [self._nothing], self._windows.future
        while (end := self._next_end()) <= self._heard():
            ready.append(self._score(end, end - future))
        return np.concatenate(ready)

    def pause(self) -> Floats:
        """Cuts the window short: the silence that was heard is future enough."""
        heard = self._heard()
        return self._score(heard, heard) if heard > self._given else self._nothing

    def flush(self) -> Floats:
        return self.pause()

    def _heard(self) -> int:
        return (self._samples - self._overhang) // self.frame_samples

    def _next_end(self) -> int:
        windows = self._windows
        return max(self._given + windows.step + windows.future, windows.opening)

    def _score(self, end: int, give_to: int) -> Floats:
        """Runs the window that ends at frame `end`; gives the new frames before `give_to`."""
        samples = np.concatenate(self._pieces)
        used = (end - self._featured) * self.frame_samples
        sound = samples[: used + self._overhang]
        moments = self._network.moments(sound)
        new = self._network.features(sound, sum((each for _, each in self._moments), moments))
        features = np.concatenate((self._features, new))
        scores, present = self._network.encode(features, self._past, self._mask)
        scores = scores[self._given - self._settled : give_to - self._settled]
        self._given = give_to
        # A pause within the opening leaves no trace: too little was heard for it to be reused.
        if end >= self._windows.opening:
            self._pieces, self._featured = [samples[used:]], end
            self._remember_moments(end, moments)
            self._settle(end - self._windows.future, features, present)
        return scores

    def _remember_moments(self, end: int, moments: Doubles) -> None:
        self._moments.append((end, moments))
        while self._moments[0][0] <= self._settled - self._windows.past:
            self._moments.popleft()

    def _settle(self, frame: int, features: Floats, present: list[Floats]) -> None:
        """The past is a ring: attention does not care in which order it lies."""
        count, room = frame - self._settled, self._windows.past
        kept = np.arange(max(0, count - room), count)
        slots = (self._settled + kept) % room
        for stored, new in zip(self._past, present, strict=True):
            stored[:, slots] = new[:, kept]
        self._mask[slots] = 0
        self._features, self._settled = features[count:], frame
