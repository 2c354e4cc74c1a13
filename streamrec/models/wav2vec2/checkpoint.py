"""Reads a model as `transformers` saves it: a few JSON files and safetensors weights."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from streamrec.acoustic.wav2vec2.architecture import Architecture
from streamrec.arrays import SAMPLE_RATE, Floats
from streamrec.errors import ModelError
from streamrec.files.text import read_text
from streamrec.models.hub import CONFIG, WEIGHTS

Weights = Callable[..., Floats]
"""`weights(name, *shape)` gives that tensor, and refuses one of another shape."""

VOCABULARY = "vocab.json"
PREPROCESSOR, TOKENIZER = "preprocessor_config.json", "tokenizer_config.json"
PROCESSOR = "processor_config.json"
OPTIONAL_FILES = (PREPROCESSOR, PROCESSOR, TOKENIZER)

NEEDS_SAFETENSORS = (
    f"it has no {WEIGHTS}, and pickled weights are never opened. Load it in `transformers`, write "
    "the model and its processor to a folder with `save_pretrained`, and name that folder"
)
_WANTED = "Use a wav2vec2 CTC model whose vocabulary is letters, such as `--model wav2vec2`"
_NEWER_NAMES = {
    "weight_g": "parametrizations.weight.original0",
    "weight_v": "parametrizations.weight.original1",
}


def read_architecture(folder: Path, name: str) -> Architecture:
    """Needs only the JSON files, so a model of another kind is refused before its download."""
    config = _read_object(folder / CONFIG)
    kinds = config.get("architectures") or ["Wav2Vec2ForCTC"]
    if config.get("model_type") != "wav2vec2" or kinds != ["Wav2Vec2ForCTC"]:
        kind = config.get("architectures") or config.get("model_type") or "unknown"
        raise ModelError(f"{name}: a model of another kind ({kind}). {_WANTED}")
    if config.get("add_adapter") or config.get("adapter_attn_dim"):
        raise ModelError(f"{name}: models with adapters are not supported. {_WANTED}")
    sound = _optional(folder / PREPROCESSOR) or _optional(folder / PROCESSOR)
    if isinstance(sound.get("feature_extractor"), dict):
        sound = sound["feature_extractor"]
    if (rate := sound.get("sampling_rate", SAMPLE_RATE)) != SAMPLE_RATE:
        raise ModelError(f"{name}: made for sound at {rate} Hz; use a model for {SAMPLE_RATE} Hz")
    config["do_normalize"] = sound.get("do_normalize", True)
    try:
        return msgspec.convert(config, Architecture)
    except msgspec.ValidationError as error:
        raise ModelError(f"{name}: {CONFIG} is not supported ({error}). {_WANTED}") from None


def read_letters(folder: Path, name: str, shape: Architecture) -> dict[str, int]:
    """The output column of each letter, in lower case; "" is the blank and " " the delimiter."""
    vocabulary, tokenizer = _read_object(folder / VOCABULARY), _optional(folder / TOKENIZER)
    columns = {t: c for t, c in vocabulary.items() if type(c) is int and 0 <= c < shape.vocab_size}
    delimiter = _token(tokenizer.get("word_delimiter_token")) or "|"
    blank = columns.get(_token(tokenizer.get("pad_token")), shape.pad_token_id)
    tokens = {t: c for t, c in columns.items() if c != blank and not _is_special(t)}
    space = tokens.pop(delimiter, tokens.pop(" ", None))
    # Where both cases of a letter exist, the lower one comes last and wins.
    letters = {t.lower(): tokens[t] for t in sorted(tokens, key=str.islower) if len(t.lower()) == 1}
    letters = {letter: column for letter, column in letters.items() if not letter.isspace()}
    pieces = sum(len(token) > 1 for token in tokens)
    if space is None or pieces >= len(letters) / 4 or not 0 <= blank < shape.vocab_size:
        raise ModelError(f"{name}: {VOCABULARY} is not letters and a word delimiter. {_WANTED}")
    return {"": blank, " ": space, **letters}


class WeightFile:
    """Hands out the tensors of a safetensors file, each checked against the shape it must have."""

    def __init__(self, path: Path) -> None:
        from safetensors import SafetensorError, safe_open

        self._path = path
        try:
            self._file = safe_open(path, "numpy")
        except (SafetensorError, OSError) as error:
            raise self._damaged(str(error)) from None
        self.names = set(self._file.keys())

    def read(self, name: str, *shape: int) -> Floats:
        stem, _, last = name.rpartition(".")
        if name not in self.names and last in _NEWER_NAMES:
            name = f"{stem}.{_NEWER_NAMES[last]}"
        if name not in self.names:
            raise ModelError(f"{self._path}: it lacks the tensor {name}. {_WANTED}")
        try:
            tensor = self._file.get_tensor(name)
        except (TypeError, AttributeError):
            raise ModelError(f"{self._path}: save it again with float32 weights") from None
        if tensor.shape != shape:
            raise self._damaged(f"{name} is {tensor.shape}, and {CONFIG} calls for {shape}")
        tensor = tensor.astype(np.float32, copy=False)
        if not np.isfinite(tensor).all():
            raise self._damaged(f"{name} is not all numbers")
        return tensor

    def _damaged(self, reason: str) -> ModelError:
        return ModelError(f"{self._path}: damaged ({reason}); delete it and fetch it again")


def _is_special(token: str) -> bool:
    return len(token) > 2 and token[0] + token[-1] in ("<>", "[]")


def _token(entry: object) -> str:
    """Tokenizers save a token as its text, or as an object that holds the text."""
    text = entry.get("content") if isinstance(entry, dict) else entry
    return text if isinstance(text, str) else ""


def _optional(path: Path) -> dict[str, Any]:
    return _read_object(path) if path.exists() else {}


def _read_object(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise ModelError(f"{path}: missing. {_WANTED}")
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{path}: not JSON ({error}); fetch the model again") from None
    if not isinstance(content, dict):
        raise ModelError(f"{path}: not a JSON object; fetch the model again")
    return content
