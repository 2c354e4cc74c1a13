"""The scorer of every model that has a front end and a density for each unit."""

from collections.abc import Callable

from streamrec.audio.arrays import Floats, Samples
from streamrec.features.front_end import FrontEnd
from streamrec.search.scorer import NO_SCORES, Scorer


class GmmScorer(Scorer):
    """`densities` turns features, [frame, dimension], into log-likelihoods."""

    def __init__(self, front_end: FrontEnd, densities: Callable[[Floats], Floats]) -> None:
        self.frame_samples = front_end.frame_samples
        self.front_end, self._densities = front_end, densities

    def begin(self) -> None:
        self.front_end.flush()

    def push(self, samples: Samples) -> Floats:
        return self._score(self.front_end.push(samples))

    def pause(self) -> Floats:
        return self._score(self.front_end.drain())

    def flush(self) -> Floats:
        return self._score(self.front_end.flush())

    def _score(self, features: Floats | None) -> Floats:
        return NO_SCORES if features is None or not len(features) else self._densities(features)
