"""A trained head, and the folder that holds it. `docs/reference/neural.md` describes the format."""

import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.errors import ModelError
from streamrec.files.binary import read_archive, require
from streamrec.files.storage import locked
from streamrec.models import parts
from streamrec.models.ctc.hmms import BLANK, DELIMITER
from streamrec.models.onnx.weights import checked, in_8_bits

DESCRIPTION_NAME = "head.json"
VERSION = 1
SHIPPED_FOLDER = Path(__file__).with_name("en-us")

FRAMES_PER_STEP = 2
"""The head reads and scores this many frames in each step, which halves its cost."""
BLANK_COLUMN = 0
DELIMITER_COLUMN = 1
"""The symbols' columns follow those of the blank and the word delimiter."""

_PART_NAME = r"^(weights-[0-9a-f]{8}\.npz|dictionary-[0-9a-f]{8}\.txt|ngrams-[0-9a-f]{8}\.arpa)$"
_PartName = Annotated[str, msgspec.Meta(pattern=_PART_NAME)]
_Size = Annotated[int, msgspec.Meta(ge=16, le=8192, multiple_of=16)]
_Symbol = Annotated[str, msgspec.Meta(pattern=r"^\S{1,32}\Z")]


class HeadShape(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    inputs: _Size
    """The channels that the encoder gives for each frame."""
    width: _Size
    inner: _Size
    """The width inside each feed-forward layer."""
    layers: Annotated[int, msgspec.Meta(ge=1, le=8)] = 4
    kernel: Annotated[int, msgspec.Meta(ge=2, le=64)] = 7
    """The steps that each layer's convolution covers: the present one, and those before it."""


class HeadDescription(msgspec.Struct, frozen=True, kw_only=True):
    version: Annotated[int, msgspec.Meta(ge=1)] = VERSION
    encoder: str
    """The Whisper model whose encoder the head reads: a name on Hugging Face, or a folder."""
    encoder_checksum: str
    """A head is of no use on other weights than those that it was trained on."""
    language: str
    has_phones: bool
    """Whether the symbols are phones. Otherwise they are letters."""
    symbols: Annotated[tuple[_Symbol, ...], msgspec.Meta(min_length=1, max_length=8192)]
    shape: HeadShape
    weights: _PartName | None = None
    dictionary: _PartName | None = None
    """A head with phones and no dictionary of its own uses that of the built-in model."""
    ngrams: _PartName | None = None
    """An n-gram model of the training text, for a language that the built-in trigram lacks."""

    @property
    def columns(self) -> dict[str, int]:
        """Each symbol's column of the scores. The blank is "" and the delimiter is a space."""
        own = {symbol: column for column, symbol in enumerate(self.symbols, DELIMITER_COLUMN + 1)}
        return {"": BLANK_COLUMN, " ": DELIMITER_COLUMN, **own}

    def tensor_shapes(self) -> dict[str, tuple[int, ...]]:
        shape, outputs = self.shape, FRAMES_PER_STEP * len(self.columns)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("mean", "deviation"), (shape.inputs,))

        def add(name: str, *size: int) -> None:
            shapes.update({f"{name}.weight": size, f"{name}.bias": size[:1]})

        add("embed", shape.width, FRAMES_PER_STEP * shape.inputs)
        for layer in range(shape.layers):
            shapes[f"layers.{layer}.taps"] = shape.kernel, shape.width
            add(f"layers.{layer}.norm", shape.width)
            add(f"layers.{layer}.expand", shape.inner, shape.width)
            add(f"layers.{layer}.contract", shape.width, shape.inner)
        add("norm", shape.width)
        add("output", outputs, shape.width)
        return shapes


@dataclass(frozen=True)
class Head:
    """A head's folder. The weights are read only when they are asked for."""

    folder: Path
    description: HeadDescription

    def part(self, name: str | None) -> Path | None:
        return self.folder / name if name else None

    @property
    def weights_path(self) -> Path:
        return self.folder / (self.description.weights or "")

    def read_weights(self) -> dict[str, Floats]:
        path, weights = self.weights_path, {}
        try:
            arrays = read_archive(path.read_bytes())
            for name, shape in self.description.tensor_shapes().items():
                require(name in arrays, f"it lacks {name}")
                weights[name] = checked(arrays[name], shape, path, name)
                if (scale := arrays.get(f"{name}.scale")) is not None:
                    weights[name] = weights[name] * checked(scale, shape[:1], path, name)[:, None]
            require(weights["deviation"].min() > 1e-6, "a deviation is not positive")
        except OSError as error:
            raise ModelError(f"{path}: {error.strerror}") from None
        except ValueError as error:
            raise ModelError(f"{path}: damaged ({error}); train the head again") from None
        return weights


def load_head(folder: Path) -> Head:
    path = folder / DESCRIPTION_NAME
    try:
        found = parts.read_description(path, HeadDescription, VERSION)
        require(found.weights, "it names no weights")
        names = (*found.symbols, BLANK, DELIMITER)
        require(len(set(names)) == len(names), "a symbol is there twice, or has a reserved name")
    except OSError as error:
        raise ModelError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError, msgspec.MsgspecError) as error:
        raise ModelError(f"{path}: damaged ({error}); train the head again") from None
    return Head(folder, found)


def check_destination(folder: Path) -> None:
    parts.check_destination(folder, "weights-*.npz")


def save_head(
    folder: Path,
    description: HeadDescription,
    weights: Mapping[str, Floats],
    dictionary: str = "",
    ngrams: str = "",
) -> None:
    """The hidden matrices are stored in 8 bits. Files that are not the head's are left alone."""
    arrays: dict[str, np.ndarray] = dict(weights)
    for name, tensor in weights.items():
        if name.endswith(("embed.weight", "expand.weight", "contract.weight")):
            arrays[name], arrays[f"{name}.scale"] = in_8_bits(tensor)
    files = {
        "weights": ("weights-{}.npz", parts.archive_bytes(arrays, zipfile.ZIP_DEFLATED)),
        "dictionary": ("dictionary-{}.txt", dictionary.encode()),
        "ngrams": ("ngrams-{}.arpa", ngrams.encode()),
    }
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        names = {key: parts.write_part(folder, *file) for key, file in files.items() if file[1]}
        described = msgspec.structs.replace(description, **dict.fromkeys(files) | names)
        parts.write_description(folder / DESCRIPTION_NAME, described, _PART_NAME)
