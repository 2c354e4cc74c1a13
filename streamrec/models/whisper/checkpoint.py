"""Reads a Whisper model as `transformers` or as CTranslate2 saved it."""

from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from streamrec.errors import ModelError
from streamrec.files.text import read_text
from streamrec.models.onnx.hub import CONFIG, WEIGHTS, Repository
from streamrec.models.onnx.weights import (
    NEEDS_SAFETENSORS,
    WeightFile,
    Weights,
    damaged,
    read_json,
    read_optional,
)
from streamrec.models.registry import CTRANSLATE2_WEIGHTS
from streamrec.models.whisper.architecture import WhisperShape
from streamrec.models.whisper.ctranslate2_file import CTranslate2File
from streamrec.models.whisper.tokens import check_tokens

GENERATION = "generation_config.json"
TOKENIZER = "tokenizer.json"
_TOKEN_TABLES = ("vocab.json", "added_tokens.json")
_TOKEN_LISTS = ("vocabulary.json", "vocabulary.txt")
_WANTED = "Use a Whisper model, such as `--model whisper`"


class Checkpoint(NamedTuple):
    shape: WhisperShape
    tokens: list[str]
    """The tokens by id, in the byte-level alphabet of GPT-2."""
    weights: Weights
    """Reads the tensors, under the names that `transformers` gives them."""
    tensors: int


def source_files(folder: Path) -> list[Path]:
    """The files in the folder that its conversion depends on."""
    weights = WEIGHTS if (folder / WEIGHTS).exists() else CTRANSLATE2_WEIGHTS
    if not (folder / weights).exists():
        raise ModelError(f"{folder}: {NEEDS_SAFETENSORS}")
    names = (CONFIG, GENERATION, TOKENIZER, *_TOKEN_TABLES, *_TOKEN_LISTS, weights)
    return [folder / name for name in names if (folder / name).exists()]


def download(name: str) -> Path:
    """Fetch a model. The weights come last, once it is known to be of the right kind."""
    repository = Repository(name)
    config = read_json(repository.folder / CONFIG, _WANTED)
    if "suppress_ids" in config:
        any(repository.fetch(file) for file in _TOKEN_LISTS)
        weights = repository.fetch_weights(CTRANSLATE2_WEIGHTS)
    elif config.get("model_type") == "whisper":
        repository.fetch(GENERATION, optional=True)
        for file in () if repository.fetch(TOKENIZER, optional=True) else _TOKEN_TABLES:
            repository.fetch(file)
        weights = repository.fetch_weights()
    else:
        raise ModelError(f"{name}: a model of another kind ({config.get('model_type')}). {_WANTED}")
    if weights is None:
        raise ModelError(f"{name}: {NEEDS_SAFETENSORS}")
    return repository.folder


def read_checkpoint(folder: Path) -> Checkpoint:
    config = read_json(folder / CONFIG, _WANTED)
    file: WeightFile | CTranslate2File
    if (folder / WEIGHTS).exists():
        file, tokens = WeightFile(folder / WEIGHTS, _WANTED), _tokens_by_table(folder)
        config |= read_optional(folder / GENERATION)
    else:
        file, tokens = CTranslate2File(folder / CTRANSLATE2_WEIGHTS), _tokens_by_list(folder)
        config |= file.dimensions() | {"suppress_tokens": config.get("suppress_ids")}
    try:
        shape = msgspec.convert({k: v for k, v in config.items() if v is not None}, WhisperShape)
        check_tokens(tokens := tokens[: shape.vocab_size])
    except (ValueError, msgspec.ValidationError) as error:
        raise ModelError(f"{folder}: not supported ({error}). {_WANTED}") from None
    return Checkpoint(shape, tokens, file.read, len(file.names))


def _tokens_by_table(folder: Path) -> list[str]:
    ids: dict[str, Any] = {}
    try:
        if (folder / TOKENIZER).exists() or not (folder / _TOKEN_TABLES[0]).exists():
            tokenizer = read_json(folder / TOKENIZER, _WANTED)
            ids |= tokenizer["model"]["vocab"]
            ids |= {each["content"]: each["id"] for each in tokenizer["added_tokens"]}
        else:
            for name in _TOKEN_TABLES:
                ids |= read_json(folder / name, _WANTED)
        by_id = {number: str(token) for token, number in ids.items()}
    except (KeyError, TypeError, ValueError):
        raise damaged(folder / TOKENIZER, "it holds no table of tokens") from None
    return [by_id.get(number, "") for number in range(len(by_id) + 1)]


def _tokens_by_list(folder: Path) -> list[str]:
    as_json, as_text = (folder / name for name in _TOKEN_LISTS)
    if as_text.exists() and not as_json.exists():
        return read_text(as_text).split("\n")
    return [str(token) for token in read_json(as_json, _WANTED, list)]
