"""A recording in, its transcript out."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

from numpy.typing import ArrayLike

from streamrec.audio import read_blocks
from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.config import Config, with_settings
from streamrec.errors import ConfigError
from streamrec.events import Event, Utterance, Word
from streamrec.files.spacing import join_words
from streamrec.recognizer import for_recordings


@dataclass(frozen=True)
class Transcript:
    """What was said in one recording."""

    events: list[Event]
    """All but the `partial` ones, so also the intents and wake phrases."""
    duration: float

    @property
    def words(self) -> list[Word]:
        return [event for event in self.events if isinstance(event, Word)]

    @property
    def utterances(self) -> list[Utterance]:
        return [event for event in self.events if isinstance(event, Utterance)]

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)

    @property
    def written(self) -> str:
        return join_words(utterance.written for utterance in self.utterances)

    def __str__(self) -> str:
        return self.written


def transcribe(
    source: str | os.PathLike[str] | IO[bytes] | ArrayLike,
    config: Config | None = None,
    *,
    rate: int = SAMPLE_RATE,
    **settings: Any,
) -> Transcript:
    """Recognise a whole recording: a file, by name or open, or mono samples at `rate`.

    Keyword arguments are settings as in `config.toml`, and win over `config`.
    """
    config = with_settings(config or Config(), settings)
    blocks: Iterable[Any] = [source]
    if isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        if rate != SAMPLE_RATE:
            raise ConfigError("`rate` is for samples; a file tells its own")
        file = Path(source) if isinstance(source, os.PathLike) else cast("str | IO[bytes]", source)
        blocks = read_blocks(file, config.channel, track=config.transcribe.track)
    recognizer = for_recordings(config, rate)
    events = [event for block in blocks for event in recognizer.feed(block) if not event.transient]
    events += [event for event in recognizer.finish() if not event.transient]
    return Transcript(events, recognizer.position / rate)
