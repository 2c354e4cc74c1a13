# cython: boundscheck=False, wraparound=False, cdivision=True, infer_types=True
# mypy: disable-error-code="valid-type"
"""Normalises the loudness of a trained model's features online, and optionally the channel.

Neither depends on how much silence surrounds the speech, so a tightly cut recording and the same
word heard live give the same features. Stored models were trained on exactly this arithmetic, so a
change to any constant here needs a new version of their format. A level is the natural logarithm of
a power, so one nat is 4.3 dB.
"""

import cython
import numpy as np

from streamrec.audio.arrays import Floats

RANGE_NATS = cython.declare(cython.double, 13.0)
"""A level is never given as further than this below the reference, which is normally the peak."""
HEADROOM_NATS = cython.declare(cython.double, 3.5)
"""The reference stays this far above the quietest frame, so that steady noise never looks loud."""
DRIFT_NATS_PER_FRAME = cython.declare(cython.double, 0.003)
"""The remembered peak falls at this rate, and the remembered valley rises at it."""
SPEECH_RANGE_NATS = cython.declare(cython.double, 7.0)
"""A frame counts towards the mean only if it is this close to the peak."""
SPEECH_MARGIN_NATS = cython.declare(cython.double, 1.5)
"""A frame counts towards the mean only if it is this far above the valley."""
PRIOR_FRAMES = cython.declare(cython.double, 60.0)
"""The weight, in frames, of the mean that is stored with the model."""
MEMORY_FRAMES = cython.declare(cython.double, 600.0)
"""The mean rests on at most this many frames. More are steadier; fewer follow a new voice
sooner."""


@cython.final
@cython.cclass
class OnlineNormaliser:
    """Makes the first `levels` columns relative to their peak.

    If a `prior_mean` is given to start from, the mean over speech is subtracted from the other
    columns. Each frame waits for `look_ahead` later frames, which count towards its peak and mean.
    """

    _held: cython.float[:, ::1]
    _peak: cython.double[::1]
    _valley: cython.double[::1]
    _mean: cython.double[::1]
    _weight: cython.double
    _accepted: cython.Py_ssize_t
    _released: cython.Py_ssize_t

    def __init__(self, width: int, levels: int, look_ahead: int, prior_mean: object) -> None:
        self._held = np.zeros((look_ahead + 1, width), np.float32)
        self._peak, self._valley = np.zeros((2, levels))
        self._mean = np.zeros(width) if prior_mean is None else np.array(prior_mean, np.float64)
        self._weight = 0 if prior_mean is None else PRIOR_FRAMES
        if len(self._mean) != width or not 0 < levels <= width:
            raise ValueError("the mean or the levels do not fit the width")

    def push(self, frames: cython.const[cython.float][:, ::1]) -> Floats:
        if frames.shape[1] != self._held.shape[1]:
            raise ValueError("the frames have the wrong width")
        result = np.empty((frames.shape[0], frames.shape[1]), np.float32)
        ready: cython.float[:, ::1] = result
        count: cython.Py_ssize_t = 0
        for t in range(frames.shape[0]):
            self._accept(frames[t])
            if self._accepted - self._released == self._held.shape[0]:
                self._release(ready[count])
                count += 1
        return result[:count]

    def drain(self) -> Floats:
        """Release the frames that were waiting for their look-ahead. The segment may go on."""
        result = np.empty((self._accepted - self._released, self._held.shape[1]), np.float32)
        ready: cython.float[:, ::1] = result
        for t in range(ready.shape[0]):
            self._release(ready[t])
        return result

    def flush(self) -> Floats:
        """Release the waiting frames and end the segment. Only the mean is kept for the next."""
        rest = self.drain()
        self._accepted = self._released = 0
        return rest

    @cython.cfunc
    def _accept(self, frame: cython.const[cython.float][::1]) -> cython.void:
        for i in range(frame.shape[0]):
            self._held[self._accepted % self._held.shape[0], i] = frame[i]
        for i in range(self._peak.shape[0]):
            if not self._accepted:
                self._peak[i] = self._valley[i] = frame[i]
            self._peak[i] = max(self._peak[i] - DRIFT_NATS_PER_FRAME, frame[i])
            self._valley[i] = min(self._valley[i] + DRIFT_NATS_PER_FRAME, frame[i])
        self._accepted += 1
        threshold: cython.double = max(
            self._peak[0] - SPEECH_RANGE_NATS, self._valley[0] + SPEECH_MARGIN_NATS
        )
        if self._weight and frame[0] > threshold:
            self._weight = min(self._weight + 1, MEMORY_FRAMES)
            for i in range(frame.shape[0]):
                self._mean[i] += (frame[i] - self._mean[i]) / self._weight

    @cython.cfunc
    def _release(self, out: cython.float[::1]) -> cython.void:
        row: cython.Py_ssize_t = self._released % self._held.shape[0]
        for i in range(self._peak.shape[0]):
            reference: cython.double = max(self._peak[i], self._valley[i] + HEADROOM_NATS)
            out[i] = max(self._held[row, i] - reference, -RANGE_NATS)
        for i in range(self._peak.shape[0], out.shape[0]):
            out[i] = self._held[row, i] - self._mean[i]
        self._released += 1
