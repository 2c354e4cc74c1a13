"""The layers of the encoder and of the head, and how their weights are packed for the kernels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import Floats
from streamrec.files.cache import Arrays
from streamrec.models.neural.kernels import Arithmetic

PANEL = 16
"""Every width that the kernels meet must be a multiple of this."""
MAX_GROUP_STEPS = 124
"""The limit on the positive weights of a group of eight, and on its negative ones. Rounding adds
at most 4, and 128 times the largest byte still fits in 16 bits."""


def pack_linear(name: str, weight: Floats, bias: Floats) -> Arrays:
    """A linear layer's weights [output, input] as whole steps, with a step size for each output.

    A panel holds 16 outputs, and gives four inputs of each output in turn. The kernels sum the
    products of a *group* in 16 bits: the same pair of those four inputs, in four successive turns.
    """
    outputs, inputs = weight.shape
    groups = weight.reshape(outputs, inputs // 16, 4, 2, 2)
    sums = [(sign * groups).clip(0).sum(axis=(2, 4)).max(axis=(1, 2)) for sign in (1, -1)]
    scale = np.maximum(np.maximum(*sums), 1e-12) / MAX_GROUP_STEPS
    steps = np.rint(weight / scale[:, None]).astype(np.int8)
    panels = steps.reshape(outputs // PANEL, PANEL, inputs // 4, 4).transpose(0, 2, 1, 3)
    return {
        f"{name}.steps": panels.reshape(outputs // PANEL, -1),
        f"{name}.affine": np.array([scale, scale * steps.sum(axis=1), bias], np.float32),
    }


def pack_norm(name: str, gain: Floats, bias: Floats) -> Arrays:
    return {name: np.array([gain, bias], np.float32)}


class Layers:
    """Applies packed layers, by name, to rows of [frame, channel]."""

    def __init__(self, packed: Mapping[str, NDArray[Any]], instruction_set: str = "") -> None:
        self.packed, self.arithmetic = packed, Arithmetic(instruction_set)

    def linear(self, rows: Floats, name: str) -> Floats:
        steps, affine = self.packed[f"{name}.steps"], self.packed[f"{name}.affine"]
        return self.arithmetic.project(rows, steps, affine)

    def norm(self, rows: Floats, name: str) -> Floats:
        return self.arithmetic.normalise(rows, self.packed[name])

    def feed_forward(self, rows: Floats, name: str) -> Floats:
        hidden = self.linear(self.norm(rows, f"{name}.norm"), f"{name}.expand")
        return self.linear(self.arithmetic.gelu(hidden), f"{name}.contract")
