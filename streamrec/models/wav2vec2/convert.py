"""Builds the two ONNX graphs of a wav2vec2 network from its weights.

The network is cut in two so that a stream can reuse its past. The *front* turns samples into
features, and is given the statistics that the original takes from the whole recording. The
*encoder* turns features into log-probabilities, and is given the keys and values of past frames.
"""

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.models.onnx.graph import Value
from streamrec.models.onnx.store import Files
from streamrec.models.onnx.weights import Weights
from streamrec.models.onnx.writer import END, NetworkWriter, write_graphs
from streamrec.models.wav2vec2.architecture import Architecture

_CONV_NORM_EPSILON = 1e-5
_LEVEL_EPSILON = 1e-7


def convert(shape: Architecture, weights: Weights, quantise: bool) -> Files:
    return write_graphs({"front": Front, "encoder": Encoder}, shape, weights, quantise)


class Front(NetworkWriter[Architecture]):
    """Turns samples into [frame, feature], given the statistics of the first layer's patches."""

    # Quantising the front would disturb the output more than quantising the whole encoder. It would
    # also save little, because a frame passes through the front once and through the encoder
    # several times.
    exact = True

    def write(self) -> bytes:
        shape = self.shape
        rows = self.op("Gelu", self._first_layer())
        for layer in range(1, len(shape.conv_dim)):
            patches = self._patches(rows, layer)
            rows = self.graph.linear(patches, self._filters(layer), self._bias(layer), self.exact)
            rows = self.op("Gelu", self._conv_norm(rows, layer))
        name, size = "wav2vec2.feature_projection", shape.conv_dim[-1]
        rows = self.layer_norm(rows, f"{name}.layer_norm", size, shape.layer_norm_eps)
        features = self.dense(rows, f"{name}.projection", shape.hidden_size, size)
        return self.graph.finish(features=features)

    def _first_layer(self) -> Value:
        op, shape, kernel = self.op, self.shape, self.shape.conv_kernel[0]
        patches = self._patches(self.graph.input("samples", "sample"), 0)
        mean = self.graph.input("mean", kernel)
        covariance = self.graph.input("covariance", kernel, kernel)
        filters = self._filters(0).T
        power: Value | float = 1.0
        if shape.do_normalize:
            diagonal = op("Mul", covariance, np.eye(kernel, dtype=np.float32) / kernel)
            power = op("Add", op("ReduceSum", diagonal, keepdims=0), _LEVEL_EPSILON)
        if shape.feat_extract_norm == "layer":
            if shape.do_normalize:
                patches = op("Sub", patches, op("ReduceMean", mean))
            rows = op("MatMul", patches, op("Div", filters, op("Sqrt", power)))
            bias = self._bias(0)
            return self._conv_norm(rows if bias is None else op("Add", rows, bias), 0)
        # Each channel is normalised over time. The variance of filter w is w' covariance w, so
        # the norm folds into the filters, and no past output has to be kept.
        variance = op("ReduceSum", op("Mul", op("MatMul", covariance, filters), filters), [0])
        variance = op("Add", op("Relu", variance), op("Mul", power, _CONV_NORM_EPSILON))
        name, size = f"{self._name(0)}.layer_norm", shape.conv_dim[0]
        scaled = op("Div", filters * self.weights(f"{name}.weight", size), op("Sqrt", variance))
        return op("Gemm", op("Sub", patches, mean), scaled, self.weights(f"{name}.bias", size))

    def _patches(self, rows: Value, layer: int) -> Value:
        """Put each step's inputs side by side, which makes a convolution a matrix product."""
        op, kernel = self.op, self.shape.conv_kernel[layer]
        stop = op("Squeeze", op("Sub", op("Shape", rows, end=1), [kernel - 1]))
        first, stride = np.array(0, np.int64), np.array(self.shape.conv_stride[layer], np.int64)
        starts = op("Unsqueeze", op("Range", first, stop, stride), [1])
        return op("Flatten", op("Gather", rows, op("Add", starts, list(range(kernel)))))

    def _filters(self, layer: int) -> Floats:
        outputs, kernel = self.shape.conv_dim[layer], self.shape.conv_kernel[layer]
        inputs = self.shape.conv_dim[layer - 1] if layer else 1
        weight = self.weights(f"{self._name(layer)}.conv.weight", outputs, inputs, kernel)
        return weight.transpose(0, 2, 1).reshape(outputs, -1)

    def _bias(self, layer: int) -> Floats | None:
        if not self.shape.conv_bias:
            return None
        return self.weights(f"{self._name(layer)}.conv.bias", self.shape.conv_dim[layer])

    def _conv_norm(self, rows: Value, layer: int) -> Value:
        if self.shape.feat_extract_norm != "layer":
            return rows
        name, size = f"{self._name(layer)}.layer_norm", self.shape.conv_dim[layer]
        return self.layer_norm(rows, name, size, _CONV_NORM_EPSILON)

    @staticmethod
    def _name(layer: int) -> str:
        return f"wav2vec2.feature_extractor.conv_layers.{layer}"


class Encoder(NetworkWriter[Architecture]):
    """Turns features and past keys and values into log-probabilities and new keys and values.

    The first `position_reach` rows of the features are the past, or zeros where there is none.
    Keys and values are [head, frame, channel]; `mask` is -inf at past frames that are not there.
    """

    def write(self) -> bytes:
        op, shape, size = self.op, self.shape, self.shape.hidden_size
        rows = self._add_positions(self.graph.input("features", "frame", size))
        mask = self.graph.input("mask", "past")
        outputs: dict[str, Value] = {}
        if not shape.do_stable_layer_norm:
            rows = self._norm(rows, "wav2vec2.encoder.layer_norm")
        for layer in range(shape.num_hidden_layers):
            rows = self._layer(rows, layer, mask, outputs)
        if shape.do_stable_layer_norm:
            rows = self._norm(rows, "wav2vec2.encoder.layer_norm")
        head = self.weights("lm_head.weight", shape.vocab_size, size)
        logits = op("Gemm", rows, head.T, self.weights("lm_head.bias", shape.vocab_size))
        return self.graph.finish(scores=op("LogSoftmax", logits), **outputs)

    def _add_positions(self, features: Value) -> Value:
        op, shape, size = self.op, self.shape, self.shape.hidden_size
        kernel, groups = shape.num_conv_pos_embeddings, shape.num_conv_pos_embedding_groups
        name = "wav2vec2.encoder.pos_conv_embed.conv"
        direction = self.weights(f"{name}.weight_v", size, size // groups, kernel)
        length = np.sqrt(np.square(direction, dtype=np.float64).sum(axis=(0, 1)))
        filters = direction * (self.weights(f"{name}.weight_g", 1, 1, kernel) / length)
        channels = op("Unsqueeze", op("Transpose", features), [0])
        positions = op(
            "Conv",
            channels,
            filters.astype(np.float32),
            self.weights(f"{name}.bias", size),
            group=groups,
            pads=[0, kernel - 1 - shape.position_reach],
        )
        positions = op("Gelu", op("Transpose", op("Squeeze", positions, [0])))
        return op("Add", op("Slice", features, [shape.position_reach], [END]), positions)

    def _layer(self, rows: Value, layer: int, mask: Value, outputs: dict[str, Value]) -> Value:
        op, name = self.op, f"wav2vec2.encoder.layers.{layer}"
        first, second = f"{name}.layer_norm", f"{name}.final_layer_norm"
        if self.shape.do_stable_layer_norm:
            rows = op("Add", rows, self._attend(self._norm(rows, first), layer, mask, outputs))
            return op("Add", rows, self._feed_forward(self._norm(rows, second), name))
        rows = self._norm(op("Add", rows, self._attend(rows, layer, mask, outputs)), first)
        return self._norm(op("Add", rows, self._feed_forward(rows, name)), second)

    def _attend(self, rows: Value, layer: int, mask: Value, outputs: dict[str, Value]) -> Value:
        op, size = self.op, self.shape.hidden_size
        heads, head_size = self.shape.num_attention_heads, self.shape.head_size
        name = f"wav2vec2.encoder.layers.{layer}.attention"
        weight = np.stack([self.weights(f"{name}.{x}_proj.weight", size, size) for x in "qkv"])
        bias = np.stack([self.weights(f"{name}.{x}_proj.bias", size) for x in "qkv"])
        weight[0] *= head_size**-0.5
        bias[0] *= head_size**-0.5
        # The last layer's attention scores run to tens of thousands, where 8 bits are too coarse.
        exact = layer == self.shape.num_hidden_layers - 1
        stacked = self.graph.linear(rows, weight.reshape(-1, size), bias.reshape(-1), exact)
        stacked = op("Transpose", op("Reshape", stacked, [0, -1, head_size]), perm=[1, 0, 2])
        query, key, value = (op("Slice", stacked, [i * heads], [(i + 1) * heads]) for i in range(3))
        outputs[f"key{layer}"], outputs[f"value{layer}"] = key, value
        past_key = self.graph.input(f"past_key{layer}", heads, "past", head_size)
        past_value = self.graph.input(f"past_value{layer}", heads, "past", head_size)

        # Past and present are multiplied separately, because joining them would copy the whole
        # past.
        old, new = (
            op("MatMul", query, op("Transpose", keys, perm=[0, 2, 1])) for keys in (past_key, key)
        )
        shares = op("Softmax", op("Concat", op("Add", old, mask), new, axis=2))
        split = op("Shape", mask)
        mixed = op(
            "Add",
            op("MatMul", op("Slice", shares, [0], split, [2]), past_value),
            op("MatMul", op("Slice", shares, split, [END], [2]), value),
        )
        mixed = op("Flatten", op("Transpose", mixed, perm=[1, 0, 2]))
        return self.dense(mixed, f"{name}.out_proj", size, size)

    def _feed_forward(self, rows: Value, layer_name: str) -> Value:
        name = f"{layer_name}.feed_forward"
        size, inner = self.shape.hidden_size, self.shape.intermediate_size
        rows = self.op("Gelu", self.dense(rows, f"{name}.intermediate_dense", inner, size))
        return self.dense(rows, f"{name}.output_dense", size, inner)

    def _norm(self, rows: Value, name: str) -> Value:
        return self.layer_norm(rows, name, self.shape.hidden_size, self.shape.layer_norm_eps)
