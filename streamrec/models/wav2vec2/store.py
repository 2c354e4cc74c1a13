"""Fetches and converts a wav2vec2 model once, and opens it."""

from pathlib import Path

import msgspec

from streamrec.errors import ModelError
from streamrec.files.lazy import needs_extra
from streamrec.models.onnx.hub import CONFIG, WEIGHTS, Repository
from streamrec.models.onnx.runtime import import_runtime
from streamrec.models.onnx.store import Conversions, Files, showing_progress
from streamrec.models.onnx.weights import NEEDS_SAFETENSORS, WeightFile
from streamrec.models.wav2vec2 import checkpoint
from streamrec.models.wav2vec2.architecture import Architecture
from streamrec.models.wav2vec2.session import OnnxSession

FORMAT_VERSION = 1
"""Raise it whenever the conversion changes; a test notices. The code's own fingerprint is not in
the key, since every upgrade would then need the download again."""


class Description(msgspec.Struct, frozen=True):
    version: int
    source: str
    architecture: Architecture
    letters: dict[str, int]
    checksum: str = ""


_FILES = ("front.onnx", "front.weights", "encoder.onnx", "encoder.weights")
_CONVERSIONS = Conversions("wav2vec2", Description, _FILES, lambda d: (d.architecture, d.letters))


def converted(source: str | Path, quantise: bool = True) -> tuple[Path, Description]:
    """The conversion of a folder, or of a model on Hugging Face, made now if there is none.

    A model that was converted by name is never looked up again, so it works offline.
    """
    key = [source] if isinstance(source, str) else _files_of(source)
    return _CONVERSIONS.get(
        [f"{FORMAT_VERSION} {quantise}", *key], lambda: _convert(source, quantise)
    )


def open_session(source: str | Path, threads: int = 1, quantise: bool = True) -> OnnxSession:
    """`source` is a folder, or the name of a model on Hugging Face."""
    with needs_extra("neural", ModelError):
        import_runtime()  # first, so that its lack is known before a long download
    folder, description = converted(source, quantise)
    return OnnxSession(folder, description.architecture, description.letters, threads)


def _download(name: str) -> Path:
    """The weights come last, once the model is known to fit."""
    repository = Repository(name)
    folder = repository.folder
    checkpoint.read_architecture(folder, name)
    repository.fetch(checkpoint.VOCABULARY)
    for file in checkpoint.OPTIONAL_FILES:
        repository.fetch(file, optional=True)
    checkpoint.read_letters(folder, name, checkpoint.read_architecture(folder, name))
    if repository.fetch_weights() is None:
        raise ModelError(f"{name}: {NEEDS_SAFETENSORS}")
    return folder


def _files_of(folder: Path) -> list[Path]:
    checkpoint.read_architecture(folder, str(folder))
    if not (folder / WEIGHTS).exists():
        raise ModelError(f"{folder}: {NEEDS_SAFETENSORS}")
    names = [CONFIG, checkpoint.VOCABULARY, WEIGHTS]
    return [
        folder / name for name in (*names, *checkpoint.OPTIONAL_FILES) if (folder / name).exists()
    ]


def _convert(source: str | Path, quantise: bool) -> tuple[Files, Description]:
    name = str(source)
    with needs_extra("neural", ModelError):
        from streamrec.models.wav2vec2.convert import convert

        origin = _download(source) if isinstance(source, str) else source
        weights = WeightFile(origin / WEIGHTS, checkpoint.WANTED)
    shape = checkpoint.read_architecture(origin, name)
    letters = checkpoint.read_letters(origin, name, shape)
    with showing_progress(name, weights.read, len(weights.names)) as read:
        return convert(shape, read, quantise), Description(FORMAT_VERSION, name, shape, letters)
