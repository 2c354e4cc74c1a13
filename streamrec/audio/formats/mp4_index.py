"""The index of an MP4, read as it is needed. FFmpeg would hold 9 MB for each hour of sound."""

import itertools
import struct
from collections.abc import Iterator
from typing import NamedTuple

from streamrec.audio.formats.part import PartFile

_MAX_DESCRIPTION_BYTES = 2**16
_MAX_BOXES = 1000
_ROWS_AT_ONCE = 1024
_PARENTS = (b"moov", b"trak", b"mdia", b"minf", b"stbl")
_DESCRIPTIONS = (b"mvhd", b"tkhd", b"mdhd", b"hdlr", b"stsd")


class UnusualIndex(Exception):
    """The index is damaged, or uses a feature that this reader lacks."""


class Box(NamedTuple):
    kind: bytes
    start: int
    body: int
    end: int


class StoredPacket(NamedTuple):
    offset: int
    size: int
    ticks: int
    """The packet's time, in the track's unit."""


class Mp4Index:
    def __init__(self, file: PartFile) -> None:
        self._file, self._whole = file, Box(b"", 0, 0, file.size)
        self._moov = self._find(self._whole, b"moov")

    def description(self, box: Box | None = None, depth: int = 0) -> bytes:
        """An MP4 with the same tracks and codecs, but no samples."""
        box = box or self._moov
        if box.kind in _PARENTS[depth : depth + 1]:
            children = itertools.islice(self._children(box), _MAX_BOXES)
            body = b"".join(self.description(child, depth + 1) for child in children)
        elif box.kind in _DESCRIPTIONS and box.end - box.body <= _MAX_DESCRIPTION_BYTES:
            body = self._read(box.body, box.end - box.body)
        else:
            return b""
        return (8 + len(body)).to_bytes(4) + box.kind + body

    def packets(self, number: int) -> Iterator[StoredPacket]:
        """Yield the packets of a track. Tracks count from 0.

        Sound at a time below 0 is the encoder's priming, which must be dropped.
        """
        traks = (box for box in self._children(self._moov) if box.kind == b"trak")
        if not (trak := next(itertools.islice(traks, number, None), None)):
            raise UnusualIndex
        first, last = self._edit(trak)
        stored = self._in_tables(self._find(trak, b"mdia", b"minf", b"stbl"))
        if any(box.kind == b"mvex" for box in self._children(self._moov)):
            identity = self._after_dates(self._find(trak, b"tkhd"))
            stored, last = self._with_fragments(stored, identity), None
        # Reading the first packet now finds an unusual index before any sound has been given out.
        head = next(stored, None)
        if not head:
            raise UnusualIndex
        shown = itertools.takewhile(
            lambda packet: last is None or packet.ticks - head.ticks < last,
            itertools.chain([head], stored),
        )
        return (packet._replace(ticks=packet.ticks - head.ticks - first) for packet in shown)

    def _edit(self, trak: Box) -> tuple[int, int | None]:
        """The track's times at the start of the film, and at its own end."""
        if not any(box.kind == b"edts" for box in self._children(trak)):
            return 0, None
        box = self._find(trak, b"edts", b"elst")
        edits = list(itertools.islice(self._table(box, "Qqi" if self._version(box) else "Iii"), 3))
        film_rate = self._after_dates(self._find(self._moov, b"mvhd"))
        delay = edits.pop(0)[0] if edits and edits[0][1] == -1 else 0
        if len(edits) != 1 or not film_rate:
            raise UnusualIndex
        scale = self._after_dates(self._find(trak, b"mdia", b"mdhd")) / film_rate
        length, first, _ = edits[0]
        return first - round(delay * scale), first + round(length * scale) if length else None

    def _in_tables(self, stbl: Box) -> Iterator[StoredPacket]:
        tables = {box.kind: box for box in itertools.islice(self._children(stbl), _MAX_BOXES)}
        offsets = tables.get(b"co64") or tables.get(b"stco")
        if not offsets or not {b"stsz", b"stsc", b"stts"} <= tables.keys():
            raise UnusualIndex
        size, count = self._fields(tables[b"stsz"].body + 4, "II")
        sizes = itertools.repeat((size,), count) if size else self._table(tables[b"stsz"], "I", 8)
        steps = itertools.chain.from_iterable(
            itertools.repeat(step, count) for count, step in self._table(tables[b"stts"], "II")
        )
        runs = self._table(tables[b"stsc"], "III")
        run, per_chunk, ticks = next(runs, None), 0, 0
        chunks = self._table(offsets, "Q" if offsets.kind == b"co64" else "I")
        for chunk, (offset,) in enumerate(chunks, 1):
            while run and run[0] <= chunk:
                if run[2] != 1:  # Another codec takes over here.
                    raise UnusualIndex
                per_chunk, run = run[1], next(runs, None)
            for (size,) in itertools.islice(sizes, per_chunk):
                # QuickTime may count samples, one tick each, where others count packets.
                if (step := next(steps, 0)) == 1 and not ticks:
                    raise UnusualIndex
                yield StoredPacket(offset, size, ticks)
                offset, ticks = offset + size, ticks + step
        if next(sizes, None):
            raise UnusualIndex

    def _with_fragments(self, first: Iterator[StoredPacket], track: int) -> Iterator[StoredPacket]:
        ticks = 0
        for packet in first:
            ticks = packet.ticks
            yield packet
        extensions = self._children(self._find(self._moov, b"mvex"))
        rows = (self._fields(box.body + 4, "4I") for box in extensions if box.kind == b"trex")
        usual_step, usual_size = next((row[2:] for row in rows if row[0] == track), (0, 0))
        for moof in (box for box in self._children(self._whole) if box.kind == b"moof"):
            trafs = (box for box in self._children(moof) if box.kind == b"traf")
            for place, traf in enumerate(trafs):
                header = self._find(traf, b"tfhd")
                flags, identity = self._fields(header.body, "II")
                if identity != track:
                    continue
                if place and not flags & 0x20001:  # Its data follows another track's.
                    raise UnusualIndex
                told = self._optional(header.body + 8, flags, {1: "Q", 2: "I", 8: "I", 16: "I"})
                base = offset = told.get(1, moof.start)
                for box in self._children(traf):
                    if box.kind == b"tfdt":
                        (ticks,) = self._fields(box.body + 4, "Q" if self._version(box) else "I")
                    elif box.kind == b"trun":
                        start, samples = self._run(box)
                        offset = offset if start is None else base + start
                        for sample in samples:
                            size = sample.get(0x200, told.get(16, usual_size))
                            yield StoredPacket(offset, size, ticks)
                            offset += size
                            ticks += sample.get(0x100, told.get(8, usual_step))

    def _run(self, trun: Box) -> tuple[int | None, Iterator[dict[int, int]]]:
        """Where a run of samples starts, and the fields of each by their flags."""
        flags, count = self._fields(trun.body, "II")
        told = self._optional(trun.body + 8, flags, {1: "i", 4: "I"})
        columns = [flag for flag in (0x100, 0x200, 0x400, 0x800) if flags & flag]
        rows = self._rows(trun.body + 8 + 4 * len(told), "I" * len(columns), count)
        return told.get(1), (dict(zip(columns, row, strict=True)) for row in rows)

    def _optional(self, offset: int, flags: int, forms: dict[int, str]) -> dict[int, int]:
        present = {flag: form for flag, form in forms.items() if flags & flag}
        return dict(zip(present, self._fields(offset, "".join(present.values())), strict=True))

    def _after_dates(self, box: Box) -> int:
        """The time scale in `mvhd` and `mdhd`, and the track's id in `tkhd`."""
        return self._fields(box.body + (20 if self._version(box) else 12), "I")[0]

    def _version(self, box: Box) -> int:
        return self._read(box.body, 1)[0]

    def _table(self, box: Box, form: str, count_at: int = 4) -> Iterator[tuple[int, ...]]:
        (count,) = self._fields(box.body + count_at, "I")
        return self._rows(box.body + count_at + 4, form, count)

    def _rows(self, offset: int, form: str, count: int) -> Iterator[tuple[int, ...]]:
        row = struct.Struct(f">{form}")
        for done in range(0, count, _ROWS_AT_ONCE):
            rows = min(_ROWS_AT_ONCE, count - done)
            data = self._read(offset + done * row.size, rows * row.size)
            yield from row.iter_unpack(data) if form else [()] * rows

    def _find(self, box: Box, *path: bytes) -> Box:
        for kind in path:
            if not (found := next((b for b in self._children(box) if b.kind == kind), None)):
                raise UnusualIndex
            box = found
        return box

    def _children(self, parent: Box) -> Iterator[Box]:
        start = parent.body
        while start + 8 <= parent.end:
            header = self._read(start, 8)
            size, body = int.from_bytes(header[:4]) or parent.end - start, start + 8
            if size == 1:
                (size,), body = self._fields(body, "Q"), body + 8
            if size < 8:
                return
            yield Box(header[4:], start, body, min(start + size, parent.end))
            start += size

    def _fields(self, offset: int, form: str) -> tuple[int, ...]:
        return struct.unpack(f">{form}", self._read(offset, struct.calcsize(f">{form}")))

    def _read(self, offset: int, count: int) -> bytes:
        if len(data := self._file.read_at(offset, count)) < count:
            raise UnusualIndex
        return data
