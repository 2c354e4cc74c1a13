"""Tells what kind of model a name or a folder stands for, and loads it.

A kind of model is one folder of this package and one line in `KINDS`.
"""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from streamrec.config import Config
from streamrec.errors import ConfigError, ModelError
from streamrec.files.text import read_text
from streamrec.models.model import Model

BUILT_IN = "en-us"
"""This name means the built-in model, even where a folder has the same name."""
NEURAL = "en-us-neural"
"""This name means the neural head that is in the package."""

CTRANSLATE2_WEIGHTS = "model.bin"
"""The file in which CTranslate2 stores a model. It names the architecture in its first bytes."""


@dataclass(frozen=True)
class Kind:
    """How the models of one kind are recognised, without importing any of their code."""

    module: str
    """The module whose function `load(config)` gives the model."""
    markers: tuple[str, ...]
    """Patterns of file names, any of which shows that a folder holds this kind."""
    model_type: str = ""
    """What the folder's `config.json` must say, since every model of `transformers` has one."""
    names: str = ""
    """A regular expression that is found in the names of this kind that are not folders."""
    ctranslate2_spec: str = ""
    """CTranslate2's name for the architecture, if a folder in that format can be opened too."""
    first_pass: str = ""
    """Empty if the kind scores frames for our own search, so that `load` gives a `Model`.

    Otherwise the kind is a second pass, which writes prose. This then names the model that gives
    its first guesses, and that proposes commands and wake phrases to it."""

    def claims(self, model: str) -> bool:
        folder = Path(model)
        if model in (BUILT_IN, NEURAL) or not folder.is_dir():
            return bool(self.names and re.search(self.names, model))
        if self.ctranslate2_spec and (folder / CTRANSLATE2_WEIGHTS).is_file():
            with (folder / CTRANSLATE2_WEIGHTS).open("rb") as file:
                return self.ctranslate2_spec.encode() in file.read(32)
        is_marked = any(any(folder.glob(marker)) for marker in self.markers)
        return is_marked and (not self.model_type or model_type(folder) == self.model_type)

    def load(self, config: Config) -> Any:
        return import_module(self.module).load(config)


KINDS = [
    Kind("streamrec.models.sphinx.adapted", ("adaptation.json",)),
    Kind("streamrec.models.trained.model", ("model.json",)),
    Kind("streamrec.models.neural.model", ("head.json",), names=f"^{NEURAL}$"),
    Kind(
        "streamrec.models.whisper.model",
        ("config.json",),
        "whisper",
        names=r"(?i)^(?![./~]|.*/.*/).*whisper",  # a mistyped path is not a name to download
        ctranslate2_spec="WhisperSpec",
        first_pass=BUILT_IN,
    ),
    Kind("streamrec.models.wav2vec2.model", ("config.json",), "wav2vec2", names="(?i)wav2vec2"),
    Kind("streamrec.models.sphinx.model", ("mdef", "*/mdef"), names=f"^{BUILT_IN}$"),
]


def find_kind(model: str) -> Kind:
    """The first kind that claims this name or folder."""
    for kind in KINDS:
        if kind.claims(model):
            return kind
    if not Path(model).is_dir():
        raise ConfigError(
            f"{model}: no such model; give en-us, en-us-neural, whisper, wav2vec2 or a "
            "model's folder"
        )
    if other := model_type(Path(model)):
        raise ModelError(
            f"{model}: a model of another kind ({other}); give a Whisper or wav2vec2 model"
        )
    markers = ", ".join(dict.fromkeys(kind.markers[0] for kind in KINDS))
    raise ModelError(f"{model}: holds no model: it has none of {markers}, or they are damaged")


def is_second_pass(model: str) -> bool:
    """Whether this model writes prose behind a first pass. An unknown name raises no error."""
    return any(kind.first_pass and kind.claims(model) for kind in KINDS)


def load_model(config: Config) -> Model:
    """The model that `config.model` names, which must be one that scores frames."""
    kind = find_kind(config.model)
    if kind.first_pass:
        raise ConfigError(
            f"{config.model} has no phones or letters to time; give en-us, wav2vec2 or a model "
            "that you have trained"
        )
    return kind.load(config)


def model_type(folder: Path) -> str:
    """The type that a `config.json` of `transformers` gives, or nothing if there is none."""
    path = folder / "config.json"
    found = path.is_file() and re.search(r'"model_type"\s*:\s*"([\w-]+)"', read_text(path))
    return found[1] if found else ""
