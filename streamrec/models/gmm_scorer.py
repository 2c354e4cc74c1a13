"""The scorers of models that have a front end, and a probability density for each unit."""

from abc import abstractmethod
from collections.abc import Callable

from streamrec.audio.arrays import Floats, Samples
from streamrec.features.front_end import FrontEnd
from streamrec.search.scorer import NO_SCORES, Scorer


class FrontEndScorer(Scorer):
    """Runs the samples through a front end, and has a subclass score the features."""

    def __init__(self, front_end: FrontEnd) -> None:
        self.front_end, self.frame_samples = front_end, front_end.frame_samples

    def begin(self) -> None:
        self.front_end.flush()

    def push(self, samples: Samples) -> Floats:
        return self._score_if_any(self.front_end.push(samples))

    def pause(self) -> Floats:
        return self._score_if_any(self.front_end.drain())

    def flush(self) -> Floats:
        return self._score_if_any(self.front_end.flush())

    def _score_if_any(self, features: Floats | None) -> Floats:
        return NO_SCORES if features is None or not len(features) else self._score(features)

    @abstractmethod
    def _score(self, features: Floats) -> Floats:
        """Score features, [frame, dimension], of which there is at least one frame."""


class GmmScorer(FrontEndScorer):
    """Scores with fixed densities, given as a function from features to log-likelihoods."""

    def __init__(self, front_end: FrontEnd, densities: Callable[[Floats], Floats]) -> None:
        super().__init__(front_end)
        self._densities = densities

    def _score(self, features: Floats) -> Floats:
        return self._densities(features)
