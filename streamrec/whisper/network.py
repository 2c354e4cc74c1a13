"""Runs a converted Whisper network. It holds no state, so any number of streams can share it.

Whisper was trained on windows of 30 s, padded with silence, and repeats itself without that
padding. But the padding's rows are nearly alike, so a few can stand for all: each of them is
attended to as if it were many. A short window then costs little more than its sound.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamrec.arrays import Floats, Samples
from streamrec.onnx_runtime import open_graph
from streamrec.whisper.architecture import FRAME_SAMPLES, WhisperShape
from streamrec.whisper.spectrogram import log_mel
from streamrec.whisper.tokens import TokenTable

DENSE_PADDING_FRAMES = 16
PADDING_ROWS = 48
"""After so many frames of padding, so many rows stand for the rest. More of either come closer to
the whole window, and each costs as much as 20 ms of sound."""
WEIGHT = 1.0


class Encoding(NamedTuple):
    inputs: dict[str, Floats]
    """What the decoder needs of the sound."""
    frames: int
    """The first so many rows are the sound itself."""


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
        names = [f"{kind}{n}" for n in range(shape.decoder_layers) for kind in ("key", "value")]
        self._sound_names = [f"sound_{name}" for name in names]
        self._text_names = [f"text_{name}" for name in names]

    def encode(self, samples: Samples) -> Encoding:
        """Of at most 30 s."""
        last, frames = self.shape.max_source_positions, -(-len(samples) // FRAME_SAMPLES)
        dense = min(frames + DENSE_PADDING_FRAMES, last)
        sparse = min(PADDING_ROWS, last - dense)
        stride = (last - dense) / max(1, sparse)
        positions = np.r_[np.arange(dense), dense + stride * (np.arange(sparse) + 0.5)]
        bias = np.r_[np.zeros(dense), np.full(sparse, WEIGHT * np.log(max(1, stride)))].astype(
            np.float32
        )
        padded = np.pad(samples, (0, (dense + 1) * FRAME_SAMPLES - len(samples)))
        mel = log_mel(padded, self.shape.num_mel_bins)
        inputs = {"mel": mel, "positions": positions.astype(np.int64), "bias": bias}
        outputs = self._encoder.run(self._sound_names, inputs)
        return Encoding(dict(zip(self._sound_names, outputs, strict=True), bias=bias), frames)

    def decode(
        self, sound: Encoding, tokens: Sequence[int], cache: Sequence[Floats] = (), wanted: int = 1
    ) -> DecoderStep:
        """Reads `tokens` after those in `cache`, and gives the logits after the last `wanted`."""
        heads = self.shape.decoder_attention_heads
        nothing = np.empty((heads, 0, self.shape.d_model // heads), np.float32)
        past = cache[0].shape[1] if cache else 0
        positions = np.arange(past, past + len(tokens))
        is_later = np.arange(past + len(tokens)) > positions[:, None]
        inputs = {
            "tokens": np.array(tokens, np.int64),
            "positions": positions,
            "mask": np.where(is_later, np.float32(-np.inf), np.float32(0)),
            "first": np.array([len(tokens) - wanted]),
            **dict(zip(self._text_names, cache or [nothing] * len(self._text_names), strict=True)),
        }
        logits, attention, *present = self._decoder.run(None, inputs | sound.inputs)
        return DecoderStep(logits, attention, present)
