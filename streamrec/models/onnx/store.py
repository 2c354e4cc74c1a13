"""Converted networks in the cache: a folder each, which counts once its description is written.

They are files of their own, not cached arrays, because ONNX Runtime needs half the memory when
it maps the weights itself.
"""

import logging
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import msgspec

from streamrec.audio.arrays import Floats
from streamrec.errors import ModelError
from streamrec.files.cache import fingerprint
from streamrec.files.storage import atomic_write, cache_home
from streamrec.models.onnx.weights import Weights

Files = Mapping[str, bytes | bytearray]
D = TypeVar("D", bound=msgspec.Struct)

_DESCRIPTION = "network.json"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Conversions(Generic[D]):
    """Those of one kind of network. `description` is a struct with a field `checksum`."""

    name: str
    description: type[D]
    files: Sequence[str]
    checked: Callable[[D], Any]
    """The part of a description that the checksum covers, besides the files."""

    def get(
        self, key: Sequence[Path | str], convert: Callable[[], tuple[Files, D]]
    ) -> tuple[Path, D]:
        """The folder and its description, made now if there is no sound one."""
        folder = cache_home() / f"{self.name}-{fingerprint(key)}"
        return folder, self._read(folder) or self._write(folder, *convert())

    def _signed(self, folder: Path, description: D) -> D:
        facts = msgspec.json.encode(self.checked(description)).decode()
        checksum = fingerprint([facts, *(folder / name for name in self.files)])
        return msgspec.structs.replace(description, checksum=checksum)

    def _read(self, folder: Path) -> D | None:
        path = folder / _DESCRIPTION
        if not path.exists():
            return None
        with suppress(OSError, msgspec.DecodeError, UnicodeDecodeError, ModelError):
            found = msgspec.json.decode(path.read_bytes(), type=self.description)
            if found == self._signed(folder, found):
                return found
        log.warning("%s is damaged; converting the model again", folder)
        return None

    def _write(self, folder: Path, files: Files, description: D) -> D:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for name in self.files:
                with atomic_write(folder / name) as file:
                    file.write(files[name])
            description = self._signed(folder, description)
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
def showing_progress(name: str, weights: Weights, count: int) -> Iterator[Weights]:
    """The same weights, with a bar on the terminal that fills as `count` of them are read."""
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
