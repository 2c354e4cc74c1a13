"""Whole models: an acoustic model with its pronunciations and its language."""

from importlib import import_module
from pathlib import Path

from streamrec.config import Config
from streamrec.errors import ConfigError, ModelError
from streamrec.models.model import Model
from streamrec.models.sphinx import SphinxModel, acoustic_folder

_MODULE_BY_MARKER = {
    "adaptation.json": "adapted",
    "model.json": "trained",
    "config.json": "wav2vec2.model",
}


def load_model(config: Config) -> Model:
    """The model that `config.model` names. A folder's files tell its kind."""
    name, folder = config.model, Path(config.model)
    if name != "en-us":
        kinds = [kind for marker, kind in _MODULE_BY_MARKER.items() if (folder / marker).is_file()]
        if not folder.is_dir() and "wav2vec2" in name.lower():
            kinds.append("wav2vec2.model")
        if kinds:
            return import_module(f"streamrec.models.{kinds[0]}").load(config)
        if not folder.is_dir():
            raise ConfigError(f"{name}: no such model; give en-us, wav2vec2 or a model's folder")
    if (sphinx := acoustic_folder(name)) is None:
        raise ModelError(f"{name}: holds no model: none of mdef, {', '.join(_MODULE_BY_MARKER)}")
    return SphinxModel(config, sphinx)
