"""Runs a converted network. It holds no state, so any number of streams can share it."""

from pathlib import Path

import numpy as np

from streamrec.audio.arrays import Doubles, Floats, Samples
from streamrec.models.onnx.runtime import open_graph
from streamrec.models.wav2vec2.architecture import Architecture


class OnnxSession:
    def __init__(
        self, folder: Path, shape: Architecture, letters: dict[str, int], threads: int
    ) -> None:
        self.shape, self.letters = shape, letters
        self._encoder, self._front = (
            open_graph(folder / name, threads) for name in ("encoder.onnx", "front.onnx")
        )
        layers = range(self.shape.num_hidden_layers)
        self._past_names = [f"past_{kind}{layer}" for layer in layers for kind in ("key", "value")]

    def moments(self, samples: Samples) -> Doubles:
        """Sums of the products of [1, *patch] over the first layer's patches.

        The moments of several pieces of sound add up to those of the whole.
        """
        kernel, stride = self.shape.conv_kernel[0], self.shape.conv_stride[0]
        patches = np.lib.stride_tricks.sliding_window_view(samples, kernel)[::stride]
        rows: Doubles = np.ones((len(patches), 1 + kernel))
        rows[:, 1:] = patches
        return rows.T @ rows

    def features(self, samples: Samples, moments: Doubles) -> Floats:
        """Return [frame, feature], normalised as if part of a sound that has these moments."""
        mean, covariance = mean_and_covariance(moments)
        inputs = {"samples": samples, "mean": mean, "covariance": covariance}
        return self._front.run(None, {k: np.asarray(v, np.float32) for k, v in inputs.items()})[0]

    def encode(self, features: Floats, past: Floats, mask: Floats) -> tuple[Floats, list[Floats]]:
        """Return log-probabilities as [frame, token], and new keys and values shaped like
        `past`."""
        inputs = dict(zip(self._past_names, past, strict=True), features=features, mask=mask)
        scores, *present = self._encoder.run(None, inputs)
        return scores, present

    def score_whole(self, samples: Samples) -> Floats:
        """Score a recording in one piece, as in training. A stream's windows approximate this."""
        features = self.features(samples, self.moments(samples))
        padded = np.pad(features, ((self.shape.position_reach, 0), (0, 0)))
        return self.encode(padded, *self.empty_past(1))[0]

    def empty_past(self, frames: int) -> tuple[Floats, Floats]:
        """Room for past keys and values, and the mask that hides all of it."""
        shape = (
            len(self._past_names),
            self.shape.num_attention_heads,
            frames,
            self.shape.head_size,
        )
        return np.zeros(shape, np.float32), np.full(frames, -np.inf, np.float32)


def mean_and_covariance(moments: Doubles) -> tuple[Doubles, Doubles]:
    mean = moments[0, 1:] / moments[0, 0]
    return mean, moments[1:, 1:] / moments[0, 0] - np.outer(mean, mean)
