"""Runs a converted Whisper network. It holds no state, so any number of streams can share it.

Whisper was trained on windows of 30 s, padded with silence, and repeats itself without that
padding. But the padding's rows are nearly alike, so a few can stand for all: each of them is
attended to as if it were many. A short window then costs little more than its sound.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamrec.audio.arrays import Floats, Samples
from streamrec.features.log_mel import log_mel
from streamrec.models.onnx.runtime import open_graph
from streamrec.models.whisper.architecture import FRAME_SAMPLES, WhisperShape
from streamrec.models.whisper.tokens import TokenTable

DENSE_PADDING_FRAMES = 16
"""This many frames of padding after the sound each get a row of their own."""
PADDING_ROWS = 48
"""This many rows stand for the rest of the padding. More rows of either kind come closer to the
whole window, but each costs as much as 20 ms of sound."""
_CONVOLUTION_REACH = 2
"""The number of frames on each side that a frame depends on, including the spectrogram's window."""


class Encoding(NamedTuple):
    inputs: dict[str, Floats]
    """What the decoder needs of the sound."""
    frames: int
    """The number of rows that hold the sound itself. They come before the padding."""
    cache: list[Floats]
    """The encoder's own keys and values of every row."""


class DecoderStep(NamedTuple):
    logits: Floats
    """[token, id of the next one], for as many of the last tokens as were asked for."""
    attention: Floats
    """[timing head, token, row]"""
    cache: list[Floats]
    """Each layer's keys and values of all tokens so far, as [head, token, channel]."""


class WhisperNetwork:
    def __init__(
        self, folder: Path, shape: WhisperShape, tokens: TokenTable, threads: int, provider: str
    ) -> None:
        self.shape, self.tokens = shape, tokens
        self._encoder, self._decoder = (
            open_graph(folder / name, threads, provider)
            for name in ("encoder.onnx", "decoder.onnx")
        )
        self._sound_names = _names("sound_", shape.decoder_layers)

    def encode(self, samples: Samples, earlier: Encoding | None = None, kept: int = 0) -> Encoding:
        """Encode at most 30 s of sound.

        The first `kept` frames are not computed, but taken from an `earlier` encoding of a shorter
        part of the same sound. They therefore take no account of the sound that has followed since.
        """
        shape, frames = self.shape, -(-len(samples) // FRAME_SAMPLES)
        dense = min(frames + DENSE_PADDING_FRAMES, shape.max_source_positions)
        sparse = min(PADDING_ROWS, shape.max_source_positions - dense)
        stride = max(1, (shape.max_source_positions - dense) / max(1, sparse))
        positions = np.r_[
            np.arange(kept, dense), dense + stride * (np.arange(sparse) + 0.5)
        ].astype(np.int64)
        bias = np.r_[np.zeros(dense), np.full(sparse, np.log(stride))].astype(np.float32)
        padded = np.pad(samples, (0, (dense + _CONVOLUTION_REACH) * FRAME_SAMPLES - len(samples)))
        first = max(0, kept - _CONVOLUTION_REACH)
        past = [each[:, :kept] for each in earlier.cache] if earlier else []
        inputs = {
            "mel": log_mel(padded, shape.num_mel_bins)[:, 2 * first :],
            "frames": positions.clip(max=dense) - first,
            "positions": positions,
            "bias": bias,
            **self._past(past, shape.encoder_layers, shape.encoder_attention_heads),
        }
        rows = self._encoder.run(_names("", shape.encoder_layers) + self._sound_names, inputs)
        if earlier and kept:
            past += [earlier.inputs[name][:, :kept] for name in self._sound_names]
            rows = [np.concatenate(each, axis=1) for each in zip(past, rows, strict=True)]
        own = 2 * shape.encoder_layers
        return Encoding(
            dict(zip(self._sound_names, rows[own:], strict=True), bias=bias), frames, rows[:own]
        )

    def decode(
        self,
        sound: Encoding,
        tokens: Sequence[int],
        cache: Sequence[Floats] = (),
        wanted: int = 1,
        sees: np.ndarray | None = None,
    ) -> DecoderStep:
        """Read `tokens` after those in `cache`. Logits are returned for the last `wanted` tokens.

        `sees` is [token, cached or new token], and says which tokens each one attends to. By
        default, a token sees itself and all tokens before it.
        """
        past = cache[0].shape[1] if cache else 0
        sees = np.tri(len(tokens), past + len(tokens), past, bool) if sees is None else sees
        inputs = {
            "tokens": np.array(tokens, np.int64),
            "positions": sees.sum(axis=1) - 1,
            "mask": np.where(sees, np.float32(0), np.float32(-np.inf)),
            "first": np.array([len(tokens) - wanted]),
            **self._past(cache, self.shape.decoder_layers, self.shape.decoder_attention_heads),
        }
        logits, attention, *present = self._decoder.run(None, inputs | sound.inputs)
        return DecoderStep(logits, attention, present)

    def _past(self, cache: Sequence[Floats], layers: int, heads: int) -> dict[str, Floats]:
        nothing = np.empty((heads, 0, self.shape.d_model // heads), np.float32)
        return dict(zip(_names("past_", layers), cache or [nothing] * 2 * layers, strict=True))


def _names(prefix: str, layers: int) -> list[str]:
    return [f"{prefix}{kind}{layer}" for layer in range(layers) for kind in ("key", "value")]
