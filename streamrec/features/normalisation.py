# cython: boundscheck=False, wraparound=False, cdivision=True, infer_types=True
# mypy: disable-error-code="valid-type"
"""Online normalisation of a trained model's features: of the loudness, and if asked the channel.

Neither depends on how much silence surrounds the speech, so a tightly cut recording and the same
word heard live give the same features. Stored models were trained on just this arithmetic, so a
change to any constant here needs a new version of their format.
"""

import cython
import numpy as np

from streamrec.audio.arrays import Floats

# Levels are the ln of a power: one nat is 4.3 dB.
RANGE_NATS = cython.declare(cython.double, 13.0)
# The reference stays this far above the quietest frame, so that steady noise never looks loud.
HEADROOM_NATS = cython.declare(cython.double, 3.5)
DRIFT_NATS_PER_FRAME = cython.declare(cython.double, 0.003)
# A frame counts towards the mean if it is this near the reference and this far above the valley.
SPEECH_RANGE_NATS = cython.declare(cython.double, 7.0)
SPEECH_MARGIN_NATS = cython.declare(cython.double, 1.5)
# More frames steady the mean; fewer follow a new voice sooner.
PRIOR_FRAMES = cython.declare(cython.double, 60.0)
MEMORY_FRAMES = cython.declare(cython.double, 600.0)


@cython.final
@cython.cclass
class OnlineNormaliser:
    """The first `levels` columns become relative to their peak. The rest lose their mean over
    speech, if there is a `prior_mean` to start it from. Both are known `look_ahead` frames early.
    """

    _held: cython.float[:, ::1]
    _peak: cython.double[::1]
    _valley: cython.double[::1]
    _mean: cython.double[::1]
    _weight: cython.double
    _heard: cython.Py_ssize_t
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
            self._hear(frames[t])
            if self._heard - self._released == self._held.shape[0]:
                self._release(ready[count])
                count += 1
        return result[:count]

    def drain(self) -> Floats:
        """The frames that were waiting for look-ahead. The segment may go on."""
        result = np.empty((self._heard - self._released, self._held.shape[1]), np.float32)
        ready: cython.float[:, ::1] = result
        for t in range(ready.shape[0]):
            self._release(ready[t])
        return result

    def flush(self) -> Floats:
        """The same at the end of a segment. Only the mean is kept for the next."""
        rest = self.drain()
        self._heard = self._released = 0
        return rest

    @cython.cfunc
    def _hear(self, frame: cython.const[cython.float][::1]) -> cython.void:
        for i in range(frame.shape[0]):
            self._held[self._heard % self._held.shape[0], i] = frame[i]
        for i in range(self._peak.shape[0]):
            if not self._heard:
                self._peak[i] = self._valley[i] = frame[i]
            self._peak[i] = max(self._peak[i] - DRIFT_NATS_PER_FRAME, frame[i])
            self._valley[i] = min(self._valley[i] + DRIFT_NATS_PER_FRAME, frame[i])
        self._heard += 1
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
