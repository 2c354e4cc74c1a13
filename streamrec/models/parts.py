"""A model's folder as training writes it: one description, and the parts that it names.

A part's name holds a checksum of its content. The description is replaced last and atomically, so
the folder always holds one whole model, even if training is killed while it saves.
"""

import io
import os
import re
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from streamrec.errors import ModelError
from streamrec.files.storage import write_whole

Description = TypeVar("Description", bound=msgspec.Struct)

_MODEL_MARKERS = ("model.json", "head.json", "mdef", "adaptation.json", "config.json")


def check_destination(folder: Path, own_parts: str) -> None:
    """Refuses, before any work is done, a place where the model could not or should not go.

    The pattern `own_parts` matches the files of a model that may be replaced.
    """
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise ModelError(f"{existing}: not a folder; give --out a folder for the model")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise ModelError(f"{existing}: not writable; give --out another folder")
    if not any(folder.glob(own_parts)) and any((folder / name).exists() for name in _MODEL_MARKERS):
        raise ModelError(f"{folder}: holds a model of another kind; give --out another folder")


def archive_bytes(arrays: Mapping[str, Any], compression: int = zipfile.ZIP_STORED) -> bytes:
    """An `.npz` archive of the arrays that are not None. Equal arrays give equal bytes."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, array in arrays.items():
            if array is not None:
                entry = zipfile.ZipInfo(f"{name}.npy")
                entry.compress_type = compression
                with archive.open(entry, "w") as member:
                    np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def write_part(folder: Path, pattern: str, data: bytes) -> str:
    """Returns the file's name, which is `pattern` with the checksum in place of its braces."""
    # A zip archive's own CRCs cancel its content out of a CRC of the whole.
    name = pattern.format(f"{zlib.adler32(data):08x}")
    write_whole(folder / name, data)
    return name


def write_description(path: Path, description: msgspec.Struct, part_names: str) -> None:
    """Then removes the files that match `part_names` and that the description does not name."""
    write_whole(path, msgspec.json.format(msgspec.json.encode(description)) + b"\n")
    for file in path.parent.iterdir():
        if re.match(part_names, file.name) and file.name not in msgspec.structs.astuple(
            description
        ):
            file.unlink()


def read_description(path: Path, kind: type[Description], newest_version: int) -> Description:
    """A fault other than a newer format is an `OSError` or one of msgspec's errors."""
    table = msgspec.json.decode(path.read_bytes(), type=dict)
    if isinstance(version := table.get("version"), int) and version > newest_version:
        raise ModelError(f"{path}: format {version} is from a newer streamrec; upgrade to use it")
    return msgspec.convert(table, kind)
