"""The live transcript on a terminal."""

import io
import re
import sys
import time
from collections import deque
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from typing import Self

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from streamrec import events
from streamrec.files.marks import with_late_marks
from streamrec.files.spacing import after_word, display_width, join_words, space_between, visible

_CLOCK = "%H:%M:%S"
_INDENT = len("00:00:00  ")
_METER_CELLS = 10
_METER_FLOOR_DB = -70.0
"""The level at which the meter is empty."""
_STALE_SECONDS = 12.0
"""A daemon that is silent for this long is gone. It is over twice the longest status interval."""
_ROOM_WORDS = 20
"""How many of each room's latest words are shown on a hub."""
_WAITING_LOG_LINES = 1000
"""How many log lines are kept while the terminal is stalled."""
_STATES = {
    "listening": ("● listening", "green"),
    "starting": ("◌ starting", "yellow"),
    "muted": ("○ muted", "yellow"),
    "no_audio": ("✕ no audio", "red"),
}


class _LogLines(io.StringIO):
    """Collects what any thread prints, for the view to place. It never waits for the terminal."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: deque[str] = deque(maxlen=_WAITING_LOG_LINES)

    def write(self, text: str) -> int:
        self.lines.extend(line for line in text.splitlines() if line.strip())
        return len(text)


class TranscriptView:
    """Finished lines scroll by, with the log among them.

    The line in progress, any failed plugins and the status are redrawn under them.
    """

    def __init__(self, endpoint: str) -> None:
        self._endpoint = endpoint
        self._console = Console(file=sys.stdout, highlight=False)
        self._live = Live(
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._log, self._redirections = _LogLines(), ExitStack()
        self._label = ""  # It holds the time until the utterance's first line is finished.
        self._words: list[str] = []
        self._partial = ""
        self._in_utterance = self._in_speech = False
        self._status: events.Status | None = None
        self._day = time.strftime("%Y-%m-%d")
        self._speaking: dict[str, tuple[list[str], str]] = {}
        """On a hub, the words and the tentative end of each room that has an open utterance."""
        self._room = ""
        self._drawn: tuple[list[Text], int] | None = None

    def __enter__(self) -> Self:
        self._redirections.enter_context(redirect_stdout(self._log))
        if sys.stderr.isatty():
            self._redirections.enter_context(redirect_stderr(self._log))
        self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._redirections.close()
        self._end_utterance()
        self._print_log()
        self._live.update("")
        self._live.stop()

    def show(self, event: events.Event) -> None:
        match event:
            case events.Word():
                self._add_word(event)
            case events.Partial():
                self._partial = visible(event.written)
            case events.Utterance():
                self._words = list(map(visible, with_late_marks(self._words, event)))
                self._end_utterance()
            case events.Rejected() | events.Almost():
                self._note(event, f"✕ {refusal(event)}", "dim")
            case events.Asleep():
                self._note(event, f"◇ asleep ({event.reason})", "dim")
            case events.SpeechStart() | events.SpeechEnd():
                self._in_speech = isinstance(event, events.SpeechStart)
            case events.Wake():
                self._note(event, f"◆ {event.text}", "cyan")
            case events.Intent():
                slots = "".join(f" {name}={value!r}" for name, value in event.slots.items())
                self._note(event, f"→ {event.name}{slots}", "cyan")
            case events.Gap():
                lost = f"{event.end - event.start:.1f} s not heard ({event.reason})"
                self._note(event, f"… {lost}", "yellow")
            case events.Status():
                if event.state != "listening" or (self._status and self._status.run != event.run):
                    self._end_utterance()
                    self._in_speech = False
                self._status = event

    def show_among_rooms(self, event: events.Event) -> None:
        """Like `show`, but each room has its own line in progress, under its name."""
        self._room = f"{event.room}: "
        words, partial = self._speaking.pop(event.room, ([], ""))
        match event:
            case events.Word():
                words = [*words[-_ROOM_WORDS:], event.written]
                partial = after_word(partial, event.written)
            case events.Partial():
                partial = event.written
            case events.Utterance():
                words, partial = [], ""
                if event.text:
                    self._note(event, event.written, "")
            case events.Rejected() | events.Almost() | events.Asleep():
                words, partial = [], ""
                self.show(event)
            case events.Status() if event.rooms is None:
                if event.state != "listening":
                    words, partial = [], ""
            case events.Wake() | events.Intent() | events.Gap() | events.Status():
                self.show(event)
        if words or partial:
            self._speaking[event.room] = words, partial

    def draw(self) -> None:
        self._print_log()
        lines = [*self._line_in_progress(), *self._rooms_in_progress()]
        lines += [*self._failure_lines(), self._status_line()]
        if (lines, self._console.width) != self._drawn:
            self._drawn = lines, self._console.width
            self._live.update(Group(*lines), refresh=True)

    def _add_word(self, word: events.Word) -> None:
        text = visible(word.written)
        if not self._in_utterance:
            self._label, self._in_utterance = self._clock(word.time), True
        if display_width(join_words([*self._words, text])) > self._width:
            self._end_line()
        self._words.append(text)
        rest = after_word(self._partial, text)
        self._partial = rest if join_words([text, rest]) == self._partial else ""

    def _end_line(self) -> None:
        if self._words:
            label, text, self._label, self._words = self._label, join_words(self._words), "", []
            self._print(label, Text(text))

    def _end_utterance(self) -> None:
        self._partial, self._in_utterance = "", False
        self._end_line()

    def _note(self, event: events.Event, text: str, style: str) -> None:
        self._end_utterance()
        self._print(self._clock(event.time), Text(visible(self._room + text), style))

    def _print_log(self) -> None:
        """Print the waiting log lines above the line in progress, which stays unbroken."""
        while self._log.lines:
            line = visible(self._log.lines.popleft().expandtabs()).removeprefix("streamrec: ")
            level = re.match(r"(?:plugin \S+: )?(error|warning): ", line)
            style = {"error": "red", "warning": "yellow"}[level[1]] if level else "dim"
            self._print(self._clock(time.time()), Text(f"│ {line}", style))

    def _print(self, label: str, text: Text) -> None:
        self._live.update(self._status_line())
        self._drawn = None
        self._console.print(Group(*self._lay_out(label, text)))

    def _clock(self, moment: float) -> str:
        """Return the time of day. If the date has changed, first print it on a line of its own."""
        local = time.localtime(moment)
        if (day := time.strftime("%Y-%m-%d", local)) != self._day:
            self._day = day
            self._print("", Text(day, "bold"))
        return time.strftime(_CLOCK, local)

    @property
    def _width(self) -> int:
        return max(1, self._console.width - _INDENT - 1)

    def _lay_out(self, label: str, text: Text) -> list[Text]:
        lines = text.wrap(self._console, self._width)
        labels = [label] + [""] * (len(lines) - 1)
        return [
            Text.assemble((label.ljust(_INDENT), "blue"), line)
            for label, line in zip(labels, lines, strict=True)
        ]

    def _line_in_progress(self) -> list[Text]:
        if not (self._words or self._partial):
            return []
        text = _with_guess(self._words, self._partial)
        return self._lay_out(self._label, text)[-max(1, self._console.height - 2) :]

    def _rooms_in_progress(self) -> list[Text]:
        lines = []
        for room, (words, partial) in sorted(self._speaking.items())[: self._console.height // 2]:
            lines += self._lay_out("", _with_guess([f"{room}: ", *words], partial))
        return lines

    def _current_status(self) -> events.Status | None:
        status = self._status
        is_gone = status and (
            status.state == "stopping" or time.time() - status.time > _STALE_SECONDS
        )
        return None if is_gone else status

    def _failure_lines(self) -> list[Text]:
        failed = status.failed_plugins if (status := self._current_status()) else {}
        return [
            Text(visible(f"✕ plugin {name}: {reason}"), "red", no_wrap=True, overflow="ellipsis")
            for name, reason in list(failed.items())[: max(1, self._console.height // 4)]
        ]

    def _status_line(self) -> Text:
        line = Text(no_wrap=True, overflow="ellipsis")
        if not (status := self._current_status()):
            return line.append(f"◌ waiting for a daemon on {self._endpoint}", "dim")
        line.append(*_STATES[status.state])
        if status.dictating:
            line.append("  ").append(" dictating ", "bold reverse")
        details = [status.source, status.detail]
        if status.rooms is not None:
            details.append(f"rooms: {status.rooms}")
        if status.level_db is not None:
            lit = max(
                0, min(_METER_CELLS, round(_METER_CELLS * (1 - status.level_db / _METER_FLOOR_DB)))
            )
            line.append(f"  {'■' * lit}", "green").append("·" * (_METER_CELLS - lit), "dim")
            details.insert(0, f"{status.level_db:.0f} dB")
        details += [f"{status.backlog:.1f} s behind"] * (status.effort < 1)
        details += ["speech"] * self._in_speech
        return line.append(visible("".join(f"  {each}" for each in details if each)), "dim")


def refusal(event: events.Rejected | events.Almost) -> str:
    if event.nearest:
        return f'nearly "{event.nearest}" ({event.confidence:.0%}): {event.detail}'
    return event.detail or getattr(event, "reason", "")


def _with_guess(words: list[str], partial: str) -> Text:
    solid = join_words(words)
    solid += space_between(solid, partial)
    return Text.assemble(visible(solid), (visible(partial), "dim"))
