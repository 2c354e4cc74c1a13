"""The pronunciations by which word errors are broken down into phone errors."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from streamrec.acoustic.trained.folder import DESCRIPTION_NAME, load_trained
from streamrec.config import Config
from streamrec.models import adapted, load_model
from streamrec.models.sphinx import acoustic_folder


def pronunciations(config: Config, words: Collection[str]) -> Mapping[str, Sequence[str]]:
    """Each word's first entry in the model's dictionaries. No word is guessed at.

    A model of whole words or of letters has no phones, so the English dictionary stands in.
    """
    if not _has_phones(config.model):
        if config.language != "en":
            return {}
        config = Config()
    return {word: ways[0] for word, ways in load_model(config).pronounce_known(words).items()}


def _has_phones(model: str) -> bool:
    if Path(model, DESCRIPTION_NAME).is_file():
        return load_trained(Path(model))[0].kind == "phones"
    return Path(model, adapted.MARKER).is_file() or acoustic_folder(model) is not None
