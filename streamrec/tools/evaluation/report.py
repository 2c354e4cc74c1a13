"""The figures of an evaluation. Their JSON is a promise: fields may be added, but never changed."""

from msgspec import Struct

FORMAT_VERSION = 1

Pair = tuple[str, str]
"""A word that was said, and the word heard for it. One is empty for a deletion or an insertion."""


class Errors(Struct):
    """Counts of errors. A rate is a share of the words said, or None if no word was said."""

    recordings: int
    words: int
    substitutions: int
    deletions: int
    insertions: int
    rate: float | None
    interval: tuple[float, float] | None
    """The 95% confidence interval of the rate."""


class WordScore(Struct):
    word: str
    said: int
    right: int
    heard_instead: str | None
    """The word that was most often heard in its place. It is empty if that is a deletion."""

    @property
    def error(self) -> float:
        return 1 - self.right / self.said


class Confusion(Struct):
    """One cell of a confusion matrix. Cells that hold 0 are left out."""

    said: str
    heard: str
    count: int


class Delay(Struct):
    """Statistics of the seconds from the end of a word to its commit."""

    mean: float
    median: float
    p95: float
    longest: float


class OtherSounds(Struct):
    """The recordings whose text is empty."""

    recordings: int
    accepted: int
    """How many of them a word was heard in."""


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
    """The score of each word, worst first."""
    word_confusions: list[Confusion]
    phone_error: float | None
    phone_confusions: list[Confusion]
    recordings: list[RecordingScore]
    skipped: list[str]
