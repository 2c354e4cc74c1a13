"""Tells what kind of model a name or a folder stands for, and loads it."""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from streamrec.config import Config
from streamrec.errors import ConfigError, ModelError
from streamrec.files.text import read_text
from streamrec.models.model import Model

BUILT_IN = "en-us"
"""This name means the built-in model even where a folder has it too."""


@dataclass(frozen=True)
class Kind:
    module: str
    """It has a function `load(config) -> Model`, and is imported only when that is needed."""
    markers: tuple[str, ...]
    """Patterns of files, any of which shows that a folder holds this kind."""
    model_type: str = ""
    """What a `config.json` must say, since all models of `transformers` have one."""
    names: str = ""
    """A regular expression that is found in the names of its models that are no folder."""

    def claims(self, model: str) -> bool:
        folder = Path(model)
        if model == BUILT_IN or not folder.is_dir():
            return bool(self.names and re.search(self.names, model))
        is_marked = any(any(folder.glob(marker)) for marker in self.markers)
        return is_marked and (not self.model_type or model_type(folder) == self.model_type)


KINDS = [
    Kind("streamrec.models.sphinx.adapted", ("adaptation.json",)),
    Kind("streamrec.models.trained.model", ("model.json",)),
    Kind("streamrec.models.wav2vec2.model", ("config.json",), "wav2vec2", names="(?i)wav2vec2"),
    Kind("streamrec.models.sphinx.model", ("mdef", "*/mdef"), names=f"^{BUILT_IN}$"),
]


def load_model(config: Config) -> Model:
    """The model that `config.model` names."""
    name = config.model
    for kind in KINDS:
        if kind.claims(name):
            return import_module(kind.module).load(config)
    if not Path(name).is_dir():
        raise ConfigError(
            f"{name}: no such model; give en-us, whisper, wav2vec2 or a model's folder"
        )
    if other := model_type(Path(name)):
        raise ModelError(
            f"{name}: a model of another kind ({other}); give a Whisper or wav2vec2 model"
        )
    markers = ", ".join(kind.markers[0] for kind in KINDS)
    raise ModelError(f"{name}: holds no model: it has none of {markers}, or they are damaged")


def model_type(folder: Path) -> str:
    """As a `config.json` of `transformers` gives it; empty if there is none."""
    path = folder / "config.json"
    found = path.is_file() and re.search(r'"model_type"\s*:\s*"([\w-]+)"', read_text(path))
    return found[1] if found else ""
