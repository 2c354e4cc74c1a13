"""An affine transform of the features that fits one voice to the model (feature-space MLLR).

Each block of features (the cepstra, and their two differences) has its own matrix W, applied to
x with a 1 appended. Over n frames, with p the expected precision of dimension i and m its
expected mean, the rows w of W maximise

    n ln |det W| + sum over i of (w k - w G w / 2),   G = sum of p x xT,   k = sum of p m x.
"""

from dataclasses import dataclass

import numpy as np

from streamrec.audio.arrays import Doubles, Floats
from streamrec.models.sphinx.adaptation.fmllr_rows import improve_rows


@dataclass(frozen=True)
class FmllrStatistics:
    frames: float
    quadratic: Doubles
    """G: [block, dimension, x, x]"""
    linear: Doubles
    """k: [block, dimension, x]"""

    @classmethod
    def of(
        cls, features: Floats, precision: Floats, scaled_mean: Floats, width: int
    ) -> "FmllrStatistics":
        """Collect the statistics of some frames.

        `scaled_mean` is the precision times the mean. All three arrays are [frame, dimension].
        """
        frames = len(features)
        x = np.ones((features.shape[1] // width, frames, width + 1), np.float32)
        x[:, :, :width] = features.reshape(frames, -1, width).swapaxes(0, 1)
        # With the frames on the last axis, NumPy's inner loops are long.
        across = np.ascontiguousarray(x.swapaxes(1, 2))
        weighted = precision.T.copy().reshape(len(x), width, 1, frames) * across[:, None]
        quadratic = weighted.reshape(len(x), -1, frames) @ x
        linear = scaled_mean.T.reshape(len(x), width, frames) @ x
        shape = len(x), width, width + 1, width + 1
        return cls(frames, quadratic.reshape(shape).astype(float), linear.astype(float))

    @classmethod
    def of_model(cls, within: Floats, total: Floats) -> "FmllrStatistics":
        """The statistics of one frame from a voice that needs no transform.

        The arguments are the features' variances within a Gaussian and in total, each as [block,
        dimension].
        """
        width = within.shape[1]
        spread = np.pad(total, ((0, 0), (0, 1)), constant_values=1)
        quadratic = (spread[:, None, :] / within[:, :, None])[..., None] * np.eye(width + 1)
        return cls(1, quadratic, (total / within - 1)[..., None] * np.eye(width, width + 1))

    def __add__(self, other: "FmllrStatistics") -> "FmllrStatistics":
        frames = self.frames + other.frames
        return FmllrStatistics(frames, self.quadratic + other.quadratic, self.linear + other.linear)

    def __mul__(self, weight: float) -> "FmllrStatistics":
        return FmllrStatistics(self.frames * weight, self.quadratic * weight, self.linear * weight)

    def identity(self) -> Doubles:
        blocks, width, _ = self.linear.shape
        return np.eye(width, width + 1)[None].repeat(blocks, axis=0)

    def log_likelihood(self, transform: Doubles) -> float:
        """The log-likelihood of the frames under a transform, up to a constant."""
        fit = self.linear - (self.quadratic @ transform[..., None])[..., 0] / 2
        volume = np.linalg.slogdet(transform[:, :, :-1]).logabsdet.sum()
        return float(self.frames * volume + (fit * transform).sum())

    def improve(self, transform: Doubles) -> Doubles:
        """Return the transform with each row in turn set to its optimum, given the other rows."""
        transform = transform.copy()
        for block, quadratic, linear in zip(transform, self.quadratic, self.linear, strict=True):
            improve_rows(block, quadratic, linear, self.frames)
        return transform


def as_matrix(transform: Doubles) -> tuple[Floats, Floats]:
    """The matrix and the offset for `features @ matrix + offset`."""
    blocks, width, _ = transform.shape
    matrix = np.zeros((blocks, width, blocks, width), np.float32)
    matrix[np.arange(blocks), :, np.arange(blocks)] = transform[:, :, :-1].swapaxes(1, 2)
    return matrix.reshape(blocks * width, -1), transform[:, :, -1].astype(np.float32).reshape(-1)
