"""The files in which `transformers` saves any model: JSON objects, and safetensors weights."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import Floats
from streamrec.errors import ModelError
from streamrec.files.text import read_text
from streamrec.models.onnx.hub import CONFIG, WEIGHTS

Weights = Callable[..., Floats]
"""`weights(name, *shape)` gives that tensor, and refuses one of another shape."""

NEEDS_SAFETENSORS = (
    f"it has no {WEIGHTS}, and pickled weights are never opened. Load it in `transformers`, write "
    "the model and its processor to a folder with `save_pretrained`, and name that folder"
)
_LARGEST = 1e9
"""A larger weight shows damage. Trained weights are below 1,000, but one flipped bit can make a
weight 1e38 and the scores NaN."""
_NEWER_NAMES = {
    "weight_g": "parametrizations.weight.original0",
    "weight_v": "parametrizations.weight.original1",
}


class WeightFile:
    """Hands out the tensors of a safetensors file. `wanted` says what kind of model it must be."""

    def __init__(self, path: Path, wanted: str) -> None:
        from safetensors import SafetensorError, safe_open

        self._path, self._wanted = path, wanted
        try:
            self._file = safe_open(path, "numpy")
        except (SafetensorError, OSError) as error:
            raise damaged(path, str(error)) from None
        self.names = set(self._file.keys())

    def read(self, name: str, *shape: int) -> Floats:
        stem, _, last = name.rpartition(".")
        if name not in self.names and last in _NEWER_NAMES:
            name = f"{stem}.{_NEWER_NAMES[last]}"
        if name not in self.names:
            raise ModelError(f"{self._path}: it lacks the tensor {name}. {self._wanted}")
        try:
            return checked(self._file.get_tensor(name), shape, self._path, name)
        except (TypeError, AttributeError):
            raise ModelError(f"{self._path}: save it again with float32 weights") from None


def checked(tensor: np.ndarray, shape: tuple[int, ...], path: Path, name: str) -> Floats:
    if tensor.shape != shape:
        raise damaged(path, f"{name} is {tensor.shape}, and {CONFIG} calls for {shape}")
    with np.errstate(all="ignore"):
        tensor = tensor.astype(np.float32, copy=False)
    if not -_LARGEST < tensor.min() <= tensor.max() < _LARGEST:
        raise damaged(path, f"{name} is not all numbers, or they are far too large")
    return tensor


def damaged(path: Path, reason: str) -> ModelError:
    return ModelError(f"{path}: damaged ({reason}); delete it and fetch it again")


def read_json(path: Path, wanted: str, kind: type = dict) -> Any:
    if not path.exists():
        raise ModelError(f"{path}: missing. {wanted}")
    try:
        content = json.loads(read_text(path))
        # This finds lone surrogates, which JSON allows.
        json.dumps(content, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{path}: not JSON ({error}); fetch the model again") from None
    if not isinstance(content, kind):
        what = "object" if kind is dict else "array"
        raise ModelError(f"{path}: not a JSON {what}; fetch the model again")
    return content


def read_optional(path: Path) -> Mapping[str, Any]:
    return read_json(path, "") if path.exists() else {}


def in_8_bits(weight: Floats) -> tuple[NDArray[np.int8], Floats]:
    """Whole steps, and the size of a step in each row."""
    scale = np.maximum(np.abs(weight).max(axis=1), 1e-12) / 127
    return np.rint(weight / scale[:, None]).astype(np.int8), scale
