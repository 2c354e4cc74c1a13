"""Time labels, from Praat's TextGrids or HTK's label files, and the segments that they cut out."""

import logging
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from streamrec.arrays import SAMPLE_RATE
from streamrec.errors import TextError
from streamrec.features.settings import FRAME_SAMPLES, SHIFT_SAMPLES, FeatureSettings
from streamrec.files.text import read_text
from streamrec.language.dictionary import Dictionary, dictionary_key
from streamrec.manifest import Row
from streamrec.training.corpus import FileShard, Surveyed, UsableTake, into_shards
from streamrec.training.embedded import Example
from streamrec.training.sentences import Sentence

MAX_BYTES = 4 * 2**20
SUFFIXES = (".TextGrid", ".textgrid", ".lab")
PAUSES = frozenset({"", "sil", "sp", "pau", "h#", "<sil>", "<s>", "</s>", "<p:>", "_"})
HTK_TICKS_PER_SECOND = 1e7

# Both of Praat's text forms hold the same strings and numbers; the long one adds words between.
_PRAAT_VALUE = re.compile(r'"((?:[^"]|"")*)"|(?<!\S)(-?[\d.]+(?:e[-+]?\d+)?)(?!\S)|![^\n]*')

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Label:
    """Times are in seconds."""

    start: float
    end: float
    text: str


LabelledSpan = tuple[int, int, Sentence]


@dataclass(frozen=True)
class TimedShard:
    """A recording without labels is one segment."""

    files: FileShard
    segments: list[list[LabelledSpan]]

    def __iter__(self) -> Iterator[Example]:
        for whole, segments in zip(self.files, self.segments, strict=True):
            yield from (Example(whole.features[a:b], sentence) for a, b, sentence in segments)


def timed_shards(
    usable: Surveyed, entries: Dictionary, phones: Collection[str], features: FeatureSettings
) -> list[TimedShard]:
    """None at all if no row has labels. A faulty label file is reported, and its text is used."""
    segments = [_segments(row, take, entries, phones) for row, take in usable]
    if not any(segments):
        return []
    log.info("%d of %d recordings have time labels", sum(map(bool, segments)), len(segments))
    takes = [take for _, take in usable]
    wholes = ([(0, take.frames, take.recording.sentence)] for take in takes)
    spans = (own or whole for own, whole in zip(segments, wholes, strict=True))
    return [TimedShard(f, [next(spans) for _ in f.takes]) for f in into_shards(takes, features)]


def find_labels(row: Row) -> Path | None:
    """The file that the row names, or else one beside its recording."""
    beside = (row.path.with_suffix(suffix) for suffix in SUFFIXES)
    return row.file("labels") or next(filter(Path.is_file, beside), None)


def read_labels(path: Path) -> list[Label]:
    """Of a TextGrid, the tier whose name has "phon" in it, or else the one with most intervals."""
    text = read_text(path, max_bytes=MAX_BYTES)
    labels = _read_textgrid(text, path) if "ooTextFile" in text[:100] else _read_htk(text, path)
    if not labels:
        raise TextError(f"{path}: holds no labels")
    for label in labels:
        if not 0 <= label.start <= label.end < math.inf:
            raise TextError(f'{path}: the times of "{label.text}" are impossible')
    return labels


def _read_textgrid(text: str, path: Path) -> list[Label]:
    found = (match for match in _PRAAT_VALUE.finditer(text) if match.lastindex)
    values = ((match[2] or match[1]).replace('""', '"').strip() for match in found)
    tiers = []
    try:
        *_, count = [next(values) for _ in range(5)]
        for _ in range(int(count)):
            kind, name, _, _, size = [next(values) for _ in range(5)]
            width = 3 if kind == "IntervalTier" else 2
            items = [[next(values) for _ in range(width)] for _ in range(int(size))]
            if kind == "IntervalTier":
                tiers.append((name, [Label(float(a), float(b), mark) for a, b, mark in items]))
        return max(tiers, key=lambda tier: ("phon" in tier[0].lower(), len(tier[1])))[1]
    except (StopIteration, ValueError):
        raise TextError(f"{path}: not a whole TextGrid with an interval tier") from None


def _read_htk(text: str, path: Path) -> list[Label]:
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        fields = line.split()
        if fields == ["///"]:  # further transcriptions follow
            break
        if fields and fields != ["."] and not fields[0].startswith("#"):
            try:
                rows.append((float(fields[0]), float(fields[1]), "".join(fields[2:3])))
            except (ValueError, IndexError):
                raise TextError(f"{path}:{number}: expected a start, an end and a label") from None
    # Other programs write the same columns in seconds. No recording is as short as 10,000 ticks.
    ticks = HTK_TICKS_PER_SECOND if any(end > 1e4 for _, end, _ in rows) else 1
    return [Label(start / ticks, end / ticks, mark) for start, end, mark in rows]


def _segments(
    row: Row, take: UsableTake, entries: Dictionary, phones: Collection[str]
) -> list[LabelledSpan]:
    if (path := find_labels(row)) is None:
        return []
    try:
        labels = read_labels(path)
        if any(_frame(label.start) > take.frames + 10 for label in labels):
            raise TextError(f"{path}: its times run past the end of the recording")
        sentences = _sentences([label.text for label in labels], entries, phones, path)
    except TextError as error:
        log.warning("%s: %s; training on the text alone", row.where, error)
        return []
    spans = [(_frame(label.start), min(take.frames, _frame(label.end))) for label in labels]
    return [(a, b, sentence) for (a, b), sentence in zip(spans, sentences, strict=True) if a < b]


def _sentences(
    marks: list[str], entries: Dictionary, phones: Collection[str], path: Path
) -> list[Sentence]:
    """The marks of one file are all phones or all words, since "a" could be either."""
    by_case = {phone.lower(): phone for phone in phones}
    spoken = {mark for mark in marks if mark in phones or mark.lower() not in PAUSES}
    as_phones, as_words = {}, {}
    for mark in spoken:
        if phone := mark if mark in phones else by_case.get(mark.lower().rstrip("012")):
            as_phones[mark] = Sentence((((phone,),),), pauses=False)
        ways = entries.get(dictionary_key(mark), [])
        if trained := tuple(way for way in ways if all(phone in phones for phone in way)):
            as_words[mark] = Sentence((trained,), pauses=False)
    known = max(as_phones, as_words, key=len)
    if unknown := sorted(spoken - set(known)):
        raise TextError(f'{path}: "{unknown[0]}" is no phone or word of these texts')
    return [known.get(mark, Sentence(())) for mark in marks]


def _frame(seconds: float) -> int:
    """The first frame whose middle is not before that time."""
    return max(0, math.ceil((seconds * SAMPLE_RATE - FRAME_SAMPLES / 2) / SHIFT_SAMPLES))
