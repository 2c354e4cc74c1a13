"""A toy language whose phones are chords, so that its recordings have known boundaries."""

import numpy as np
from sayings import saved

from streamrec.manifest import Row

HZ = {"a": (700, 1200), "i": (280, 2300), "u": (300, 800), "s": (4500, 6000), "r": (450, 1600)}
WORDS = ["sa", "sir", "ura", "is", "rasu", "a"]
DICTIONARY = "".join(f"{word} {' '.join(word)}\n" for word in WORDS)


def spoken(words, random):
    """The samples, and (start, end, phone) in seconds. A pause is the phone ""."""
    phones = ["", *(p for word in words for p in [*word, ""][: len(word) + random.integers(2)]), ""]
    parts, labels, start = [], [], 0
    for phone in phones:
        t = np.arange(random.integers(1100, 2200) * (1 if phone else 2)) / 16000
        tones = [
            np.sin(2 * np.pi * hz * random.uniform(0.97, 1.03) * t) for hz in HZ.get(phone, ())
        ]
        parts.append(0.1 * sum(tones) + random.normal(0, 0.002, len(t)))
        labels.append((start / 16000, (start := start + len(t)) / 16000, phone))
    return np.concatenate(parts).astype(np.float32), labels


def corpus(folder, count):
    """Rows, the labels of each, and the dictionary."""
    random, rows, labels = np.random.default_rng(0), [], []
    for number in range(count):
        words = random.permutation(WORDS)[:4]
        samples, times = spoken(words, random)
        rows.append(Row(saved(folder / f"{number}.wav", samples), " ".join(words)))
        labels.append(times)
    (folder / "words.dic").write_text(DICTIONARY)
    return rows, labels, folder / "words.dic"
