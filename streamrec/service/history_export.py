"""Picks what was said out of the history, and writes it as a list, a table or subtitles."""

import csv
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple, TextIO

from msgspec.structs import replace

from streamrec.events import Event, Intent, Utterance, Wake, Word, encode
from streamrec.files.formats.transcripts import open_writer, shown_text
from streamrec.files.spacing import join_words, visible

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class HistoryEntry(NamedTuple):
    """Something that was said, with its words if it is an utterance."""

    event: Utterance | Wake | Intent
    words: list[Word]

    @property
    def began(self) -> float:
        """The Unix time at which the speech began."""
        return self.event.time - max(0, self.event.at - self.event.start)


def export(events: Iterable[Event], search: str, format: str, out: TextIO) -> int:
    """Write what contains `search`, and return how many entries or events were written."""
    if format == "jsonl":
        lines = (encode(event).decode() for event in events if _matches(event, search))
        return sum(bool(out.write(f"{line}\n")) for line in lines)
    entries = (entry for entry in _entries(events) if _matches(entry.event, search))
    if format == "csv":
        return _write_table(entries, out)
    if format == "text":
        return sum(bool(out.write(f"{visible(_line(entry))}\n")) for entry in entries)
    return _write_subtitles(entries, format, out)


def _matches(event: Event, search: str) -> bool:
    wanted = " ".join(search.casefold().split())
    texts = getattr(event, "text", ""), shown_text(event), getattr(event, "name", "")
    return any(wanted in text.casefold() for text in texts)


def _entries(events: Iterable[Event]) -> Iterator[HistoryEntry]:
    """Group events into entries. Words that a crash left without an utterance are given one."""
    open_words: dict[str, list[Word]] = {}
    for event in events:
        words = open_words.setdefault(event.room, [])
        if words and words[0].run != event.run:
            yield _unfinished(words)
            words = open_words[event.room] = []
        if isinstance(event, Word):
            words.append(event)
        elif isinstance(event, Utterance):
            open_words[event.room] = []
            if event.text:
                yield HistoryEntry(event, words)
        elif isinstance(event, Wake | Intent):
            yield HistoryEntry(event, [])
    yield from map(_unfinished, filter(None, open_words.values()))


def _unfinished(words: list[Word]) -> HistoryEntry:
    last = words[-1]
    utterance = Utterance(
        **{name: getattr(last, name) for name in Event.__struct_fields__},
        text=" ".join(word.text for word in words),
        written=join_words(word.written for word in words),
        start=words[0].start,
        end=last.end,
        confidence=min(word.confidence for word in words),
    )
    return HistoryEntry(utterance, words)


def _line(entry: HistoryEntry) -> str:
    event, text = entry.event, shown_text(entry.event)
    if isinstance(event, Intent):
        text = f"→ {event.name}: {text}"
    room = f"{event.room}: " if event.room else ""
    return f"{datetime.fromtimestamp(entry.began):%Y-%m-%d %H:%M:%S}  {room}{text}"


def _write_table(entries: Iterable[HistoryEntry], out: TextIO) -> int:
    table, count = csv.writer(out), 0
    table.writerow(["time", "room", "type", "seconds", "confidence", "text"])
    for entry in entries:
        event, count = entry.event, count + 1
        time = datetime.fromtimestamp(entry.began).astimezone().isoformat(timespec="seconds")
        # A spreadsheet would run a cell that starts like a formula.
        room, text = (
            "'" * cell.startswith(_FORMULA_STARTS) + visible(cell)
            for cell in (event.room, shown_text(event))
        )
        seconds = f"{event.end - event.start:.2f}"
        table.writerow([time, room, event.type, seconds, event.confidence, text])
    return count


def _write_subtitles(entries: Iterable[HistoryEntry], format: str, out: TextIO) -> int:
    """Write subtitles, timed from the first entry, and return how many entries were written.

    The times come from the wall clock, because each run counts stream time from its own start.
    """
    writer, origin, count = open_writer(format, out, "history", prose=True), None, 0
    for entry in entries:
        event = entry.event
        if isinstance(event, Intent):  # Its words also come as an utterance.
            continue
        origin, count = entry.began if origin is None else origin, count + 1
        shift = max(0, entry.began - origin) - event.start
        words = [word for word in entry.words if word.start >= event.start]
        if isinstance(event, Utterance) and " ".join(w.text for w in words) != event.text:
            # Its first words lie before the period that was asked for, so it is written as one.
            words = [
                Word(
                    text=event.text,
                    written=event.written,
                    start=event.start,
                    end=event.end,
                    confidence=1,
                )
            ]
        for each in (*words, event):
            writer.write(replace(each, start=each.start + shift, end=each.end + shift))
    writer.finish(0)
    return count
