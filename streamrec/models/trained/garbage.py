"""The garbage model, which keeps other sounds from being heard as one of a few trained words.

In each frame it takes the better of two scores. The first is a little below the best state of any
word. The second is close to that of one density as broad as all the words together. So a word wins
only if its states fit in their own order, and fit better than speech in general does.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.hmm.emissions import Discrete, Emissions, Mixtures

USUAL_WIDTH = 39
"""The number of features for which the tuned values hold. They are scaled for any other number."""
_DRAWS = 400
"""This many frames are drawn from the words, to measure their lead over the broad density."""


@dataclass(frozen=True)
class _Tuning:
    """All values are in nats per frame. For mixtures, they hold for `USUAL_WIDTH` features."""

    handicap: float
    """How far garbage scores below the best state. More accepts more words, even untaught ones."""
    allowance: float
    """How much of its lead over the broad density a word may lose."""
    max_bonus: float
    """The limit on the broad density's bonus. Words with a larger lead come from too few takes, and
    deserve no more trust."""
    sensitivity_range: float
    """How far the whole range of `--sensitivity` moves the handicap and the bonus."""


_MIXTURES = _Tuning(handicap=5.5, allowance=10.0, max_bonus=2.5, sensitivity_range=8.0)
_DISCRETE = _Tuning(handicap=2.5, allowance=2.4, max_bonus=0.3, sensitivity_range=2.0)


@dataclass(frozen=True)
class GarbageModel:
    broad: Emissions
    """The broad density. It is one unit, which must be placed last."""
    handicap: float
    bonus: float

    @classmethod
    def of(cls, words: Emissions, sensitivity: float) -> Self:
        """Fit to the words. Those from a single voice lead by more, so more is asked of them."""
        broad: Emissions
        if isinstance(words, Discrete):
            broad = replace(words, probabilities=words.probabilities.mean(0, keepdims=True))
            tuning, scale = _DISCRETE, 1.0
        else:
            shares = words.weights / len(words)
            mean = np.tensordot(shares, words.means)
            variance = np.tensordot(shares, words.variances + (words.means - mean) ** 2)
            broad = Mixtures.flat(1, mean, variance, words.floor, words.full)
            tuning, scale = _MIXTURES, len(mean) / USUAL_WIDTH
        some = words.select(np.linspace(0, len(words) - 1, _DRAWS).round().astype(int))
        frames = some.sample(np.arange(_DRAWS), np.random.default_rng(0))
        lead = float(some.scores(frames).diagonal().mean() - broad.scores(frames).mean())
        bonus = min(lead - scale * tuning.allowance, scale * tuning.max_bonus)
        slack = scale * tuning.sensitivity_range * (sensitivity - 0.5)
        return cls(broad, scale * tuning.handicap + max(slack, slack / 2), bonus - slack)

    def rescore(self, scores: Floats) -> None:
        """Turns the last column from the broad density's scores into the garbage model's."""
        scores[:, -1] = np.maximum(scores.max(1) - self.handicap, scores[:, -1] + self.bonus)
