"""Settings of the daemon."""

from typing import Annotated

from msgspec import Meta

from streamrec.config.section import PATH, Section


class AudioSettings(Section, frozen=True):
    """The microphone."""

    rate: Annotated[
        int, Meta(ge=0, le=768_000, description="The rate to open it at; 0 for its own.")
    ] = 0
    channels: Annotated[
        int, Meta(ge=0, le=64, description="How many channels to open and mix; 0 for its own.")
    ] = 0
    max_backlog: Annotated[
        float,
        Meta(ge=1, le=120, description="Seconds that decoding may lag before sound is dropped."),
    ] = 10.0


class ServiceSettings(Section, frozen=True):
    """The daemon."""

    replay_events: Annotated[
        int,
        Meta(
            ge=0,
            le=1_000_000,
            description="How many events of each type stay in memory for late subscribers.",
        ),
    ] = 2000
    status_interval: Annotated[
        float, Meta(ge=0.05, le=5, description="Seconds between `status` events.")
    ] = 2.0
    log_words: Annotated[bool, Meta(description="Write each utterance to the log.")] = False


class HistorySettings(Section, frozen=True):
    """Events kept on disk, for `history`, `tail --since` and catching up across restarts."""

    enabled: Annotated[bool, Meta(description="Keep what is said, as text.")] = False
    days: Annotated[float, Meta(gt=0, le=36500, description="How long an event is kept.")] = 30.0
    file: Annotated[
        str,
        Meta(description="The SQLite file; empty for one under ~/.local/state.", extra=PATH),
    ] = ""
