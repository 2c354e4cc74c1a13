"""The top level of `config.toml`."""

from typing import Annotated, Literal

from msgspec import Meta

from streamrec.config.commands import CommandSettings
from streamrec.config.neural import NeuralSettings
from streamrec.config.recognition import DetectorSettings, SearchSettings
from streamrec.config.section import Section


class Config(Section, frozen=True):
    """All settings. An empty string means that a setting is not used."""

    model: Annotated[
        str,
        Meta(description="`en-us`, `wav2vec2`, a Sphinx folder, or one from `train` or `adapt`."),
    ] = "en-us"
    lm: Annotated[str, Meta(description="Another n-gram model, ARPA or Sphinx binary.")] = ""
    dictionary: Annotated[str, Meta(description="A file of further pronunciations.")] = ""
    vocabulary: Annotated[
        str, Meta(description="A file of your own names and terms for dictation, one per line.")
    ] = ""
    boost: Annotated[
        float, Meta(ge=-10, le=10, description="How strongly your own terms are favoured.")
    ] = 0.0
    language: Annotated[
        str, Meta(description="The spelling rules for words that the dictionary lacks.")
    ] = "en"
    preset: Annotated[
        Literal["fast", "default", "accurate"],
        Meta(description="Trades CPU against errors: `fast`, `default` or `accurate`."),
    ] = "default"
    max_delay: Annotated[
        float | None,
        Meta(description="The most seconds that a word may wait; `inf` for no deadline."),
    ] = None
    alternatives: Annotated[
        int, Meta(ge=0, le=100, description="How many other readings an utterance lists.")
    ] = 4
    grammar: Annotated[
        str, Meta(description="Listen only for the sentences of this `sentences.ini` or JSGF file.")
    ] = ""
    wake: Annotated[tuple[str, ...], Meta(description="Wake phrases, as text.")] = ()
    dictate: Annotated[bool, Meta(description="Take free speech after a wake phrase.")] = False
    sensitivity: Annotated[
        float,
        Meta(ge=0, le=1, description="Higher misses fewer commands, and accepts more other talk."),
    ] = 0.5

    detector: DetectorSettings = DetectorSettings()
    search: SearchSettings = SearchSettings()
    commands: CommandSettings = CommandSettings()
    neural: NeuralSettings = NeuralSettings()
