"""Fetches and converts a Whisper model once, and opens it."""

import logging
from pathlib import Path

import msgspec

from streamrec.errors import ModelError
from streamrec.files.lazy import needs_extra
from streamrec.models.onnx.runtime import CPU, CUDA, import_runtime
from streamrec.models.onnx.store import Conversions, Files, showing_progress
from streamrec.models.whisper import checkpoint
from streamrec.models.whisper.architecture import WhisperShape
from streamrec.models.whisper.network import WhisperNetwork
from streamrec.models.whisper.tokens import TokenTable

FORMAT_VERSION = 1
"""Raise it whenever the conversion changes; a test notices."""

log = logging.getLogger(__name__)


class WhisperDescription(msgspec.Struct, frozen=True):
    version: int
    source: str
    shape: WhisperShape
    checksum: str = ""


_FILES = ("encoder.onnx", "encoder.weights", "decoder.onnx", "decoder.weights", "tokens.txt")
_CONVERSIONS = Conversions("whisper", WhisperDescription, _FILES, lambda found: found.shape)


def open_whisper(
    source: str | Path, threads: int = 1, gpu: bool = False, quantise: bool = True
) -> WhisperNetwork:
    """A model that was converted by name is never looked up again, so it works offline."""
    with needs_extra("whisper", ModelError):
        providers = import_runtime().get_available_providers()  # before a long download
    if gpu and CUDA not in providers:
        log.warning("ONNX Runtime finds no GPU, so the CPU is used; pip install onnxruntime-gpu")
    provider = CUDA if gpu and CUDA in providers else CPU
    quantise &= provider == CPU  # the 8-bit products have no kernel for a GPU
    key = [source] if isinstance(source, str) else checkpoint.files_of(source)
    folder, description = _CONVERSIONS.get(
        [f"{FORMAT_VERSION} {quantise}", *key], lambda: _convert(source, quantise)
    )
    tokens = TokenTable((folder / "tokens.txt").read_text("utf-8").split("\n"))
    return WhisperNetwork(folder, description.shape, tokens, threads, provider)


def _convert(source: str | Path, quantise: bool) -> tuple[Files, WhisperDescription]:
    with needs_extra("whisper", ModelError):
        from streamrec.models.whisper.convert import convert

        folder = checkpoint.download(source) if isinstance(source, str) else source
        shape, tokens, weights, tensors = checkpoint.read_checkpoint(folder)
    with showing_progress(str(source), weights, tensors) as read:
        files = {**convert(shape, read, quantise), "tokens.txt": "\n".join(tokens).encode()}
    return files, WhisperDescription(FORMAT_VERSION, str(source), shape)
