"""Whisper's encoder, as it runs on one block of a stream."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import Floats, Samples
from streamrec.features.log_mel import mel_filters, short_time_power
from streamrec.files.cache import Arrays
from streamrec.models.neural.blocks import BLOCK_FRAMES, CACHE_FRAMES, TAPPED_LAYERS
from streamrec.models.neural.layers import Layers, pack_linear, pack_norm
from streamrec.models.onnx.weights import Weights
from streamrec.models.whisper.architecture import WhisperShape

MEL_FLOOR = 1e-8
"""Whisper floors the spectrogram 80 dB below its peak, which a stream cannot know in time."""


class EncoderCache:
    """What one stream remembers of its past, in a ring for each layer."""

    def __init__(self, shape: WhisperShape) -> None:
        heads = shape.encoder_layers, shape.encoder_attention_heads
        width = shape.d_model // shape.encoder_attention_heads
        self.keys = np.zeros((*heads, width, CACHE_FRAMES), np.float32)
        self.values = np.zeros((*heads, CACHE_FRAMES, width), np.float32)
        self.frames = 0
        """How many frames it has been given. Setting this to 0 empties it."""


class BlockEncoder:
    """It holds no state, so any number of streams can share it."""

    def __init__(self, shape: WhisperShape, layers: Layers, checksum: str) -> None:
        self.shape, self.checksum, self._layers = shape, checksum, layers
        self.channels = min(TAPPED_LAYERS, shape.encoder_layers) * shape.d_model

    def run(self, samples: Samples, position: int, cache: EncoderCache) -> Floats:
        """The block's features, [frame, channel]: the normalised outputs of the last layers.

        `samples` covers the block, its look-ahead, and the reach of the convolutions around them.
        """
        layers, count = self._layers, self.shape.encoder_layers
        rows, tapped = self._embed(samples, position), []
        for number in range(count):
            name = f"layers.{number}"
            projected = layers.linear(layers.norm(rows, f"{name}.attention_norm"), f"{name}.qkv")
            if number == count - 1:  # No later layer needs the look-ahead.
                rows = rows[:BLOCK_FRAMES]
            keys, values = cache.keys[number], cache.values[number]
            mixed = layers.arithmetic.attend(projected, len(rows), keys, values, cache.frames)
            rows += layers.linear(mixed, f"{name}.mix")
            rows += layers.feed_forward(rows, name)
            if number >= count - TAPPED_LAYERS:
                tapped.append(layers.norm(rows[:BLOCK_FRAMES], "plain_norm"))
        cache.frames += len(rows)
        return np.concatenate(tapped, axis=1)

    def _embed(self, samples: Samples, position: int) -> Floats:
        layers, packed = self._layers, self._layers.packed
        multiply, gelu = layers.arithmetic.multiply, layers.arithmetic.gelu
        energies = multiply(short_time_power(samples), packed["mel"])
        mel = np.log10(energies.clip(MEL_FLOOR), dtype=np.float32) / np.float32(4) + np.float32(1)
        hidden = gelu(multiply(_triples(mel, stride=1), packed["conv1"]) + packed["conv1.bias"])
        rows = gelu(layers.linear(_triples(hidden, stride=2), "conv2"))
        return rows + packed["positions"][position : position + len(rows)]


def _triples(rows: Floats, stride: int) -> Floats:
    """Each run of three rows side by side, so that a convolution is a product of matrices."""
    return np.concatenate((rows[:-2:stride], rows[1:-1:stride], rows[2::stride]), axis=1)


def pack_encoder(shape: WhisperShape, weights: Weights) -> Mapping[str, NDArray[Any]]:
    size, bins = shape.d_model, shape.num_mel_bins

    def read(name: str, *sizes: int) -> tuple[Floats, Floats]:
        name = f"model.encoder.{name}"
        has_bias = not name.endswith(("k_proj", "embed_positions"))
        bias = weights(f"{name}.bias", sizes[0]) if has_bias else np.zeros(sizes[0], np.float32)
        weight = weights(f"{name}.weight", *sizes)
        return weight.transpose(0, 2, 1).reshape(size, -1) if len(sizes) == 3 else weight, bias

    filters, bias = read("conv1", size, bins, 3)
    packed: Arrays = {
        "mel": mel_filters(bins).T,
        "conv1": filters.T,
        "conv1.bias": bias,
        **pack_linear("conv2", *read("conv2", size, size, 3)),
        "positions": read("embed_positions", shape.max_source_positions, size)[0].astype(
            np.float16
        ),
        **pack_norm("plain_norm", np.ones(size, np.float32), np.zeros(size, np.float32)),
    }
    scale, inner = (size // shape.encoder_attention_heads) ** -0.5, shape.encoder_ffn_dim
    for name in (f"layers.{number}" for number in range(shape.encoder_layers)):
        query, key, value = (read(f"{name}.self_attn.{kind}_proj", size, size) for kind in "qkv")
        qkv = [np.concatenate((scale * q, k, v)) for q, k, v in zip(query, key, value, strict=True)]
        packed |= pack_norm(f"{name}.attention_norm", *read(f"{name}.self_attn_layer_norm", size))
        packed |= pack_linear(f"{name}.qkv", *qkv)
        packed |= pack_linear(f"{name}.mix", *read(f"{name}.self_attn.out_proj", size, size))
        packed |= pack_norm(f"{name}.norm", *read(f"{name}.final_layer_norm", size))
        packed |= pack_linear(f"{name}.expand", *read(f"{name}.fc1", inner, size))
        packed |= pack_linear(f"{name}.contract", *read(f"{name}.fc2", size, inner))
    return packed
