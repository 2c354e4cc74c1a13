"""Writes an ONNX graph one operator at a time, with matrix products in 8 bits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper

from streamrec.audio.arrays import Floats
from streamrec.models.onnx.weights import in_8_bits

Value = str
"""The name of a tensor in the graph."""
Operand = Value | NDArray[Any] | float | list[int]

RUNTIME_DOMAIN = "com.microsoft"
_OPSETS = {"": 20, RUNTIME_DOMAIN: 1}
_IR_VERSION = 9
_SMALL_BYTES = 1024
"""Constants up to this size stay in the graph, where shape inference must read shapes and axes."""
_ALIGNMENT = 4096
"""Each large constant starts on a page of the weights file, so that it can be mapped."""


class GraphWriter:
    """Large constants go to `weights`, which the graph refers to as the file `weights_name`."""

    def __init__(self, weights_name: str, quantise: bool) -> None:
        self.weights = bytearray()
        self._weights_name = weights_name
        self._quantise = quantise
        self._nodes: list[Any] = []
        self._constants: list[Any] = []
        self._inputs: list[Any] = []

    def input(self, name: str, *shape: int | str, whole: bool = False) -> Value:
        """Declare an input of floats, or of integers if it is `whole`."""
        kind = TensorProto.INT64 if whole else TensorProto.FLOAT
        self._inputs.append(helper.make_tensor_value_info(name, kind, shape))
        return name

    def op(self, kind: str, *operands: Operand, **attributes: Any) -> Value:
        inputs = [each if isinstance(each, str) else self._constant(each) for each in operands]
        output = f"{kind}{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, inputs, [output], **attributes))
        return output

    def linear(self, rows: Value, weight: Floats, bias: Floats | None, exact: bool) -> Value:
        """Compute `rows @ weight.T + bias`.

        Unless it must be `exact`, a quantised graph does so in 8 bits, with a scale for each row of
        both matrices.
        """
        if self._quantise and not exact:
            steps, scale = in_8_bits(weight)
            # The runtime picks one scale for all rows, so a loud frame would blur the quiet ones.
            peak = self.op("Max", self.op("ReduceMax", self.op("Abs", rows), [-1]), 1e-12)
            level = self.op("Div", rows, peak)
            product = self.op("DynamicQuantizeMatMul", level, steps.T, scale, domain=RUNTIME_DOMAIN)
            product = self.op("Mul", product, peak)
        else:
            product = self.op("MatMul", rows, weight.T)
        return product if bias is None else self.op("Add", product, bias)

    def look_up(self, table: Floats, indices: Value) -> Value:
        """Select rows of a table, which is kept in 8 bits like a weight."""
        if not self._quantise:
            return self.op("Gather", table, indices)
        steps, scale = in_8_bits(table)
        rows = self.op("Cast", self.op("Gather", steps, indices), to=TensorProto.FLOAT)
        return self.op("Mul", rows, self.op("Gather", scale[:, None], indices))

    def finish(self, **outputs: Value) -> bytes:
        renames = [helper.make_node("Identity", [value], [name]) for name, value in outputs.items()]
        results = [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs]
        nodes = self._nodes + renames
        graph = helper.make_graph(nodes, "network", self._inputs, results, self._constants)
        opsets: Sequence[Any] = [helper.make_opsetid(*opset) for opset in _OPSETS.items()]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)
        return model.SerializeToString()

    def _constant(self, value: NDArray[Any] | float | list[int]) -> Value:
        if not isinstance(value, np.ndarray):
            value = np.array(value, np.int64 if isinstance(value, list) else np.float32)
        tensor = numpy_helper.from_array(value, f"constant{len(self._constants)}")
        if value.nbytes > _SMALL_BYTES:
            self.weights += bytes(-len(self.weights) % _ALIGNMENT)
            place = {
                "location": self._weights_name,
                "offset": len(self.weights),
                "length": value.nbytes,
            }
            self.weights += tensor.raw_data
            tensor.ClearField("raw_data")
            tensor.data_location = TensorProto.EXTERNAL
            for key, entry in place.items():
                tensor.external_data.add(key=key, value=str(entry))
        self._constants.append(tensor)
        return tensor.name
