"""The head as it runs on a stream. `training.neural.network` is the same network in PyTorch."""

from collections.abc import Mapping

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.files.cache import Arrays
from streamrec.models.neural.head import BLANK_COLUMN, FRAMES_PER_STEP, HeadShape
from streamrec.models.neural.layers import PANEL, Layers, pack_linear, pack_norm


class HeadNetwork:
    """It holds no state, so any number of streams can share it."""

    def __init__(self, shape: HeadShape, layers: Layers, blank_penalty: float = 0.0) -> None:
        """`blank_penalty` is in nats, and is taken from the blank before normalising."""
        self._shape, self._layers, self._blank_penalty = shape, layers, blank_penalty

    def empty_history(self) -> Floats:
        """Each layer's inputs in the steps before a block, as [layer, step, channel]."""
        shape = self._shape
        return np.zeros((shape.layers, shape.kernel - 1, shape.width), np.float32)

    def run(self, features: Floats, history: Floats) -> Floats:
        """A block's log-posteriors, [frame, unit]. The block's inputs move into `history`."""
        layers, packed = self._layers, self._layers.packed
        standard = (features - packed["mean"]) / packed["deviation"]
        rows = layers.linear(standard.reshape(len(features) // FRAMES_PER_STEP, -1), "embed")
        for number, earlier in enumerate(history):
            known = np.concatenate((earlier, rows))
            earlier[:] = known[len(rows) :]
            reach = np.arange(len(rows))[:, None] + np.arange(self._shape.kernel)
            convolved = (known[reach] * packed["taps"][number]).sum(axis=1)
            rows += layers.feed_forward(convolved, f"{number}")
        logits = layers.arithmetic.multiply(layers.norm(rows, "norm"), packed["output"])
        logits = (logits[:, : len(packed["bias"])] + packed["bias"]).reshape(len(features), -1)
        logits[:, BLANK_COLUMN] -= self._blank_penalty
        logits -= logits.max(axis=1, keepdims=True)
        return logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))


def pack_head(shape: HeadShape, weights: Mapping[str, Floats]) -> Arrays:
    def read(name: str) -> tuple[Floats, Floats]:
        return weights[f"{name}.weight"], weights[f"{name}.bias"]

    output, bias = read("output")
    packed: Arrays = {
        "mean": weights["mean"],
        "deviation": weights["deviation"],
        **pack_linear("embed", *read("embed")),
        "taps": np.array([weights[f"layers.{number}.taps"] for number in range(shape.layers)]),
        **pack_norm("norm", *read("norm")),
        "output": np.pad(output.T, ((0, 0), (0, -len(output) % PANEL))),
        "bias": bias,
    }
    for number in range(shape.layers):
        packed |= pack_norm(f"{number}.norm", *read(f"layers.{number}.norm"))
        packed |= pack_linear(f"{number}.expand", *read(f"layers.{number}.expand"))
        packed |= pack_linear(f"{number}.contract", *read(f"layers.{number}.contract"))
    return packed
