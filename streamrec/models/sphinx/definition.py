"""The model definition (`mdef`): which senones each phone has in each context."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamrec.audio.arrays import Ints
from streamrec.files.binary import BinaryReader, reading, require

MAX_PHONES = 255
"""The same limit as in Sphinx. The table of triphones grows with the cube of this number."""
MAX_STATES = 64
_PLACES = "ibes"
"""Sphinx's letters for the places in a word: inside, beginning, end and single."""


@dataclass(frozen=True)
class Definition:
    """A table with a row for each base phone, followed by a row for each triphone."""

    phones: tuple[str, ...]
    is_filler: Ints
    """For each base phone, whether it is a silence or a noise."""
    contexts: Ints
    """For each triphone: its place in the word, its base phone, and its left and right phones."""
    senones: Ints
    """The senone of each [row, state]."""
    matrix: Ints
    """The transition matrix of each row."""

    @property
    def silence(self) -> int:
        return self.phones.index("SIL")

    @property
    def base(self) -> Ints:
        """The base phone of each row."""
        return np.concatenate((np.arange(len(self.phones), dtype=np.int32), self.contexts[:, 1]))

    def row_table(self) -> Ints:
        """The row for each [place, base, left, right], or the nearest one that exists."""
        count, silence = len(self.phones), self.silence
        exact = np.full((4, count, count, count), -1, np.int32)
        exact[tuple(self.contexts.T)] = count + np.arange(len(self.contexts))
        heard_as = np.where(self.is_filler, silence, np.arange(count))
        exact = exact[:, :, heard_as][:, :, :, heard_as]
        table = np.full_like(exact, -1)
        for place in range(4):
            left = slice(silence, silence + 1) if _PLACES[place] in "bs" else slice(None)
            right = slice(silence, silence + 1) if _PLACES[place] in "es" else slice(None)
            order = [place, 0, 1, 2, 3]
            base_phones = np.arange(count)[:, None, None]
            for candidate in (*exact[order], *exact[order][:, :, left, right], base_phones):
                table[place] = np.where(table[place] < 0, candidate, table[place])
        return table


def read_definition(path: Path) -> Definition:
    with reading(path, "a Sphinx model definition") as file:
        binary = file.data[:4] in (b"BMDF", b"FDMB")
        definition = _parse_binary(file) if binary else _parse_text(file.data.decode())
        require("SIL" in definition.phones, "it has no phone SIL")
        _check_phones(definition)
        limits = [4, *[len(definition.phones)] * 3]
        require((definition.contexts < limits).all(), "a triphone is out of range")
        require(min(definition.senones.min(), definition.matrix.min()) >= 0, "an id is negative")
        return definition


def _check_phones(definition: Definition) -> None:
    phones, rows = definition.phones, len(definition.phones) + len(definition.contexts)
    require(len(phones) <= MAX_PHONES, f"it has more than the limit of {MAX_PHONES} phones")
    require(len(set(phones)) == len(phones) == len(definition.is_filler), "a phone stands twice")
    require(all(phone.split() == [phone] for phone in phones), "a phone's name is not one word")
    require(len(definition.senones) == rows, "its counts disagree")
    speech = np.delete(definition.is_filler, definition.silence) == 0
    require(speech.any(), "all its phones are fillers")


def _parse_binary(file: BinaryReader) -> Definition:
    file.byte_order = "<" if bytes(file.take(4)) == b"BMDF" else ">"
    _version, prose_bytes = file.ints(2)
    file.take(prose_bytes)
    base_count, row_count, states, *_, tree_nodes, _silence = file.ints(10)
    require(states > 0, "phones with varying numbers of states are not supported")
    require(states <= MAX_STATES, f"a phone has more than the limit of {MAX_STATES} states")
    names_start = file.offset
    phones = tuple(file.until(b"\0").decode() for _ in range(base_count))
    file.take((names_start - file.offset) % 4 + 8 * tree_nodes)
    rows = file.array("i4,i4,4u1", row_count)
    sequences = file.array("u2", file.ints(1)[0]).reshape(-1, states)
    sequence, matrix, attributes = (rows[name].astype(np.int32) for name in ("f0", "f1", "f2"))
    senones = sequences[sequence].astype(np.int32)
    return Definition(phones, attributes[:base_count, 0], attributes[base_count:], senones, matrix)


def _parse_text(text: str) -> Definition:
    lines = [fields for line in text.splitlines() if (fields := line.split()) and line[0] != "#"]
    require(lines[0] == ["0.3"], "it does not start with the version 0.3")
    counts = {name: int(count) for count, name in lines[1:7]}
    rows, base_count = lines[7:], counts["n_base"]
    require(len(rows) == base_count + counts["n_tri"], "it ends too soon")
    ids = {row[0]: number for number, row in enumerate(rows[:base_count])}
    contexts = [[_PLACES.index(row[3]), *map(ids.__getitem__, row[:3])] for row in rows[len(ids) :]]
    return Definition(
        phones=tuple(ids),
        is_filler=np.array([row[4] == "filler" for row in rows[:base_count]], np.int32),
        contexts=np.array(contexts, np.int32).reshape(-1, 4),
        senones=np.array([row[6:-1] for row in rows], np.int32),
        matrix=np.array([row[5] for row in rows], np.int32),
    )
