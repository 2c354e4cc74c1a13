"""The label files of the Waxholm corpus: `NAME.smp.mix`, beside each recording `NAME.smp`.

    TEXT:
    en b}t .
    FR   3200   #'E   >pm #'E   >w en   0.200 sec

Each `FR` line starts a phone: its sample, the phone as spoken, the dictionary's, and the word.
"""

import os
import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from streamrec.errors import TextError
from streamrec.files.formats.labels import Label, Tiers
from streamrec.files.text import read_plain_text

SUFFIX = ".mix"
MAX_BYTES = 2**20
SAMPLE_RATE = 16_000

_SWEDISH = str.maketrans("{}|[]\\", "äåöÄÅÖ")
_STRESS_AND_BOUNDS = re.compile("[#$'\"`+]")
_SENTENCE = re.compile(r"^TEXT:\s*(?!PHONEME:)(\S.*)", re.MULTILINE)
_FRAME = re.compile(r"FR\s+(\d{1,10})(?!\S)(?:\s+(?!>|[\d.]+\s+sec)(\S+))?")
_DICTIONARY_PHONE = re.compile(r">pm\.? *(?!>)(\S+)")
_WORD = re.compile(r">w\.? *(?![\d.]+\s+sec)(\S+)")
_NOISE = re.compile(r"X\w+X")
_RELEASE = re.compile("2?[bdgkpt]")
_PAUSE = "p:"
_ENDS = ("OK", "PROBLEMS")


class _Frame(NamedTuple):
    seconds: float
    phone: str
    word: str | None
    """The word that starts here. It is None within a word, and empty if the word is not named."""


def is_waxholm(text: str) -> bool:
    return bool(re.search(r"^FR\s+\d", text, re.MULTILINE))


def labels_beside(recording: Path) -> Path | None:
    paths = (Path(f"{recording}{suffix}") for suffix in (SUFFIX, SUFFIX.upper()))
    return next(filter(os.path.isfile, paths), None)  # This never raises, however long the name is.


def read_sentence(path: Path) -> str:
    """The words that are said, without noises and marks."""
    text = read_plain_text(path, max_bytes=MAX_BYTES)
    if sentence := _SENTENCE.search(text):
        words = sentence[1].translate(_SWEDISH).split()
    elif is_waxholm(text):
        words = [frame.word or "" for frame in _frames(text, path)]
    else:
        raise TextError(f"{path}: not Waxholm labels, since it has neither TEXT: nor FR lines")
    return " ".join(filter(_is_word, words))


def parse_tiers(text: str, path: Path) -> Tiers:
    """The phones and the words. A pause or a noise has an empty text.

    A stop and its release become one phone. Stress marks and labels of no length are dropped.
    """
    phones: list[Label] = []
    words: list[Label] = []
    word, is_silent = "", True
    for frame, following in pairwise([_Frame(0, "", "."), *_frames(text, path)]):
        start, end = frame.seconds, following.seconds
        if frame.word is not None:
            word, is_silent = frame.word, bool(frame.word) and not _is_word(frame.word)
        phone = _STRESS_AND_BOUNDS.sub("", frame.phone)
        goes_on = not frame.phone and frame.word is None
        if _RELEASE.fullmatch(phone):
            phone = phone.upper()
            goes_on = bool(phones) and phones[-1].text == phone
        if is_silent or phone == _PAUSE or not any(map(str.isalpha, phone)):
            phone = ""
        _add(phones, Label(start, end, phone), goes_on)
        if word:
            _add(words, Label(start, end, "" if is_silent else word), frame.word is None)
    return Tiers(*([each for each in tier if each.start < each.end] for tier in (phones, words)))


def _add(tier: list[Label], label: Label, goes_on: bool) -> None:
    if goes_on and tier:
        label = Label(tier[-1].start, label.end, tier.pop().text)
    tier.append(label)


def _frames(text: str, path: Path) -> list[_Frame]:
    frames: list[_Frame] = []
    for number, line in enumerate(text.translate(_SWEDISH).split("\n"), 1):
        if line.split()[:1] != ["FR"]:
            continue
        if not (found := _FRAME.match(line.strip())):
            raise TextError(f"{path}:{number}: expected the number of a sample after FR")
        seconds = int(found[1]) / SAMPLE_RATE
        if frames and seconds < frames[-1].seconds:
            raise TextError(f"{path}:{number}: this phone starts before the one above it")
        listed, word = _DICTIONARY_PHONE.search(line), _WORD.search(line)
        phone = found[2] or (listed[1] if listed else "")
        frames.append(_Frame(seconds, phone, word[1] if word else "" if "#" in phone else None))
        if phone in _ENDS:
            break
    return frames


def _is_word(token: str) -> bool:
    return any(map(str.isalnum, token)) and not _NOISE.fullmatch(token)
