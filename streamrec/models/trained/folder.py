"""A model from `train`, and the folder that holds it.

`model.json` describes the model and names its other files, whose names hold a checksum of their
content. It is replaced last and atomically, so the folder always holds one whole model.
"""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import msgspec
import numpy as np

from streamrec.audio.arrays import Ints
from streamrec.errors import ModelError
from streamrec.features.settings import FeatureSettings
from streamrec.files.binary import read_archive, require
from streamrec.files.storage import locked
from streamrec.hmm.emissions import Discrete, Emissions, Mixtures
from streamrec.models import parts
from streamrec.models.trained.checks import (
    LARGEST,
    check_emissions,
    check_hmms,
    check_types,
    check_width,
    check_words,
)
from streamrec.search.hmms import HmmSet

DESCRIPTION_NAME = "model.json"
VERSION = 1
SILENCE = "<sil>"
OTHER = "<other>"
"""In a word model, the symbol for the sounds that were given as examples of no word."""

Kind = Literal["words", "phones"]
_PART_NAME = r"^(hmms-[0-9a-f]{8}\.npz|dictionary-[0-9a-f]{8}\.txt)$"
_PartName = Annotated[str, msgspec.Meta(pattern=_PART_NAME)]
_TABLES = ("context_class", "hmm_of", "units", "topology")


@dataclass(frozen=True)
class Acoustics:
    """HMMs, and the densities that their states emit."""

    hmms: HmmSet
    emissions: Emissions
    parents: Ints | None = None
    """For each unit, the less specific and earlier unit that it backs off to, or -1 for none."""

    def to_bytes(self) -> bytes:
        """An `.npz` archive. Equal models give equal bytes."""
        arrays = {
            "symbols": np.array(self.hmms.symbols),
            **{name: getattr(self.hmms, name) for name in (*_TABLES, "silence", "transitions")},
            **{each.name: getattr(self.emissions, each.name) for each in fields(self.emissions)},
            "parents": self.parents,
        }
        return parts.archive_bytes(arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read an archive from `to_bytes`. Raise `ValueError` if it is not a valid model."""
        try:
            arrays = read_archive(data)
            check_types(arrays, (*_TABLES, "silence"))
            hmms = HmmSet(
                symbols=tuple(map(str, arrays["symbols"])),
                silence=int(arrays["silence"]),
                transitions=arrays["transitions"].astype(np.float32),
                **{name: arrays[name].astype(np.int32) for name in _TABLES},
            )
            emissions: Emissions
            if "codebook" in arrays:
                table, floor = arrays["probabilities"], float(arrays["floor"])
                emissions = Discrete(table, floor, arrays["codebook"], arrays["scale"])
            else:
                names = {each.name for each in fields(Mixtures)} & arrays.keys()
                emissions = Mixtures(**{name: arrays[name] for name in names})
            check_emissions(emissions)
            check_hmms(hmms, len(emissions))
        except (KeyError, IndexError, TypeError) as error:
            raise ValueError(str(error)) from None
        return cls(hmms, emissions, arrays.get("parents"))


@dataclass(frozen=True)
class TrainedModel:
    kind: Kind
    features: FeatureSettings
    acoustics: Acoustics
    counts: dict[str, int]
    """How often each word was said in training, which gives its prior."""
    spelt: bool = False
    """Whether the symbols are letters, so that any word is pronounced as it is written."""
    provenance: dict[str, Any] = field(default_factory=dict)
    """What a later training needs to know of this one. Recognition never reads it."""


class _Description(msgspec.Struct):
    version: int
    kind: Kind
    hmms: _PartName
    dictionary: _PartName | None
    spelt: bool
    features: FeatureSettings
    counts: Annotated[
        dict[str, Annotated[int, msgspec.Meta(ge=1, le=2**53)]], msgspec.Meta(min_length=1)
    ]
    provenance: dict[str, Any]


def check_destination(folder: Path) -> None:
    """Refuse, before any work is done, a place where the model could not or should not go."""
    parts.check_destination(folder, "hmms-*.npz")


def save_trained(model: TrainedModel, folder: Path, dictionary: str | None = None) -> None:
    """Save a model, with the text of its `dictionary` if it has phones. Other files are kept."""
    check_destination(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        hmms = parts.write_part(folder, "hmms-{}.npz", model.acoustics.to_bytes())
        words = dictionary and parts.write_part(folder, "dictionary-{}.txt", dictionary.encode())
        facts = model.spelt, model.features, model.counts, model.provenance
        description = _Description(VERSION, model.kind, hmms, words, *facts)
        parts.write_description(folder / DESCRIPTION_NAME, description, _PART_NAME)


def load_trained(folder: Path) -> tuple[TrainedModel, Path | None]:
    """The model, and its dictionary if it has one."""
    path = folder / DESCRIPTION_NAME
    try:
        with locked(folder, shared=True):
            stored = _read_description(path)
            path = folder / stored.hmms
            acoustics = Acoustics.from_bytes(path.read_bytes())
        # Parameters that do not fit each other or the features fail here, not in mid-speech.
        check_width(acoustics.emissions, stored.features.width)
        require(SILENCE in acoustics.hmms.symbols, "it has no silence")
        if stored.kind == "words":
            check_words(acoustics.hmms, stored.counts)
    except OSError as error:
        raise ModelError(f"{path}: {error.strerror}") from None
    except (ValueError, IndexError, RecursionError, msgspec.MsgspecError) as error:
        raise ModelError(f"{path}: damaged ({error}); train the model again") from None
    model = TrainedModel(
        stored.kind, stored.features, acoustics, stored.counts, stored.spelt, stored.provenance
    )
    return model, folder / stored.dictionary if stored.dictionary else None


def _read_description(path: Path) -> _Description:
    description = parts.read_description(path, _Description, VERSION)
    features = description.features
    if features.mean is not None and len(features.mean) != features.static_width:
        raise ValueError("the mean does not fit the features")
    require(all(abs(each) < LARGEST for each in features.mean or ()), "the mean is far too large")
    require(not any("\n" in word for word in description.counts), "a word has a line break")
    if (description.kind == "phones") != bool(description.dictionary):
        raise ValueError("a phone model, and no other, has a dictionary")
    return description
