"""A recording's time labels, the segments that they cut out, and the pronunciations they show."""

import logging
import math
import os
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.errors import TextError
from streamrec.features.settings import FRAME_SAMPLES, SHIFT_SAMPLES, FeatureSettings
from streamrec.files.formats import waxholm
from streamrec.files.formats.labels import Label, Tiers, parse_htk, parse_textgrid
from streamrec.files.text import read_plain_text
from streamrec.language.dictionary import Dictionary, Pronunciation, dictionary_key
from streamrec.manifest import Row
from streamrec.training.corpus import FileShard, Surveyed, UsableTake, into_shards
from streamrec.training.embedded import Example
from streamrec.training.sentences import Sentence

MAX_BYTES = 4 * 2**20
SUFFIXES = (".TextGrid", ".textgrid", ".lab")
PAUSES = frozenset({"", "sil", "sp", "pau", "h#", "<sil>", "<s>", "</s>", "<p:>", "_"})
MAX_VARIANTS = 8
"""The most pronunciations of a word that are taken from labels. More slow down each pass."""

log = logging.getLogger(__name__)


LabelledSpan = tuple[int, int, Sentence]


@dataclass(frozen=True)
class TimedShard:
    """A shard whose recordings are cut at their labels. One without labels is a single segment."""

    files: FileShard
    segments: list[list[LabelledSpan]]

    def __iter__(self) -> Iterator[Example]:
        for whole, segments in zip(self.files, self.segments, strict=True):
            yield from (Example(whole.features[a:b], sentence) for a, b, sentence in segments)


def timed_shards(
    usable: Surveyed, entries: Dictionary, phones: Collection[str], features: FeatureSettings
) -> list[TimedShard]:
    """Return shards that are cut at time labels, or none if no row has labels.

    A faulty label file is reported, and the row's text is used in its place.
    """
    segments = [_segments(row, take, entries, phones) for row, take in usable]
    if not any(segments):
        return []
    log.info("%d of %d recordings have time labels", sum(map(bool, segments)), len(segments))
    takes = [take for _, take in usable]
    wholes = ([(0, take.frames, take.recording.sentence)] for take in takes)
    spans = (own or whole for own, whole in zip(segments, wholes, strict=True))
    return [TimedShard(f, [next(spans) for _ in f.takes]) for f in into_shards(takes, features)]


def find_labels(row: Row) -> Path | None:
    """Return the label file that the row names, or else one that lies beside its recording."""
    beside = (row.path.parent / (row.path.stem + suffix) for suffix in SUFFIXES)
    named = row.file("labels") or next(filter(os.path.isfile, beside), None)
    return named or waxholm.labels_beside(row.path)


def read_labels(path: Path) -> list[Label]:
    """Return the finest tier of labels that the file has."""
    return read_tiers(path).finest


def read_tiers(path: Path) -> Tiers:
    """Read a TextGrid, an HTK label file or Waxholm's labels, told apart by their content."""
    text = read_plain_text(path, max_bytes=MAX_BYTES)
    if "ooTextFile" in text[:100]:
        tiers = parse_textgrid(text, path)
    else:
        tiers = (waxholm.parse_tiers if waxholm.is_waxholm(text) else parse_htk)(text, path)
    if not tiers.finest:
        raise TextError(f"{path}: holds no labels")
    for label in (*tiers.finest, *tiers.words):
        if not 0 <= label.start <= label.end < math.inf:
            raise TextError(f'{path}: the times of "{label.text}" are impossible')
    return tiers


def labelled_dictionary(rows: Iterable[Row]) -> Dictionary:
    """Make a dictionary of each labelled word's commonest pronunciations, from its phone labels."""
    counts: defaultdict[str, Counter[Pronunciation]] = defaultdict(Counter)
    for path in filter(None, map(find_labels, rows)):
        try:
            phones, words = read_tiers(path)
        except TextError:
            continue  # It is reported later, when its times are read.
        spoken = [phone for phone in phones if phone.text.lower() not in PAUSES]
        middles = [(phone.start + phone.end) / 2 for phone in spoken]
        for word in words:
            own = spoken[bisect_left(middles, word.start) : bisect_left(middles, word.end)]
            if own and word.text.lower() not in PAUSES:
                counts[dictionary_key(word.text)][tuple(phone.text for phone in own)] += 1
    return {word: [way for way, _ in n.most_common(MAX_VARIANTS)] for word, n in counts.items()}


def _segments(
    row: Row, take: UsableTake, entries: Dictionary, phones: Collection[str]
) -> list[LabelledSpan]:
    if (path := find_labels(row)) is None:
        return []
    try:
        labels, words = read_tiers(path)
        if any(_frame(label.start) > take.frames + 10 for label in labels):
            raise TextError(f"{path}: its times run past the end of the recording")
        try:
            sentences = _sentences(labels, entries, phones, path)
        except TextError:
            if not words:
                raise
            # The phone labels are of another phone set, so the words are used.
            labels, sentences = words, _sentences(words, entries, phones, path)
    except TextError as error:
        log.warning("%s: %s; training on the text alone", row.where, error)
        return []
    spans = [(_frame(label.start), min(take.frames, _frame(label.end))) for label in labels]
    return [(a, b, sentence) for (a, b), sentence in zip(spans, sentences, strict=True) if a < b]


def _sentences(
    labels: list[Label], entries: Dictionary, phones: Collection[str], path: Path
) -> list[Sentence]:
    """Convert labels to sentences. A file has all phones or all words, as "a" could be either."""
    marks = [label.text for label in labels]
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
    """Return the first frame whose middle is not before that time."""
    return max(0, math.ceil((seconds * SAMPLE_RATE - FRAME_SAMPLES / 2) / SHIFT_SAMPLES))
