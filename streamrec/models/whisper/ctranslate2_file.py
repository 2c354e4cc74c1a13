"""Reads CTranslate2's `model.bin`, under the names that `transformers` gives the tensors."""

import re
from math import prod
from pathlib import Path

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.files.binary import BinaryReader, reading, require
from streamrec.models.onnx.weights import checked, damaged

_VERSION = 6
_TYPES = ("f4", "i1", "i2", "i4", "f2", "u2")  # The last stands for bfloat16.

_NAMES = {
    r"\.layers\.(\d+)": r"/layer_\1",
    r"\.self_attn_layer_norm": "/self_attention/layer_norm",
    r"\.encoder_attn_layer_norm": "/attention/layer_norm",
    r"\.final_layer_norm": "/ffn/layer_norm",
    r"\.self_attn\.[qkv]_proj": "/self_attention/linear_0",
    r"\.self_attn\.out_proj": "/self_attention/linear_1",
    r"\.encoder_attn\.q_proj": "/attention/linear_0",
    r"\.encoder_attn\.[kv]_proj": "/attention/linear_1",
    r"\.encoder_attn\.out_proj": "/attention/linear_2",
    r"\.fc1": "/ffn/linear_0",
    r"\.fc2": "/ffn/linear_1",
    r"layer_norm\.weight": "layer_norm/gamma",
    r"layer_norm\.bias": "layer_norm/beta",
    r"\.embed_positions\.weight": "/position_encodings/encodings",
    r"\.embed_tokens": "/embeddings",
    r"^model\.": "",
    r"\.": "/",
}
_STACKED = {"self_attn.q": 0, "self_attn.k": 1, "self_attn.v": 2, "encoder_attn.v": 1}
"""The position of a projection among those that CTranslate2 keeps in one matrix."""


class CTranslate2File:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._tensors: dict[str, np.ndarray] = {}
        with reading(path, "a CTranslate2 model") as file:
            require(file.ints(1) == [_VERSION], f"only version {_VERSION} of the format is read")
            _string(file)
            for _ in range(file.ints(2)[1]):
                name, shape = _string(file), file.ints(file.take(1)[0])
                kind, size = np.dtype(_TYPES[file.take(1)[0]]), int(file.array("u4", 1)[0])
                require(size == prod(shape) * kind.itemsize, "its sizes disagree")
                self._tensors[name] = np.frombuffer(file.take(size), kind).reshape(shape)
            for _ in range(file.ints(1)[0]):
                alias = _string(file)
                self._tensors[alias] = self._tensors[_string(file)]
        self.names = {
            name for name, each in self._tensors.items() if each.ndim and "_scale" not in name
        }

    def dimensions(self) -> dict[str, int]:
        """The sizes that `config.json` would give if `transformers` had saved the model."""
        try:
            size, mel_bins, _ = self._tensors["encoder/conv1/weight"].shape
            found = {"d_model": size, "num_mel_bins": mel_bins}
            found["vocab_size"] = len(self._tensors["decoder/embeddings/weight"])
            for half in ("encoder", "decoder"):
                inner = [n for n in self._tensors if re.match(f"{half}/.*/ffn/linear_0/weight$", n)]
                found[f"{half}_layers"] = len(inner)
                found[f"{half}_ffn_dim"] = len(self._tensors[inner[0]])
                found[f"{half}_attention_heads"] = int(self._tensors[f"{half}/num_heads"])
        except (KeyError, IndexError, ValueError, TypeError, OverflowError):
            raise damaged(self._path, "it is no whole Whisper network") from None
        return found

    def read(self, name: str, *shape: int) -> Floats:
        own = name
        for pattern, replacement in _NAMES.items():
            own = re.sub(pattern, replacement, own)
        if own not in self._tensors:
            raise damaged(self._path, f"it lacks {own}")
        tensor = np.atleast_1d(self._floats(own))
        if f"{own}_scale" in self._tensors:
            if (scale := self._floats(f"{own}_scale")).shape not in ((), tensor.shape[:1]):
                raise damaged(self._path, f"{own} does not fit its scale")
            with np.errstate(all="ignore"):  # The result is checked below.
                tensor = (tensor.T / scale).T
        if "_proj" in name:
            index = next((n for part, n in _STACKED.items() if part in name), 0)
            tensor = tensor[index * shape[0] :][: shape[0]]
        return checked(tensor, shape, self._path, name)

    def _floats(self, name: str) -> Floats:
        tensor = self._tensors[name]
        if tensor.dtype == np.uint16:
            return (tensor.astype(np.uint32) << 16).view(np.float32)
        return tensor.astype(np.float32)


def _string(file: BinaryReader) -> str:
    return bytes(file.take(int(file.array("u2", 1)[0]))[:-1]).decode()
