"""Builds the two ONNX graphs of a Whisper network from its weights.

The *encoder* turns a spectrogram into each decoder layer's keys and values. The *decoder* takes any
number of further tokens at once, and tells both what would follow them and where they attend.
"""

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.models.onnx.graph import RUNTIME_DOMAIN, Value
from streamrec.models.onnx.store import Files
from streamrec.models.onnx.weights import Weights
from streamrec.models.onnx.writer import END, NetworkWriter, write_graphs
from streamrec.models.whisper.architecture import WhisperShape


def convert(shape: WhisperShape, weights: Weights, quantise: bool) -> Files:
    writers = {"encoder": _EncoderWriter, "decoder": _DecoderWriter}
    return write_graphs(writers, shape, weights, quantise)


class TransformerWriter(NetworkWriter[WhisperShape]):
    """The layers that Whisper's graphs share. Rows are [frame or token, channel]."""

    @property
    def size(self) -> int:
        return self.shape.d_model

    def norm(self, rows: Value, name: str) -> Value:
        return self.layer_norm(rows, name, self.size)

    def project(self, rows: Value, name: str, kinds: str, query_scale: float = 1) -> Value:
        """The queries, keys or values that `kinds` names by their initials, side by side."""
        matrices, biases = list[Floats](), list[Floats]()
        for kind in kinds:
            scale = np.float32(query_scale if kind == "q" else 1)
            matrices.append(
                scale * self.weights(f"{name}.{kind}_proj.weight", self.size, self.size)
            )
            no_bias = kind == "k"
            bias = (
                np.zeros(self.size)
                if no_bias
                else self.weights(f"{name}.{kind}_proj.bias", self.size)
            )
            biases.append(scale * bias.astype(np.float32))
        return self.graph.linear(rows, np.concatenate(matrices), np.concatenate(biases), False)

    def feed_forward(self, rows: Value, name: str, inner: int) -> Value:
        hidden = self.dense(
            self.norm(rows, f"{name}.final_layer_norm"), f"{name}.fc1", inner, self.size
        )
        return self.op(
            "Add", rows, self.dense(self.op("Gelu", hidden), f"{name}.fc2", self.size, inner)
        )

    def by_head(self, stacked: Value, count: int, heads: int) -> list[Value]:
        """Split `count` stacked projections, and return each as [head, row, channel]."""
        op = self.op
        stacked = op(
            "Transpose", op("Reshape", stacked, [0, -1, self.size // heads]), perm=[1, 0, 2]
        )
        if count == 1:
            return [stacked]
        return [op("Slice", stacked, [i * heads], [(i + 1) * heads]) for i in range(count)]

    def after_earlier(
        self, key: Value, value: Value, layer: int, heads: int
    ) -> tuple[Value, Value]:
        """The keys and values of all rows: the earlier ones, which are inputs, and these."""

        def joined(kind: str, new: Value) -> Value:
            earlier = self.graph.input(f"past_{kind}{layer}", heads, "past", self.size // heads)
            return self.op("Concat", earlier, new, axis=1)

        return joined("key", key), joined("value", value)

    def attend(self, query: Value, keys: Value, values: Value, bias: Value) -> tuple[Value, Value]:
        """The mixed rows, and the weights of the mix as [head, row, key]."""
        op = self.op
        scores = op("FusedMatMul", query, keys, transB=1, domain=RUNTIME_DOMAIN)
        shares = op("Softmax", op("Add", scores, bias))
        return op("Flatten", op("Transpose", op("MatMul", shares, values), perm=[1, 0, 2])), shares


class _EncoderWriter(TransformerWriter):
    """Writes the encoder.

    It takes `mel` as [bin, frame], and each layer's keys and values of earlier rows. It returns the
    keys and values of the new rows, for its own layers and the decoder's, as [head, row, channel].

    Each new row takes one of the convolved `frames`, and one of the `positions`. `bias` is added to
    all attention to a row, whether earlier or new, so that one row can stand for many.
    """

    def write(self) -> bytes:
        op, shape, size = self.op, self.shape, self.size
        rows, bias = self._embed(), self.graph.input("bias", "all")
        outputs: dict[str, Value] = {}
        for layer in range(shape.encoder_layers):
            name, heads = f"model.encoder.layers.{layer}", shape.encoder_attention_heads
            normed = self.norm(rows, f"{name}.self_attn_layer_norm")
            stacked = self.project(normed, f"{name}.self_attn", "qkv", (size // heads) ** -0.5)
            query, key, value = self.by_head(stacked, 3, heads)
            outputs |= {f"key{layer}": key, f"value{layer}": value}
            # The heads take turns, because all their scores at once take tens of megabytes.
            parts = query, *self.after_earlier(key, value, layer, heads)
            one_by_one = ([op("Slice", part, [n], [n + 1]) for part in parts] for n in range(heads))
            mixed = op("Concat", *(self.attend(q, k, v, bias)[0] for q, k, v in one_by_one), axis=1)
            rows = op("Add", rows, self.dense(mixed, f"{name}.self_attn.out_proj", size, size))
            rows = self.feed_forward(rows, name, shape.encoder_ffn_dim)
        rows = self.norm(rows, "model.encoder.layer_norm")
        for layer in range(shape.decoder_layers):
            stacked = self.project(rows, f"model.decoder.layers.{layer}.encoder_attn", "kv")
            keys, values = self.by_head(stacked, 2, shape.decoder_attention_heads)
            outputs |= {f"sound_key{layer}": keys, f"sound_value{layer}": values}
        return self.graph.finish(**outputs)

    def _embed(self) -> Value:
        op, size, inputs = self.op, self.size, self.shape.num_mel_bins
        channels = op("Unsqueeze", self.graph.input("mel", inputs, "frame"), [0])
        for stride in (1, 2):
            name = f"model.encoder.conv{stride}"
            filters, bias = (
                self.weights(f"{name}.weight", size, inputs, 3),
                self.weights(f"{name}.bias", size),
            )
            channels = op(
                "Gelu", op("Conv", channels, filters, bias, pads=[1, 1], strides=[stride])
            )
            inputs = size
        frames = op("Transpose", op("Squeeze", channels, [0]))
        frames = op("Gather", frames, self.graph.input("frames", "row", whole=True))
        positions = self.graph.input("positions", "row", whole=True)
        table = self.weights(
            "model.encoder.embed_positions.weight", self.shape.max_source_positions, size
        )
        return op("Add", frames, op("Gather", table, positions))


class _DecoderWriter(TransformerWriter):
    """Writes the decoder.

    It takes `tokens`, and each layer's keys and values of the sound and of the earlier tokens.
    `positions` numbers the tokens, and `mask` [token, earlier or new token] hides the later ones.

    It returns `logits` [token from `first` on, id], `attention` [timing head, token, row], and the
    keys and values of all tokens.
    """

    def write(self) -> bytes:
        op, graph, shape = self.op, self.graph, self.shape
        table = self.weights("model.decoder.embed_tokens.weight", shape.vocab_size, self.size)
        places = self.weights(
            "model.decoder.embed_positions.weight", shape.max_target_positions, self.size
        )
        rows = graph.look_up(table, graph.input("tokens", "token", whole=True))
        rows = op("Add", rows, op("Gather", places, graph.input("positions", "token", whole=True)))
        mask, bias = graph.input("mask", "token", "all"), graph.input("bias", "row")
        outputs: dict[str, Value] = {}
        timing = []
        for layer in range(shape.decoder_layers):
            name = f"model.decoder.layers.{layer}"
            rows = self._attend_to_text(rows, layer, mask, outputs)
            rows, shares = self._attend_to_sound(rows, layer, bias)
            if heads := [head for at, head in shape.timing_heads if at == layer]:
                timing.append(op("Gather", shares, heads))
            rows = self.feed_forward(rows, name, shape.decoder_ffn_dim)
        rows = op("Slice", rows, graph.input("first", 1, whole=True), [END])
        logits = graph.linear(self.norm(rows, "model.decoder.layer_norm"), table, None, False)
        return graph.finish(logits=logits, attention=op("Concat", *timing, axis=0), **outputs)

    def _attend_to_text(
        self, rows: Value, layer: int, mask: Value, outputs: dict[str, Value]
    ) -> Value:
        name, heads = f"model.decoder.layers.{layer}.self_attn", self.shape.decoder_attention_heads
        normed = self.norm(rows, f"{name}_layer_norm")
        stacked = self.project(normed, name, "qkv", (self.size // heads) ** -0.5)
        query, key, value = self.by_head(stacked, 3, heads)
        keys, values = self.after_earlier(key, value, layer, heads)
        outputs |= {f"key{layer}": keys, f"value{layer}": values}
        mixed, _ = self.attend(query, keys, values, mask)
        return self.op("Add", rows, self.dense(mixed, f"{name}.out_proj", self.size, self.size))

    def _attend_to_sound(self, rows: Value, layer: int, bias: Value) -> tuple[Value, Value]:
        name, heads = (
            f"model.decoder.layers.{layer}.encoder_attn",
            self.shape.decoder_attention_heads,
        )
        normed = self.norm(rows, f"{name}_layer_norm")
        (query,) = self.by_head(
            self.project(normed, name, "q", (self.size // heads) ** -0.5), 1, heads
        )
        keys, values = (
            self.graph.input(f"sound_{kind}{layer}", heads, "row", self.size // heads)
            for kind in ("key", "value")
        )
        mixed, shares = self.attend(query, keys, values, bias)
        return self.op(
            "Add", rows, self.dense(mixed, f"{name}.out_proj", self.size, self.size)
        ), shares
