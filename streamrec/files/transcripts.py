"""Events, written out as a transcript in one of six formats.

    writer = open_writer("srt", sys.stdout, "talk.wav")
    for event in events:
        writer.write(event)
    writer.finish(duration)

Each format takes the events that it can show, in the order of the recording. An `Utterance`
follows its words, and closes their line, cue or sentence.
"""

import re
from pathlib import Path
from typing import NamedTuple, TextIO

from streamrec.events import Event, Phone, Utterance, Wake, Word, encode
from streamrec.files.marks import ends_sentence, with_late_marks
from streamrec.files.spacing import display_width, join_words, space_between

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

# The usual limits for subtitles that people can read in time.
LINE_CHARACTERS = 42
CUE_SECONDS = 6.0
CUE_PAUSE_SECONDS = 1.0
LEAST_CUE_SECONDS = 1.0
"""A cue is not cut short at the end of a sentence if it would then only flash by."""


def shown_text(event: Event) -> str:
    """What an event with a `text` says, as people write it."""
    if event.type == "intent":  # scripts match on its words as they were said
        return str(getattr(event, "text", ""))
    return getattr(event, "written", None) or getattr(event, "text", "")


class Writer:
    """Writes the transcript of one recording, and flushes each piece as soon as it is known."""

    HEADER = ""

    def __init__(self, out: TextIO) -> None:
        self._out = out
        self._unwritten = self.HEADER  # a recording that cannot be read leaves no output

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
    """`labelled` begins each line of text with `source`. `top_tier` names a TextGrid's first.

    `prose` is text as Whisper writes it: spaced as its script is, and in sentences. Other words
    are joined by spaces, and counted in characters.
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
            if self._last:  # the words before it are out, and can take no mark any more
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
    """The events as they are: stamp them first, with `events.Stamper`."""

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


class _CueWord(NamedTuple):
    text: str
    start: float
    end: float


class _SubRip(Writer):
    DECIMAL_MARK = ","

    def __init__(self, out: TextIO, prose: bool) -> None:
        super().__init__(out)
        self._prose = prose
        self._width = display_width if prose else len
        self._waiting: list[_CueWord] = []
        """Prose waits for its utterance, which has the marks that came late."""
        self._words: list[_CueWord] = []
        self._cues = 0

    def write(self, event: Event) -> None:
        if isinstance(event, Word | Wake):
            self._waiting.append(_CueWord(shown_text(event), event.start, event.end))
        elif isinstance(event, Utterance):
            marked = with_late_marks([word.text for word in self._waiting], event)
            self._waiting = [
                word._replace(text=text) for word, text in zip(self._waiting, marked, strict=True)
            ]
        if isinstance(event, Utterance | Wake):
            self._end_cues()
        elif not self._prose:
            self._place_waiting()

    def finish(self, duration: float) -> None:
        self._end_cues()
        self._put("")

    def _end_cues(self) -> None:
        self._place_waiting()
        if self._words:
            self._end_cue(len(self._words))

    def _place_waiting(self) -> None:
        for word in self._waiting:
            while self._words and not self._fits(word):
                self._end_cue(self._best_count())
            self._words.append(word)
        self._waiting = []

    def _fits(self, word: _CueWord) -> bool:
        return (
            max(map(self._width, self._balance([*self._words, word]))) <= LINE_CHARACTERS
            and word.end - self._words[0].start <= CUE_SECONDS
            and word.start - self._words[-1].end <= CUE_PAUSE_SECONDS
        )

    def _best_count(self) -> int:
        """How many words of a full cue stay in it: those up to its last sentence's end."""
        ends = (
            count
            for count, word in enumerate(self._words, 1)
            if self._prose
            and ends_sentence(word.text)
            and word.end - self._words[0].start >= LEAST_CUE_SECONDS
        )
        return max(ends, default=len(self._words))

    def _end_cue(self, count: int) -> None:
        words, self._words = self._words[:count], self._words[count:]
        self._cues += 1
        times = f"{self._clock(words[0].start)} --> {self._clock(words[-1].end)}"
        text = "\n".join(self._balance(words))
        self._put(f"{self._cues}\n{times}\n{self._escape(text)}\n\n")

    def _balance(self, words: list[_CueWord]) -> list[str]:
        """One line if the words fit, or else the two most even lines."""
        line = self._line(words)
        if self._width(line) <= LINE_CHARACTERS or len(words) == 1:
            return [line]
        splits = ([self._line(words[:n]), self._line(words[n:])] for n in range(1, len(words)))
        return min(splits, key=lambda lines: max(map(self._width, lines)))

    def _line(self, words: list[_CueWord]) -> str:
        texts = (word.text for word in words)
        return join_words(texts).rstrip() if self._prose else " ".join(texts)

    def _escape(self, text: str) -> str:
        return text.replace("-->", "→")  # SubRip has no escapes, and the arrow marks a cue

    def _clock(self, seconds: float) -> str:
        whole, millis = divmod(round(1000 * seconds), 1000)
        clock = f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"
        return f"{clock}{self.DECIMAL_MARK}{millis:03}"


class _WebVtt(_SubRip):
    DECIMAL_MARK = "."
    HEADER = "WEBVTT\n\n"

    def _escape(self, text: str) -> str:
        return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


Interval = tuple[float, float, str]


class _TextGrid(Writer):
    """Praat's long text format. Its header holds counts, so nothing is written until the end."""

    def __init__(self, out: TextIO, top_tier: str) -> None:
        super().__init__(out)
        self._top_tier = top_tier
        self._tiers: dict[str, list[Interval]] = {top_tier: [], "words": []}

    def write(self, event: Event) -> None:
        if isinstance(event, Utterance | Word | Wake | Phone):
            tier = {"utterance": self._top_tier, "phone": "phones"}.get(event.type, "words")
            self._tiers.setdefault(tier, []).append((event.start, event.end, shown_text(event)))

    def finish(self, duration: float) -> None:
        ends = (end for tier in self._tiers.values() for _, end, _ in tier)
        duration = round(max(duration, max(ends, default=0)), 6)
        lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', ""]
        lines += ["xmin = 0", f"xmax = {duration}", "tiers? <exists>"]
        lines += [f"size = {len(self._tiers)}", "item []:"]
        for number, (name, labelled) in enumerate(self._tiers.items(), 1):
            intervals = _cover(labelled, duration)
            tier = ['class = "IntervalTier"', f"name = {_quote(name)}", "xmin = 0"]
            tier += [f"xmax = {duration}", f"intervals: size = {len(intervals)}"]
            for index, (start, end, text) in enumerate(intervals, 1):
                tier += [f"intervals [{index}]:", f"    xmin = {start}", f"    xmax = {end}"]
                tier.append(f"    text = {_quote(text)}")
            lines += [f"    item [{number}]:", *(f"        {line}" for line in tier)]
        self._put("\n".join(lines) + "\n")


def _cover(labelled: list[Interval], duration: float) -> list[Interval]:
    """Praat wants intervals that tile the whole recording, with no overlap and none empty."""
    intervals: list[Interval] = []
    reached = 0.0
    for start, end, text in sorted(labelled):
        start, end = max(round(start, 6), reached), round(end, 6)
        if end > start:
            intervals += [(reached, start, "")] * (start > reached) + [(start, end, text)]
            reached = end
    return intervals + [(reached, duration, "")] * (duration > reached)


def _quote(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
