"""Finds Silero VAD's ONNX file, and fetches it once if it must.

Its makers ship it in their package `silero-vad`, which would install PyTorch. So that package is
no dependency: pip downloads it alone, from the user's own index, and one file is kept of it.
"""

import logging
import subprocess
import sys
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import BadZipFile, ZipFile

from streamrec.errors import ModelError
from streamrec.files.storage import atomic_write, cache_home

RELEASE = "silero-vad==6.2.1"
FILE = "silero_vad_16k_op15.onnx"
SHA256 = "7ed98ddbad84ccac4cd0aeb3099049280713df825c610a8ed34543318f1b2c49"
_TIMEOUT_SECONDS = 600

log = logging.getLogger(__name__)


def find_silero(model_folder: Path | None = None) -> Path:
    """The file in the user's model folder, in the cache, or in the makers' installed package."""
    if model_folder and (model_folder / FILE).is_file():
        return model_folder / FILE
    kept = cache_home() / FILE
    package = find_spec("silero_vad")
    installed = (package and package.submodule_search_locations) or []
    for path in (kept, *(Path(folder, "data", FILE) for folder in installed)):
        if path.is_file() and _is_whole(path.read_bytes()):
            return path
    log.info("downloading Silero VAD; this happens once")
    try:
        content = _download()
        kept.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(kept) as file:
            file.write(content)
    except (OSError, ValueError, KeyError, BadZipFile, subprocess.TimeoutExpired) as error:
        raise ModelError(
            f"cannot download Silero VAD ({error}). Check the network and the free disk space, and "
            f"run this again; or install {RELEASE} with `--no-deps`; or copy its {FILE} into the "
            "model's folder"
        ) from None
    return kept


def _download() -> bytes:
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pip", "download", "--no-deps", "--only-binary=:all:"]
        command += ["--no-input", "--disable-pip-version-check", "--retries=1", "--dest", folder]
        pip = subprocess.run([*command, RELEASE], capture_output=True, timeout=_TIMEOUT_SECONDS)
        if not (wheels := list(Path(folder).glob("*.whl"))):
            raise ValueError(pip.stderr.decode(errors="replace").strip().rpartition("\n")[2])
        with ZipFile(wheels[0]) as wheel:
            content = wheel.read(f"silero_vad/data/{FILE}")
    if not _is_whole(content):
        raise ValueError("its checksum is wrong")
    return content


def _is_whole(content: bytes) -> bool:
    return sha256(content).hexdigest() == SHA256
