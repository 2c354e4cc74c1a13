"""The top level of `config.toml`."""

from typing import Annotated, Any, Literal

from msgspec import Meta, field

from streamrec.config.batch import TranscribeSettings
from streamrec.config.commands import CommandSettings
from streamrec.config.desktop import TypingSettings
from streamrec.config.home import NAME_PATTERN, HubSettings, NetworkSettings, WyomingSettings
from streamrec.config.keep import KeepSettings
from streamrec.config.neural import NeuralSettings
from streamrec.config.recognition import DetectorSettings, SearchSettings
from streamrec.config.section import NAME_OR_PATH, PATH, Section
from streamrec.config.serve import ServeSettings
from streamrec.config.service import AudioSettings, HistorySettings, ServiceSettings

FORMAT_VERSION = 1


class Config(Section, frozen=True):
    """All settings. An empty string means that a setting is not used."""

    version: Annotated[int, Meta(ge=1, description="The format of this file.")] = FORMAT_VERSION
    input: Annotated[
        str,
        Meta(
            min_length=1,
            description="What the daemon hears: `mic`, `system` for what the computer plays, "
            "a device, a file, or `-`.",
            extra=NAME_OR_PATH,
        ),
    ] = "mic"
    name: Annotated[
        str,
        Meta(
            pattern=f"^({NAME_PATTERN})?\\Z",
            description="The `room` of this daemon's events; empty for the machine's name.",
        ),
    ] = ""
    endpoint: Annotated[
        str,
        Meta(
            description="Where events are published, as `ipc://PATH` or `tcp://HOST:PORT`; "
            "empty for a private socket."
        ),
    ] = ""
    model: Annotated[
        str,
        Meta(
            description="`en-us`, `en-us-neural`, `whisper`, `wav2vec2`, or a model's folder.",
            extra=NAME_OR_PATH,
        ),
    ] = "en-us"
    lm: Annotated[
        str, Meta(description="Another n-gram model, ARPA or Sphinx binary.", extra=PATH)
    ] = ""
    dictionary: Annotated[
        str, Meta(description="A file of further pronunciations.", extra=PATH)
    ] = ""
    vocabulary: Annotated[
        str,
        Meta(
            description="A file of your own names and terms for dictation, one per line.",
            extra=PATH,
        ),
    ] = ""
    boost: Annotated[
        float, Meta(ge=-10, le=10, description="How strongly your own terms are favoured.")
    ] = 0.0
    language: Annotated[
        str,
        Meta(
            description="A code, or a file of spelling rules. With Whisper, a code or `auto`.",
            extra=NAME_OR_PATH,
        ),
    ] = "en"
    preset: Annotated[
        Literal["fast", "default", "accurate"],
        Meta(description="Trades CPU against errors: `fast`, `default` or `accurate`."),
    ] = "default"
    max_delay: Annotated[
        Annotated[float, Meta(ge=0)] | None,
        Meta(
            description="The most seconds that a word may wait; `inf` for no deadline. "
            "Each model has its own default.",
            examples=["max_delay = 1.0"],
        ),
    ] = None
    alternatives: Annotated[
        int, Meta(ge=0, le=100, description="How many other readings an utterance lists.")
    ] = 4
    grammar: Annotated[
        str,
        Meta(
            description="Listen only for the sentences of this `sentences.ini` or JSGF file.",
            extra=PATH,
        ),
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
    audio: AudioSettings = AudioSettings()
    service: ServiceSettings = ServiceSettings()
    history: HistorySettings = HistorySettings()
    keep: KeepSettings = KeepSettings()
    network: NetworkSettings = NetworkSettings()
    hub: HubSettings = HubSettings()
    wyoming: WyomingSettings = WyomingSettings()
    plugins: Annotated[
        dict[str, dict[str, Any]],
        Meta(
            description="One table for each plugin to run, with its options.",
            examples=["[plugins.captions]", 'file = "~/captions.txt"'],
        ),
    ] = field(default_factory=dict)
    live: Annotated[
        bool,
        Meta(description="Have `transcribe` run Whisper as the daemon does, not the fastest way."),
    ] = False
    channel: Annotated[
        int,
        Meta(ge=0, le=64, description="The one channel to hear, counted from 1; 0 mixes them all."),
    ] = 0
    muted: Annotated[bool, Meta(description="Start the daemon with the microphone closed.")] = False
    typing: TypingSettings = TypingSettings()
    transcribe: TranscribeSettings = TranscribeSettings()
    serve: ServeSettings = ServeSettings()
