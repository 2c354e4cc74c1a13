"""The US English files that come with `pocketsphinx`. Several kinds of model use them."""

from importlib.util import find_spec
from pathlib import Path

from streamrec.errors import ModelError


def builtin_folder() -> Path:
    """The folder in which `pocketsphinx` keeps US English. The package is never imported."""
    spec = find_spec("pocketsphinx")
    if spec is None or not spec.submodule_search_locations:
        raise ModelError("the built-in model is missing; run: pip install pocketsphinx==5.1.1")
    return Path(spec.submodule_search_locations[0], "model", "en-us")


def english_dictionary() -> Path:
    return builtin_folder() / "cmudict-en-us.dict"


def english_trigram() -> Path:
    return builtin_folder() / "en-us.lm.bin"
