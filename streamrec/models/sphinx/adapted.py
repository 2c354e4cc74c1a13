"""A Sphinx model fitted to one voice. Its folder holds only what changed: means and weights.

Everything that varies is in one file, so a model that is being replaced is never half old and half
new.
"""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.config import Config
from streamrec.errors import ConfigError, ModelError
from streamrec.files.binary import read_archive, require
from streamrec.files.cache import Arrays
from streamrec.files.storage import atomic_write
from streamrec.files.text import read_text
from streamrec.models.sphinx.folder import (
    load_packed,
    model_files,
    pack_model,
)
from streamrec.models.sphinx.mixtures import TiedMixtures
from streamrec.models.sphinx.model import SphinxModel, acoustic_folder
from streamrec.models.sphinx.parameters import LARGEST_GAUSSIAN
from streamrec.search.hmms import HmmSet

FORMAT_VERSION = 1
MARKER = "adaptation.json"
ARRAYS = "adaptation.npz"


def load(config: Config) -> SphinxModel:
    folder = Path(config.model)
    base = base_of(folder)
    if (base_folder := acoustic_folder(base)) is None:
        raise ModelError(f"{folder}: was adapted from {base}, which is gone; put that back")
    packed = load_packed(base_folder, [folder / ARRAYS], partial(_pack, folder, base_folder))
    return SphinxModel(config, base_folder, packed)


def base_of(folder: Path) -> str:
    """The model that the one in `folder` was adapted from."""
    with _reading(folder / MARKER):
        if json.loads(read_text(folder / MARKER, max_bytes=2**16))["version"] > FORMAT_VERSION:
            raise ModelError(f"{folder}: made by a newer streamrec; upgrade to open it")
    with _arrays(folder, "base") as arrays:
        base = str(arrays["base"])
        require("\0" not in base and max(map(len, os.fsencode(base).split(b"/"))) < 256, "no path")
        return base


def save(
    out: Path, base: str, base_folder: Path, mixtures: TiedMixtures, speech_mean: Floats
) -> None:
    """Write an adapted model. `speech_mean` is the mean that its examples were normalised to."""
    out.mkdir(parents=True, exist_ok=True)
    with atomic_write(out / ARRAYS) as file:
        np.savez_compressed(
            file,
            base=base if base == "en-us" else str(Path(base).absolute()),
            base_checksum=_checksum(base_folder),
            speech_mean=speech_mean,
            means=mixtures.means,
            log_weights=np.log(mixtures.weights).astype(np.float16),
        )
    with atomic_write(out / MARKER) as file:
        marker = {"format": "streamrec-adaptation", "version": FORMAT_VERSION}
        file.write(json.dumps(marker).encode() + b"\n")


def check_replaceable(out: Path) -> None:
    if out.is_file() or (any(out.glob("[!.]*")) and not (out / ARRAYS).exists()):
        raise ConfigError(f"{out}: holds something else than an adapted model; give another --out")


def _pack(folder: Path, base_folder: Path, hmms: HmmSet, stock: TiedMixtures) -> Arrays:
    with _arrays(folder) as arrays:
        if arrays["base_checksum"] != _checksum(base_folder):
            raise ModelError(f"{folder}: {base_folder} has changed since; run adapt again")
        means = arrays["means"].astype(np.float32).reshape(stock.means.shape)
        weights = np.exp(arrays["log_weights"].astype(np.float32)).reshape(stock.weights.shape)
        packed = pack_model(hmms, replace(stock, means=means, weights=weights))
        # If the file has no `speech_mean`, it follows from the means.
        speech_mean = np.empty_like(packed["speech_mean"])
        speech_mean[:] = arrays.get("speech_mean", packed["speech_mean"])
        numbers = means, weights, speech_mean, packed["spread"] ** 0.5
        require(all((abs(each) < LARGEST_GAUSSIAN).all() for each in numbers), "not a number")
    return packed | {"speech_mean": speech_mean}


def _checksum(base_folder: Path) -> int:
    return zlib.crc32(b"".join(file.read_bytes() for file in model_files(base_folder)))


@contextmanager
def _arrays(folder: Path, *names: str) -> Iterator[Arrays]:
    """Read the arrays that are named, or all of them if none is."""
    with _reading(folder / ARRAYS), np.errstate(all="ignore"):
        yield read_archive((folder / ARRAYS).read_bytes(), names)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise ModelError(f"{path}: missing or damaged; run `streamrec adapt` again") from None
