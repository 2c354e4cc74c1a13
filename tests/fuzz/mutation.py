"""Damage that knows a little of formats: their words, JSON's values and NumPy's archives.

Flipped bytes alone seldom get past a JSON parser or a zip file's checksums.
"""

import contextlib
import io
import json
import math
import re
import struct
import zipfile

import numpy as np

MAX_BYTES = 2**16
NUMBERS = [0, 1, -1, 2, 3, 64, 65, 255, 2**15, 2**16, 2**31 - 1, -(2**31), 2**63, 10**30]
FLOATS = [
    0.0,
    -1.0,
    0.5,
    1e-45,
    1e-30,
    1e6,
    1e18,
    3e38,
    -3e38,
    1e308,
    math.inf,
    -math.inf,
    math.nan,
]
TEXTS = ["", " ", "\n", "\0", "a" * 300, "9" * 5000, "\ud800", "²", "٣", "İ", "\u0301", "../x", "~"]
VALUES = [*NUMBERS, *FLOATS, *TEXTS, 10**400, None, True, [], {}, [[]], [None], [1, "a"], {"": {}}]
WORDS = [str(each).encode(errors="surrogatepass") for each in (*NUMBERS, *FLOATS, *TEXTS)]
WORDS += [b"\t", b"\r", b"\xff", b"[" * 2000, "\u2028".encode(), b"\x1f"]
FIELDS = [
    *(struct.pack(f"{order}I", number % 2**32) for number in NUMBERS for order in "<>"),
    *(struct.pack("<f", number) for number in FLOATS if number != 1e308),
]
TYPES = ["i1", "u8", "f2", "f8", ">f4", "c8", "?", "U3", "S2", "V4", "M8[s]", "i4,i4"]


def mutate(data, words, random):
    """A damaged copy of an input. The first byte, which chooses the file, stays."""
    content = data[1:]
    for _ in range(random.choice([1, 1, 1, 2, 3])):
        content = _within_structure(content, words, random) or _edit(content, words, random)
    return (data[:1] + content)[:MAX_BYTES]


def _within_structure(content, words, random):
    if content.startswith(b"PK") and random.random() < 0.8:
        return _damage_archive(content, random)
    lines = content.split(b"\n")
    number = random.randrange(len(lines))
    if lines[number].startswith(b"{") and random.random() < 0.7:
        with contextlib.suppress(ValueError, RecursionError):
            value = _damage_value(json.loads(lines[number]), words, random)
            return b"\n".join([*lines[:number], json.dumps(value).encode(), *lines[number + 1 :]])
    return None


def _edit(content, words, random):
    start = random.randint(0, len(content))
    end, word = start + random.choice([1, 2, 4, 16, 64]), _word(words, random)
    match random.randrange(8):
        case 0 | 1:
            return content[:start] + word + content[start:]
        case 2 | 3 if token := re.compile(rb"[\w.]+").search(content, start):
            return content[: token.start()] + word + content[token.end() :]
        case 4:
            return content[:start] + (content[end:] if random.random() < 0.8 else b"")
        case 5:
            place = random.randint(0, len(content))
            return content[:place] + content[start:end] + content[place:]
        case 6:
            return content[:start] + random.randbytes(1) + content[start + 1 :]
    start = random.choice([start, start % 64]) // 4 * 4
    return content[:start] + random.choice(FIELDS) + content[start + 4 :]


def _word(words, random):
    return random.choice(words if words and random.random() < 0.7 else WORDS)


def _damage_value(value, words, random):
    word = _word(words, random).decode(errors="replace")
    if isinstance(value, dict | list) and value and random.random() < 0.9:
        key = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
        match random.randrange(10):
            case 0:
                del value[key]
            case 1 if isinstance(value, dict):
                value[word] = random.choice([value[key], *VALUES])
            case 1:
                value.append(value[key])
            case _:
                value[key] = _damage_value(value[key], words, random)
        return value
    if isinstance(value, str) and random.random() < 0.6:
        return random.choice([word, value + word, f"{value} {word}"])
    if isinstance(value, int | float) and random.random() < 0.6:
        return random.choice([*NUMBERS, *FLOATS])
    return json.loads(json.dumps(random.choice(VALUES)))


def _damage_archive(content, random):
    """With its checksums made right again."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        name = random.choice(list(members))
        if random.random() < 0.15:
            members[name] = _edit(members[name][:128], [], random) + members[name][128:]
        else:
            with np.errstate(all="ignore"):
                array = _damage_array(np.load(io.BytesIO(members[name])), random)
            np.save(file := io.BytesIO(), array)
            members[name] = file.getvalue()
    except Exception:  # it is too damaged already
        return None
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member)
    return file.getvalue()


def _damage_array(array, random):
    axis = random.randrange(max(array.ndim, 1))
    value = np.array(random.choice(FLOATS if array.dtype.kind == "f" else NUMBERS[:-2]))
    match random.randrange(9):
        case 0:
            return np.zeros(array.shape, random.choice(TYPES))
        case 1:
            return random.choice([array[None], array.ravel(), array.T, array.ravel()[0]])
        case 2:
            return array.take(range(random.choice([0, 1, array.shape[axis] - 1])), axis)
        case 3:
            return np.concatenate([array, array], axis)
        case 4:
            return np.full_like(array, value.astype(array.dtype))
        case 5:
            value = array.flat[random.randrange(array.size)]
    array.flat[random.randrange(array.size)] = np.array(value).astype(array.dtype)
    return array
