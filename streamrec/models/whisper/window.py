"""The sound that Whisper reads next: the stream's speech, with the long silences left out."""

from bisect import bisect_left, bisect_right

import numpy as np

from streamrec.audio.arrays import Samples


class SoundWindow:
    """Holds the samples from `start` to `end`, on a clock that counts only the added samples."""

    def __init__(self) -> None:
        self.start = self.end = 0
        self.pauses: list[tuple[int, int]] = []
        """The start and end of each stretch that holds no speech."""
        self.sure_speech: dict[int, int] = {}
        """Maps the start to the end of each stretch in which the detector was sure of speech."""
        self._blocks = [np.empty(0, np.float32)]
        self._joints, self._positions = [0], [0]
        """The times at which sound was left out, and the stream's sample that follows each."""

    def __len__(self) -> int:
        return self.end - self.start

    def add(self, samples: Samples, position: int) -> None:
        """Add samples that begin at this position of the stream."""
        if position != self.position_of(self.end):
            self._joints.append(self.end)
            self._positions.append(position)
        self._blocks.append(samples)
        self.end += len(samples)

    def samples(self) -> Samples:
        self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0]

    def drop_before(self, time: int) -> None:
        time = min(max(time, self.start), self.end)
        self._blocks, self.start = [self.samples()[time - self.start :].copy()], time
        self.pauses = [pause for pause in self.pauses if pause[1] > time]
        self.sure_speech = {start: end for start, end in self.sure_speech.items() if end > time}
        first = bisect_right(self._joints, time) - 1
        del self._joints[:first], self._positions[:first]

    def position_of(self, time: int) -> int:
        """The stream's sample at a time of this clock."""
        part = max(0, bisect_right(self._joints, time) - 1)
        return self._positions[part] + time - self._joints[part]

    def span_of(self, start: int, end: int) -> tuple[int, int]:
        """The stream's samples for a word. A word that lies across a joint gets its longer side."""
        for joint in self._joints[
            bisect_right(self._joints, start) : bisect_left(self._joints, end)
        ]:
            start, end = (start, min(end, joint)) if joint - start > end - joint else (joint, end)
        first = self.position_of(start)
        return first, first + end - start
