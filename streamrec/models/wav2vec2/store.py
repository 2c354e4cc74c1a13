"""Converted networks in the cache: a folder each, which counts once its description is written.

They are files of their own, not cached arrays, because ONNX Runtime needs half the memory when
it maps the weights itself.
"""

import logging
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from streamrec.acoustic.wav2vec2.architecture import Architecture
from streamrec.acoustic.wav2vec2.session import OnnxSession, import_runtime
from streamrec.arrays import Floats
from streamrec.errors import ModelError
from streamrec.files.cache import fingerprint
from streamrec.files.storage import atomic_write, cache_home
from streamrec.lazy import needs_extra
from streamrec.models.hub import CONFIG, WEIGHTS, Repository
from streamrec.models.wav2vec2 import checkpoint

FORMAT_VERSION = 1
"""Raise it whenever the conversion changes; a test notices. The code's own fingerprint is not in
the key, since every upgrade would then need the download again."""
_DESCRIPTION = "network.json"
_FILES = ("front.onnx", "front.weights", "encoder.onnx", "encoder.weights")

log = logging.getLogger(__name__)


class Description(msgspec.Struct, frozen=True):
    version: int
    source: str
    architecture: Architecture
    letters: dict[str, int]
    checksum: str


def converted(source: str | Path, quantise: bool = True) -> tuple[Path, Description]:
    """The conversion of a folder, or of a model on Hugging Face, made now if there is none.

    A model that was converted by name is never looked up again, so it works offline.
    """
    key = [source] if isinstance(source, str) else _files_of(source)
    folder = cache_home() / f"wav2vec2-{fingerprint([f'{FORMAT_VERSION} {quantise}', *key])}"
    return folder, _read(folder) or _convert(source, folder, quantise)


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
        raise ModelError(f"{name}: {checkpoint.NEEDS_SAFETENSORS}")
    return folder


def _files_of(folder: Path) -> list[Path]:
    checkpoint.read_architecture(folder, str(folder))
    if not (folder / WEIGHTS).exists():
        raise ModelError(f"{folder}: {checkpoint.NEEDS_SAFETENSORS}")
    names = [CONFIG, checkpoint.VOCABULARY, WEIGHTS]
    return [
        folder / name for name in (*names, *checkpoint.OPTIONAL_FILES) if (folder / name).exists()
    ]


def _checksum(folder: Path, shape: Architecture, letters: dict[str, int]) -> str:
    return fingerprint(
        [msgspec.json.encode((shape, letters)).decode(), *(folder / n for n in _FILES)]
    )


def _read(folder: Path) -> Description | None:
    path = folder / _DESCRIPTION
    if not path.exists():
        return None
    with suppress(OSError, msgspec.DecodeError, UnicodeDecodeError, ModelError):
        found = msgspec.json.decode(path.read_bytes(), type=Description)
        if found.checksum == _checksum(folder, found.architecture, found.letters):
            return found
    log.warning("%s is damaged; converting the model again", folder)
    return None


def _convert(source: str | Path, folder: Path, quantise: bool) -> Description:
    name = str(source)
    with needs_extra("neural", ModelError):
        from streamrec.models.wav2vec2 import convert

        origin = _download(source) if isinstance(source, str) else source
        weights = checkpoint.WeightFile(origin / WEIGHTS)
    shape = checkpoint.read_architecture(origin, name)
    letters = checkpoint.read_letters(origin, name, shape)
    log.info("converting %s; this happens once", name)
    with _showing_progress(weights) as read:
        files = convert.convert(shape, read, quantise)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file_name in _FILES:
            with atomic_write(folder / file_name) as file:
                file.write(files[file_name])
        checksum = _checksum(folder, shape, letters)
        description = Description(FORMAT_VERSION, name, shape, letters, checksum)
        with atomic_write(folder / _DESCRIPTION) as file:
            file.write(msgspec.json.encode(description))
    except OSError as error:
        raise ModelError(
            f"{folder}: cannot store the converted model ({error.strerror}); make room, or set "
            "XDG_CACHE_HOME to a folder that you can write to"
        ) from None
    finally:
        if not (folder / _DESCRIPTION).exists():
            shutil.rmtree(folder, ignore_errors=True)
    return description


@contextmanager
def _showing_progress(weights: checkpoint.WeightFile) -> Iterator[checkpoint.Weights]:
    from rich.console import Console
    from rich.progress import Progress

    hidden = not sys.stderr.isatty()
    with Progress(console=Console(stderr=True), transient=True, disable=hidden) as progress:
        task = progress.add_task("Converting", total=len(weights.names))

        def read(name: str, *shape: int) -> Floats:
            progress.advance(task)
            return weights.read(name, *shape)

        yield read
