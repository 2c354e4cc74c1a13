"""Events, written out as a transcript in one of six formats.

    writer = open_writer("srt", sys.stdout, "talk.wav")
    for event in events:
        writer.write(event)
    writer.finish(duration)

Each format takes the events that it can show, in the order of the recording. An `Utterance`
follows its words, and closes their line, cue or sentence.
"""

import heapq
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO, cast

from streamrec.events import Event, Phone, Utterance, Wake, Word, encode
from streamrec.files.formats.cues import LINE_CHARACTERS as LINE_CHARACTERS
from streamrec.files.formats.cues import CuePlanner, CueWord, SubtitleCue
from streamrec.files.marks import with_late_marks
from streamrec.files.spacing import space_between

SUFFIXES = {
    "text": ".txt",
    "jsonl": ".jsonl",
    "srt": ".srt",
    "vtt": ".vtt",
    "ctm": ".ctm",
    "textgrid": ".TextGrid",
}
FORMATS = tuple(SUFFIXES)
SINGLE_RECORDING_FORMATS = ("srt", "vtt", "textgrid")

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029]")
_SUBRIP_LOOKALIKES = str.maketrans("<>{}", "‹›｛｝")
_SPOOLED_BYTES = 2**18
_REORDERED_INTERVALS = 256


def shown_text(event: Event) -> str:
    """What an event with a `text` says, as people write it."""
    if event.type == "intent":  # Scripts match an intent's words as they were said.
        return str(getattr(event, "text", ""))
    return getattr(event, "written", None) or getattr(event, "text", "")


class Writer:
    """Writes the transcript of one recording, and flushes each piece as soon as it is known."""

    HEADER = ""

    def __init__(self, out: TextIO) -> None:
        self._out = out
        # The header waits, so that a recording that cannot be read leaves no output.
        self._unwritten = self.HEADER

    def write(self, event: Event) -> None:
        raise NotImplementedError

    def finish(self, duration: float) -> None:
        """End the transcript of a recording of `duration` seconds."""

    def _put(self, text: str) -> None:
        self._out.write(self._unwritten + text)
        self._unwritten = ""
        self._out.flush()


def open_writer(
    format: str,
    out: TextIO,
    source: str,
    *,
    labelled: bool = False,
    top_tier: str = "utterances",
    prose: bool = False,
) -> Writer:
    """Make the writer for a format.

    With `labelled`, each line of text begins with `source`. `top_tier` names the first tier of a
    TextGrid. `prose` is text as Whisper writes it: spaced as its script is, and in sentences. Other
    words are joined by spaces, and counted in characters.
    """
    match format:
        case "text":
            return _Text(out, f"{source}: " if labelled else "", prose)
        case "jsonl":
            return _JsonLines(out)
        case "srt":
            return _SubRip(out, prose)
        case "vtt":
            return _WebVtt(out, prose)
        case "ctm":
            return _Ctm(out, source)
        case "textgrid":
            return _TextGrid(out, top_tier)
    raise ValueError(f"no transcript format {format!r}")


class _Text(Writer):
    def __init__(self, out: TextIO, label: str, prose: bool) -> None:
        super().__init__(out)
        self._label, self._prose = label, prose
        self._last: str | None = None
        """The word at the end of the open line."""

    def write(self, event: Event) -> None:
        if isinstance(event, Word):
            self._put(self._before(event.written) + event.written)
            self._last = event.written
        elif isinstance(event, Wake):
            self._end_line()
            self._put(f"{self._label}{event.text}\n")
        elif isinstance(event, Utterance):
            # Earlier words have been written, so only the last can still take a mark.
            if self._last:
                self._put(with_late_marks([self._last], event)[0].removeprefix(self._last))
            self._end_line()

    def finish(self, duration: float) -> None:
        self._end_line()

    def _before(self, word: str) -> str:
        if self._last is None:
            return self._label
        return space_between(self._last, word) if self._prose else " "

    def _end_line(self) -> None:
        if self._last is not None:
            self._put("\n")
        self._last = None


class _JsonLines(Writer):
    """Writes the events as they are. Stamp them first, with `events.Stamper`."""

    def write(self, event: Event) -> None:
        self._put(encode(event).decode() + "\n")


class _Ctm(Writer):
    def __init__(self, out: TextIO, source: str) -> None:
        super().__init__(out)
        self._recording = _one_field(Path(source).stem)

    def write(self, event: Event) -> None:
        if isinstance(event, Word | Wake):
            times = f"{event.start:.2f} {event.end - event.start:.2f}"
            text = _one_field(event.text)
            self._put(f"{self._recording} 1 {times} {text} {event.confidence:.2f}\n")


def _one_field(text: str) -> str:
    return re.sub(r"\s+", "_", text)


class _SubRip(Writer):
    DECIMAL_MARK = ","

    def __init__(self, out: TextIO, prose: bool) -> None:
        super().__init__(out)
        self._prose, self._planner = prose, CuePlanner(prose)
        self._waiting: list[CueWord] = []
        """Prose waits for its utterance, which has the marks that came late."""
        self._cues = 0

    def write(self, event: Event) -> None:
        if isinstance(event, Word | Wake):
            self._waiting.append(CueWord(shown_text(event), event.start, event.end))
        elif isinstance(event, Utterance):
            marked = with_late_marks([word.text for word in self._waiting], event)
            self._waiting = [
                word._replace(text=text) for word, text in zip(self._waiting, marked, strict=True)
            ]
        if isinstance(event, Utterance | Wake):
            self._place_waiting()
            self._put_cues(self._planner.end_passage())
        elif not self._prose:
            self._place_waiting()

    def finish(self, duration: float) -> None:
        self._place_waiting()
        self._put_cues(self._planner.finish(duration))
        self._put("")

    def _place_waiting(self) -> None:
        for word in self._waiting:
            if (text := _CONTROLS.sub(" ", word.text)).strip():
                self._put_cues(self._planner.add(word._replace(text=text)))
        self._waiting = []

    def _put_cues(self, cues: Iterable[SubtitleCue]) -> None:
        for cue in cues:
            self._cues += 1
            times = f"{self._clock(cue.start)} --> {self._clock(cue.end)}"
            # A blank line would end the cue.
            text = re.sub(r"\s*\n\s*", "\n", "\n".join(cue.lines)).strip()
            self._put(f"{self._cues}\n{times}\n{self._escape(text)}\n\n")

    def _escape(self, text: str) -> str:
        """SubRip has no escapes. What a player would obey becomes something that looks the same."""
        text = re.sub(
            r"<(?! )[^<>]*>?|<[^<>]*>|[{}]",
            lambda markup: markup[0].translate(_SUBRIP_LOOKALIKES),
            text.replace("-->", "→"),
        )
        return re.sub(r"\\(?=[Nnh])|&(?=#?\w+;)", "\\g<0>\N{WORD JOINER}", text)

    def _clock(self, seconds: float) -> str:
        whole, millis = divmod(round(1000 * seconds), 1000)
        clock = f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"
        return f"{clock}{self.DECIMAL_MARK}{millis:03}"


class _WebVtt(_SubRip):
    DECIMAL_MARK = "."
    HEADER = "WEBVTT\n\n"

    def _escape(self, text: str) -> str:
        return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


class _TextGrid(Writer):
    """Praat's long text format. Its header holds counts, so nothing is written until the end."""

    def __init__(self, out: TextIO, top_tier: str) -> None:
        super().__init__(out)
        self._top_tier = top_tier
        self._tiers = {top_tier: _IntervalTier(), "words": _IntervalTier()}
        self._end = 0.0

    def write(self, event: Event) -> None:
        if isinstance(event, Utterance | Word | Wake | Phone):
            name = {"utterance": self._top_tier, "phone": "phones"}.get(event.type, "words")
            if name not in self._tiers:
                self._tiers[name] = _IntervalTier()
            self._tiers[name].add(event.start, event.end, shown_text(event))
            self._end = max(self._end, event.end)

    def finish(self, duration: float) -> None:
        duration = round(max(duration, self._end), 6)
        lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', ""]
        lines += ["xmin = 0", f"xmax = {duration}", "tiers? <exists>"]
        self._put("\n".join([*lines, f"size = {len(self._tiers)}", "item []:", ""]))
        for number, (name, tier) in enumerate(self._tiers.items(), 1):
            self._put(f"    item [{number}]:\n")
            for text in tier.finish(name, duration):
                self._put(text)


def text_spool() -> TextIO:
    """A file for text that must wait. It is in memory while short, and then nameless on disk."""
    from tempfile import SpooledTemporaryFile

    how: dict[str, Any] = {"encoding": "utf-8", "errors": "surrogateescape", "newline": ""}
    return cast(TextIO, SpooledTemporaryFile(_SPOOLED_BYTES, "w+", **how))


class _IntervalTier:
    """Praat wants intervals that tile the whole recording, with no overlap and none empty."""

    def __init__(self) -> None:
        self._spool = text_spool()
        self._latest: list[tuple[float, float, str]] = []
        self._count, self._reached = 0, 0.0

    def add(self, start: float, end: float, text: str) -> None:
        heapq.heappush(self._latest, (start, end, text))
        if len(self._latest) > _REORDERED_INTERVALS:
            self._place(*heapq.heappop(self._latest))

    def finish(self, name: str, duration: float) -> Iterator[str]:
        for interval in sorted(self._latest):
            self._place(*interval)
        self._extend(duration, "")
        yield _indented(
            *('class = "IntervalTier"', f"name = {_quote(name)}", "xmin = 0"),
            *(f"xmax = {duration}", f"intervals: size = {self._count}"),
        )
        with self._spool as spool:
            spool.seek(0)
            yield from iter(lambda: spool.read(_SPOOLED_BYTES), "")

    def _place(self, start: float, end: float, text: str) -> None:
        if round(end, 6) > round(start, 6):
            self._extend(round(start, 6), "")
            self._extend(round(end, 6), text)

    def _extend(self, end: float, text: str) -> None:
        if end > self._reached:
            self._count += 1
            fields = (f"xmin = {self._reached}", f"xmax = {end}", f"text = {_quote(text)}")
            body = (f"    {field}" for field in fields)
            self._spool.write(_indented(f"intervals [{self._count}]:", *body))
            self._reached = end


def _indented(*lines: str) -> str:
    return "".join(f"        {line}\n" for line in lines)


def _quote(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
