"""The pronunciations by which word errors are broken down into phone errors."""

from collections.abc import Collection, Mapping, Sequence

from streamrec.config import Config
from streamrec.models.ctc.hmms import DELIMITER
from streamrec.models.registry import is_second_pass, load_model


def pronunciations(config: Config, words: Collection[str]) -> Mapping[str, Sequence[str]]:
    """Return each word's first entry in the model's dictionaries. No word is guessed.

    A model of whole words or of letters has no phones, so the English dictionary stands in.
    """
    model = None if is_second_pass(config.model) else load_model(config)
    if not (model and model.has_phones):
        if config.language != "en":
            return {}
        model = load_model(Config())
    known = model.pronounce_known(words)
    return {word: tuple(each for each in known[word][0] if each != DELIMITER) for word in known}
