"""Readers of n-gram models: ARPA text and Sphinx's binary trie."""

import math
import re
from array import array
from pathlib import Path

import numpy as np

from streamrec.audio.arrays import Floats, Ints
from streamrec.errors import ModelError
from streamrec.files.binary import BinaryReader, reading, require
from streamrec.files.text import read_text
from streamrec.language.ngram import Grams, NGramModel

MAX_ARPA_BYTES = 2**30
MAX_ORDER = 8

_LOG10_LIMIT = 99
"""ARPA files write -99 for a probability of 0."""
_TRIE_MAGIC = b"Trie Language Model"
_TRIE_NATS = np.float32(math.log(1.0001))
"""The trie's scores are logarithms to the base 1.0001, and this converts them to nats."""
_TRIE_INDEX_BITS = 16
_TRIE_MAX_NATS = 1e6
"""A score beyond this means that the file is damaged."""
_ARPA_START = re.compile(r"^[ \t]*\\data\\\s*ngram\s+1\s*=\s*\d", re.IGNORECASE | re.MULTILINE)
_ARPA_COUNT = re.compile(r"ngram\s+(\d{1,20})\s*=\s*(\d{1,20})", re.IGNORECASE)
_ARPA_SECTION = re.compile(r"\\(\d{1,20})-grams:", re.IGNORECASE)


def read_ngram(path: Path) -> NGramModel:
    """Read a model in either format, and put its words in lower case."""
    try:
        with path.open("rb") as file:
            head = file.read(len(_TRIE_MAGIC))
    except OSError as error:
        raise ModelError(f"{path}: {error.strerror}") from None
    if head.startswith(b"\x1f\x8b"):
        raise ModelError(f"{path}: this file is compressed; unpack it with gunzip")
    if head != _TRIE_MAGIC:
        return _parse_arpa(read_text(path, max_bytes=MAX_ARPA_BYTES), path)
    with reading(path, "a Sphinx binary language model") as trie:
        return _parse_trie(trie)


def _parse_arpa(text: str, path: Path) -> NGramModel:
    declared: dict[int, int] = {}
    ids: dict[str, int] = {}
    tables: list[tuple[array[int], array[float], array[float]]] = []
    data = _ARPA_START.search(text)  # Prose may come first, and may even quote the format.
    skipped = text.count("\n", 0, data.start()) if data else 0
    for number, line in enumerate(text.split("\n")[skipped:], skipped + 1):
        fields, order = line.split(), len(tables)
        if not fields:
            continue
        if section := _ARPA_SECTION.fullmatch(fields[0]):
            if int(section[1]) != order + 1 or order == MAX_ORDER:
                raise ModelError(f"{path}:{number}: orders must run 1, 2, … up to {MAX_ORDER}")
            tables.append((array("i"), array("f"), array("f")))
        elif not tables:
            if count := _ARPA_COUNT.match(line.strip()):
                declared[int(count[1])] = int(count[2])
        elif fields[0].lower() == "\\end\\":
            break
        else:
            try:
                require(order < len(fields) <= order + 2, "")
                score, backoff = float(fields[0]), float((*fields, "0")[order + 1])
                require(score <= 0 and backoff <= _LOG10_LIMIT, "")
                if order == 1:
                    require(ids.setdefault(fields[1], len(ids)) == len(tables[0][1]), "")
                tables[-1][0].extend([ids[word] for word in fields[1 : order + 1]])
            except KeyError as word:
                raise ModelError(f"{path}:{number}: {word} is not among the 1-grams") from None
            except ValueError:
                expected = f"a log probability, a new {order}-gram and an optional back-off"
                raise ModelError(f"{path}:{number}: expected {expected}") from None
            tables[-1][1].append(score)
            tables[-1][2].append(backoff)
    if not ids:
        raise ModelError(f"{path}: not an n-gram model; ARPA files have a \\1-grams: section")
    found = {order: len(table[1]) for order, table in enumerate(tables, 1)}
    for order, count_declared in declared.items():
        if found.get(order, 0) < count_declared:
            shortfall = f"{found.get(order, 0)} of its {count_declared} {order}-grams"
            raise ModelError(f"{path}: cut short: it holds {shortfall}; copy it again")
    orders = [
        Grams(np.array(words, np.int32).reshape(-1, order), _to_nats(scores), _to_nats(backoffs))
        for order, (words, scores, backoffs) in enumerate(tables, 1)
    ]
    return NGramModel([word.lower() for word in ids], orders)


def _to_nats(log10: "array[float]") -> Floats:
    return np.array(log10, np.float32).clip(-_LOG10_LIMIT) * np.float32(math.log(10))


def _parse_trie(file: BinaryReader) -> NGramModel:
    """Parse Sphinx's trie. It is keyed backwards: a record's children hold the preceding word."""
    file.take(len(_TRIE_MAGIC))
    counts = file.ints(file.take(1)[0])
    require(1 <= len(counts) <= MAX_ORDER and min(counts) >= 0, "its header is wrong")
    file.take(4 * (len(counts) > 1))
    tables = range(2 * len(counts) - 3)
    values = [file.array("f4", 2**_TRIE_INDEX_BITS) * _TRIE_NATS for _ in tables]
    unigrams = file.array("f4,f4,i4", counts[0] + 1)
    ids = np.arange(counts[0], dtype=np.int32)[:, None]
    orders = [Grams(ids, unigrams["f0"][:-1] * _TRIE_NATS, unigrams["f1"][:-1] * _TRIE_NATS)]
    first_child, word_bits = unigrams["f2"], counts[0].bit_length()
    for n, count in enumerate(counts[1:], 1):
        used = int(first_child[-1])  # The header may overstate the count.
        require(first_child[0] == 0 and used <= count, "its n-grams are out of range")
        children = np.subtract(first_child[1:], first_child[:-1], dtype=np.int64)
        require((children >= 0).all(), "its n-grams are out of order")
        if n + 1 < len(counts):
            widths = word_bits, _TRIE_INDEX_BITS, _TRIE_INDEX_BITS, counts[n + 1].bit_length()
            word, backoff_index, index, first_child = _unpack(file, count + 1, widths)
            backoff, first_child = values[2 * n - 1][backoff_index[:used]], first_child[: used + 1]
        else:
            word, index = _unpack(file, count + 1, (word_bits, _TRIE_INDEX_BITS))
            backoff = np.zeros(used, np.float32)
        require((word[:used] < counts[0]).all(), "a word is out of range")
        words = np.column_stack((word[:used], orders[-1].words.repeat(children, axis=0)))
        orders.append(Grams(words, values[2 * n - 2][index[:used]], backoff))
    names = bytes(file.take(file.ints(1)[0])).decode().lower().split("\0")[:-1]
    require(0 < len(names) == counts[0], "its list of words is incomplete")
    require(not any("\n" in name for name in names), "a word has a line break")
    for scores in (each for grams in orders for each in (grams.score, grams.backoff)):
        require((abs(scores) < _TRIE_MAX_NATS).all(), "a score is not a number, or far too large")
    return NGramModel(names, orders)


def _unpack(file: BinaryReader, count: int, widths: tuple[int, ...]) -> list[Ints]:
    """Unpack the fields of `count` bit-packed records, least significant bit first."""
    data = file.take((count * sum(widths) + 7) // 8 + 8)
    at_each_byte = np.ndarray(len(data) - 7, "<u8", data, strides=1)
    bit = np.arange(count, dtype=np.uint64) * np.uint64(sum(widths))
    fields = []
    for width in widths:
        fields.append((at_each_byte[bit >> 3] >> (bit & 7) & (2**width - 1)).astype(np.int32))
        bit += np.uint64(width)
    return fields
