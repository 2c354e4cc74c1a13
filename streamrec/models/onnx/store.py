"""The one store for converted models, which keeps each in a folder of the cache.

A folder counts only once its description has been written, which happens last. The graphs and
weights are files of their own, not cached arrays, because ONNX Runtime needs half the memory when
it maps the weights itself.
"""

import logging
import shutil
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Generic, TypeVar

import msgspec
from msgspec.structs import asdict, replace

from streamrec.audio.arrays import Floats
from streamrec.errors import ModelError
from streamrec.files.cache import fingerprint
from streamrec.files.lazy import needs_extra
from streamrec.files.storage import atomic_write, cache_home
from streamrec.models.onnx.runtime import import_runtime
from streamrec.models.onnx.weights import Weights

Files = Mapping[str, bytes | bytearray]
"""The content of each file, by name."""

_DESCRIPTION_FILE = "network.json"

log = logging.getLogger(__name__)


class Description(msgspec.Struct, frozen=True, kw_only=True):
    """The store fills in these fields. A subclass adds what is needed to run its network."""

    version: int = 0
    source: str = ""
    checksum: str = ""


D = TypeVar("D", bound=Description)


class ModelConverter(ABC, Generic[D]):
    """Downloads and converts one kind of model, and stores the result."""

    name: str
    """The start of its folders' names."""
    extra: str
    """The extra of streamrec that installs the libraries which it needs."""
    version: int
    """Raise this whenever the converted files change. The code's fingerprint is not part of the
    key, because every upgrade would then need the download again."""
    files: Sequence[str]
    """The names of the files that `convert` returns."""
    description: type[D]
    needs_runtime = True
    """Whether the converted files are graphs for ONNX Runtime."""

    @abstractmethod
    def source_files(self, folder: Path) -> list[Path]:
        """The files in a model's folder that its conversion depends on."""

    @abstractmethod
    def download(self, name: str) -> Path:
        """Fetch a model from Hugging Face, and return the folder that it arrived in."""

    @abstractmethod
    def convert(self, folder: Path, name: str, quantise: bool) -> tuple[Files, D]:
        """Convert the model in `folder`. Messages call it `name`."""

    def get(self, source: str | Path, quantise: bool = True) -> tuple[Path, D]:
        """The folder of the converted model and its description, converted now if need be.

        `source` is a folder, or a name on Hugging Face. A model that was converted by name is
        never looked up again, so it works offline.
        """
        if self.needs_runtime:  # If it is missing, the user learns that before a long download.
            with needs_extra(self.extra, ModelError):
                import_runtime()
        key = [source] if isinstance(source, str) else self.source_files(source)
        key_hash = fingerprint([f"{self.version} {quantise}", *key])
        folder = cache_home() / f"{self.name}-{key_hash}"
        if stored := self._read(folder):
            return folder, stored
        with needs_extra(self.extra, ModelError):
            origin = self.download(source) if isinstance(source, str) else source
            files, description = self.convert(origin, str(source), quantise)
        description = replace(description, version=self.version, source=str(source))
        return folder, self._write(folder, files, description)

    def _checksum(self, folder: Path, description: D) -> str:
        """It covers the files, and the fields that the subclass added to the description."""
        fields = asdict(description).items()
        own = [value for name, value in fields if name not in Description.__struct_fields__]
        facts = msgspec.json.encode(own[0] if len(own) == 1 else own).decode()
        return fingerprint([facts, *(folder / name for name in self.files)])

    def _read(self, folder: Path) -> D | None:
        path = folder / _DESCRIPTION_FILE
        if not path.exists():
            return None
        with suppress(OSError, msgspec.DecodeError, UnicodeDecodeError, ModelError):
            found = msgspec.json.decode(path.read_bytes(), type=self.description)
            if found.checksum == self._checksum(folder, found):
                return found
        log.warning("%s is damaged; converting the model again", folder)
        return None

    def _write(self, folder: Path, files: Files, description: D) -> D:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for name in self.files:
                with atomic_write(folder / name) as file:
                    file.write(files[name])
            description = replace(description, checksum=self._checksum(folder, description))
            with atomic_write(folder / _DESCRIPTION_FILE) as file:
                file.write(msgspec.json.encode(description))
        except OSError as error:
            raise ModelError(
                f"{folder}: cannot store the converted model ({error.strerror}); make room, or set "
                "XDG_CACHE_HOME to a folder that you can write to"
            ) from None
        finally:
            if not (folder / _DESCRIPTION_FILE).exists():
                shutil.rmtree(folder, ignore_errors=True)
        return description


@contextmanager
def showing_progress(name: str, weights: Weights, count: int) -> Iterator[Weights]:
    """Wrap the weights, so that a bar on the terminal fills as `count` tensors are read."""
    from rich.console import Console
    from rich.progress import Progress

    log.info("converting %s; this happens once", name)
    hidden = not sys.stderr.isatty()
    with Progress(console=Console(stderr=True), transient=True, disable=hidden) as progress:
        task = progress.add_task("Converting", total=count)

        def read(name: str, *shape: int) -> Floats:
            progress.advance(task)
            return weights(name, *shape)

        yield read
