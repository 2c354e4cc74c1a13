"""Turns the layers of a checkpoint into ONNX graphs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

from streamrec.models.onnx.graph import GraphWriter, Value
from streamrec.models.onnx.store import Files
from streamrec.models.onnx.weights import Weights

Shape = TypeVar("Shape")

END = 2**31
"""A slice that stops here runs to the end of its axis."""


class NetworkWriter(ABC, Generic[Shape]):
    """Writes one graph of a network. Layers go by the names that the checkpoint gives them."""

    exact = False
    """Whether dense layers keep their full precision, even in a quantised model."""

    def __init__(self, graph: GraphWriter, shape: Shape, weights: Weights) -> None:
        self.graph, self.op, self.shape, self.weights = graph, graph.op, shape, weights

    @abstractmethod
    def write(self) -> bytes:
        """Add all operators, and return the finished graph."""

    def dense(self, rows: Value, name: str, outputs: int, inputs: int) -> Value:
        weight = self.weights(f"{name}.weight", outputs, inputs)
        return self.graph.linear(rows, weight, self.weights(f"{name}.bias", outputs), self.exact)

    def layer_norm(self, rows: Value, name: str, size: int, epsilon: float | None = None) -> Value:
        """Without an `epsilon`, ONNX's default of 1e-5 applies."""
        gain, bias = self.weights(f"{name}.weight", size), self.weights(f"{name}.bias", size)
        return self.op("LayerNormalization", rows, gain, bias, epsilon=epsilon)


def write_graphs(
    writers: Mapping[str, Callable[[GraphWriter, Shape, Weights], NetworkWriter[Shape]]],
    shape: Shape,
    weights: Weights,
    quantise: bool,
) -> Files:
    """The files `NAME.onnx` and `NAME.weights` for each of the named writers."""
    files: dict[str, bytes | bytearray] = {}
    for name, writer in writers.items():
        graph = GraphWriter(f"{name}.weights", quantise)
        files[f"{name}.onnx"] = writer(graph, shape, weights).write()
        files[f"{name}.weights"] = graph.weights
    return files
