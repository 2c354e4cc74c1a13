"""Shows a subscription's events as they come, on a terminal or in a pipe."""

import select
import sys
from collections.abc import Callable, Iterator

from streamrec.events import Event, Status, Utterance, Wake, encode
from streamrec.files.formats.transcripts import open_writer, shown_text
from streamrec.transport.subscription import Subscription

_TICK_SECONDS = 0.5

Ticks = Iterator[Event | None]


def ticks(subscription: Subscription, over: Callable[[], bool] = lambda: False) -> Ticks:
    """Yield the events, and None whenever no more are waiting, until `over` or a closed pipe."""
    reader = select.poll()
    reader.register(1, select.POLLERR)  # A view may have replaced `sys.stdout`.
    while not reader.poll(0):  # In a quiet room, no write would show that the pipe was closed.
        last_round = over()
        event = subscription.poll(0 if last_round else _TICK_SECONDS)
        while event:
            yield event
            event = subscription.poll(0)
        yield None
        if last_round:
            return


def show_transcript(
    events: Ticks, endpoint: str, many_rooms: Callable[[], bool] = lambda: False
) -> None:
    if not sys.stdout.isatty():
        _write_words(events, many_rooms)
        return
    from streamrec.cli.view import TranscriptView

    with TranscriptView(endpoint) as view:
        view.draw()
        for event in events:
            if event and many_rooms():
                view.show_among_rooms(event)
            elif event:
                view.show(event)
            else:
                view.draw()


def _write_words(events: Ticks, many_rooms: Callable[[], bool]) -> None:
    writer, run = open_writer("text", sys.stdout, "", prose=True), ""
    try:
        for event in filter(None, events):
            if many_rooms():  # Print whole lines, or the words of two rooms would mingle.
                if isinstance(event, Utterance | Wake) and event.text:
                    print(f"{event.room}: {shown_text(event)}", flush=True)
                continue
            if event.run != run:  # A run that was killed leaves its line open.
                writer.finish(0)
            run = event.run
            writer.write(event)
    finally:
        writer.finish(0)


def show_lines(events: Ticks, as_json: bool) -> None:
    """Print a line for each event: its JSON, or just what it says."""
    for event in filter(None, events):
        print(encode(event).decode() if as_json else _summary(event), flush=True)


def _summary(event: Event) -> str:
    if isinstance(event, Status):
        return "dictating" if event.dictating else event.state
    if hasattr(event, "text") and not event.type.startswith("speech."):
        return shown_text(event)
    return f"{event.type} {event.at:.2f} {getattr(event, 'reason', '')}".strip()
