"""The figures of an evaluation. As JSON they are a promise: fields are added, never changed."""

from msgspec import Struct

FORMAT_VERSION = 1

Pair = tuple[str, str]
"""What was said and what was heard for it; one side is empty for a deletion or an insertion."""


class Errors(Struct):
    """Rates are shares of the words said, and None where no word was said."""

    recordings: int
    words: int
    substitutions: int
    deletions: int
    insertions: int
    rate: float | None
    interval: tuple[float, float] | None
    """With 95% confidence."""


class WordScore(Struct):
    word: str
    said: int
    right: int
    heard_instead: str | None
    """Its most frequent error; empty if that is a deletion."""

    @property
    def error(self) -> float:
        return 1 - self.right / self.said


class Confusion(Struct):
    """One cell of a confusion matrix. Cells that hold 0 are left out."""

    said: str
    heard: str
    count: int


class Delay(Struct):
    """Seconds from the end of a word to its commit."""

    mean: float
    median: float
    p95: float
    longest: float


class OtherSounds(Struct):
    """The recordings whose text is empty."""

    recordings: int
    accepted: int
    """Those in which a word was heard."""


class RecordingScore(Struct):
    path: str
    speaker: str
    fold: str
    seconds: float
    alignment: list[Pair]
    delays: list[float]

    @property
    def errors(self) -> int:
        return sum(said != heard for said, heard in self.alignment)


class Report(Struct, kw_only=True):
    version: int = FORMAT_VERSION
    manifest: str
    model: str
    word_error: Errors
    worst_word: WordScore | None
    top_n: list[float]
    """The share of recordings whose whole text is among the best 1, 2, … readings."""
    other_sounds: OtherSounds
    delay: Delay | None
    audio_seconds: float
    cpu_seconds: float
    speakers: dict[str, Errors]
    folds: dict[str, Errors]
    words: list[WordScore]
    """Worst first."""
    word_confusions: list[Confusion]
    phone_error: float | None
    phone_confusions: list[Confusion]
    recordings: list[RecordingScore]
    skipped: list[str]
