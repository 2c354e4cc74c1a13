"""An aligned recording as a stock of phones to cut new speech from."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Doubles, Ints
from streamrec.errors import TextError
from streamrec.files.text import read_text
from streamrec.language.dictionary import Pronunciation, dictionary_key
from streamrec.tools.alignment.script import bare

MAX_BYTES = 512 * 2**20
"""The largest alignment file, which is about 60 hours of speech."""
MAX_PHONE_SECONDS = 2.0
PAUSE = -1
"""Stands for a take's neighbour where there is a pause and no phone."""


class _Line(msgspec.Struct):
    type: str
    source: str = ""
    text: str = ""
    start: float = 0.0
    end: float = 0.0
    confidence: float = 1.0


@dataclass(frozen=True)
class UnitInventory:
    """Each array has an entry for every phone that was spoken, a *take*, in the order of time."""

    source: str
    """The recording's path, as it was given to `align`."""
    symbols: dict[str, int]
    words: dict[str, list[tuple[int, Pronunciation]]]
    """For each time that a word was said, the number of its first take, and its phones."""
    symbol: Ints
    spans: np.ndarray
    """Each take's first sample, and the sample after its last."""
    before: Ints
    after: Ints
    doubt: Doubles
    """A penalty from 0 up, for how unusual the take's length is and how badly its word fitted."""


def read_inventory(path: Path) -> UnitInventory:
    """Read the output of `align --format jsonl`."""
    symbols: dict[str, int] = {}
    rows: list[tuple[int, float, float, float]] = []
    sayings: list[tuple[str, int, list[str]]] = []
    source, confidence = "", 1.0
    for line in _lines(path):
        if line.type == "word":
            sayings.append((dictionary_key(bare(line.text)), len(rows), []))
            source, confidence = line.source, line.confidence
        elif line.type == "phone" and sayings:
            sayings[-1][2].append(line.text)
            number = symbols.setdefault(line.text, len(symbols))
            rows.append((number, line.start, line.end, confidence))
    if not rows:
        raise TextError(f"{path}: holds no phones; make it with `streamrec align --format jsonl`")
    words = defaultdict(list)
    for word, first, phones in sayings:
        if phones:
            words[word].append((first, tuple(phones)))
    table = np.array(rows)
    symbol, spans = table[:, 0].astype(np.int32), (table[:, 1:3] * SAMPLE_RATE).round().astype(int)
    touches = spans[:-1, 1] == spans[1:, 0]
    before = np.r_[PAUSE, np.where(touches, symbol[:-1], PAUSE)]
    after = np.r_[np.where(touches, symbol[1:], PAUSE), PAUSE]
    length = np.log(spans[:, 1] - spans[:, 0] + 1)
    # A take that is a little longer than usual is clearer than one that is a little shorter.
    usual = np.array([np.quantile(length[symbol == each], 0.6) for each in range(len(symbols))])
    doubt = abs(length - usual[symbol]) + 1 - table[:, 3].clip(0, 1)
    return UnitInventory(source, symbols, dict(words), symbol, spans, before, after, doubt)


def _lines(path: Path) -> Iterator[_Line]:
    decoder = msgspec.json.Decoder(_Line)
    for number, text in enumerate(read_text(path, max_bytes=MAX_BYTES).split("\n"), 1):
        if not text.strip():
            continue
        try:
            line = decoder.decode(text)
        except (msgspec.DecodeError, RecursionError):
            raise TextError(
                f"{path}:{number}: not an event; give the output of `align --format jsonl`"
            ) from None
        possible = 0 <= line.start <= line.end <= line.start + MAX_PHONE_SECONDS < 1e7
        if line.type == "phone" and not possible:
            raise TextError(f"{path}:{number}: a phone cannot have these times")
        yield line
