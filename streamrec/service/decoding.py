"""The daemon's main loop: from the input, through the stream, to the announcer."""

import logging
import math
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.source import Loss, Source
from streamrec.events import Event, Gap, State
from streamrec.listening.engine import Engine
from streamrec.listening.listener import Heard, Listener
from streamrec.listening.stream import Stream
from streamrec.listening.timing import samples_in, seconds
from streamrec.recognizer import checked_samples
from streamrec.service.announcer import Announcer
from streamrec.service.notify import Notifier
from streamrec.service.passes import PassExecutor
from streamrec.transport.requests import settle

if TYPE_CHECKING:
    from streamrec.service.recordings import RecordingKeeper

T = TypeVar("T")

TOLERATED_BACKLOG_SECONDS = 1.0
"""A model that works in batches lags this much even when it keeps up."""
LEAST_EFFORT_BACKLOG_SECONDS = 3.0
"""The backlog at which the search is narrowest. Less catches up sooner, and errs sooner."""
LEAST_EFFORT = 0.3
"""The narrowest search, as a share of the full beam. Less saves more CPU, and loses more words."""
REWIND_SECONDS = 30
"""A dictation may start so long after its key, as when a model must load. More costs memory."""

_READ_TIMEOUT_SECONDS = 0.1
"""The longest wait for sound. Less obeys a command sooner, and wakes an idle loop more often."""
_DOZE_SECONDS = 0.1
"""Silence is read in pieces of this length. More saves CPU, and delays `speech.start`."""
_DRAIN_SECONDS = 1.5
"""The longest that a mute or an exit waits for the last sound to be decoded."""
_LOAD_MEMORY_SECONDS = 5.0
"""The reported `load` is an average over about so long."""
_SILENCE_DB = -120.0
_NOTHING = np.empty(0, np.float32)

log = logging.getLogger(__name__)


def effort_for(backlog: float, max_backlog: float) -> float:
    """How wide to search. The narrowest is reached before any sound is dropped."""
    worst = min(LEAST_EFFORT_BACKLOG_SECONDS, 0.75 * max_backlog)
    tolerated = min(TOLERATED_BACKLOG_SECONDS, worst / 3)
    strain = min(1.0, max(0.0, (backlog - tolerated) / (worst - tolerated)))
    return round(1 - strain * (1 - LEAST_EFFORT), 1)


class DecodingLoop:
    """Other threads may only `submit` and `stop`."""

    stream: Stream

    def __init__(
        self, source: Source, announcer: Announcer, notifier: Notifier, passes: PassExecutor
    ) -> None:
        self.max_backlog = math.inf
        self.stands_by = False
        """Whether a muted input is kept ready, since a key may ask for it at any time."""
        self._borrowed = False
        """Whether the input is open only for a dictation, and will be muted again after it."""
        self._source = source
        self._announcer = announcer
        self._gauges = announcer.gauges
        self._notifier = notifier
        self._passes = passes
        self._counted_seconds = 0.0
        """The CPU time of the passes that has already gone into `load`."""
        self._tasks: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._state: tuple[State, str] = ("starting", "")
        self._stopping = False
        self._muted = False
        self._muted_samples = 0
        """The samples of a file or a pipe that went by while it was muted."""
        self._leases: dict[str, float] = {}
        """For each holder, the time until which it has the sound ignored."""
        self._ignored_from: int | None = None
        self._keeper: RecordingKeeper | None = None
        self._dictation: tuple[Listener, Callable[[list[Event]], None]] | None = None
        """The listener of the running dictation, and whoever types its events."""
        self._dictated_to = 0
        self._has_tasks = threading.Event()

    @property
    def muted(self) -> bool:
        return self._muted

    def submit(self, task: Callable[[], T]) -> Future[T]:
        """Have `task` run on the loop, between two blocks of sound."""
        future: Future[T] = Future()
        self._tasks.put((task, future))
        self._has_tasks.set()
        return future

    def stop(self) -> None:
        """This is safe to call in a signal handler."""
        self._stopping = True

    def run(self) -> None:
        """Run until stopped, or until the input ends. Pending words are committed in any case."""
        try:
            self._source.acquire()
            while not self._stopping:
                self._run_tasks()
                self._step()
                self._notifier.alive()
            self._drain()
        except EOFError:
            pass
        finally:
            self._source.release()
            self._account_for_muting()
            self._publish(self.stream.finish())
            self.keep(None)

    def open_stream(self, engine: Engine) -> None:
        """Load what the engine's settings listen for. This must precede `run`."""
        live = self._source.live
        self.stream = Stream(engine, engine.listener()(), REWIND_SECONDS if live else 0)
        self.stream.budget.executor, self.stream.budget.may_lag = self._passes, live

    def mute(self, hears_rest: bool = True) -> None:
        self._borrowed &= not hears_rest
        if not self._muted:
            self._muted = not hears_rest
            self._drain()
            self._publish(self.stream.skip(0))
            self._muted = True
            self._report_state()

    def borrow(self) -> None:
        """Open the input for a dictation. If it was muted, `give_back` mutes it again."""
        was_muted = self._muted or self._borrowed
        self.unmute()
        self._borrowed, self.stands_by = was_muted, self.stands_by or was_muted

    def give_back(self) -> None:
        if self._borrowed:
            self.mute(hears_rest=False)
        self._borrowed = False

    def start_dictation(
        self, listener: Listener, moment: float, on_events: Callable[[list[Event]], None]
    ) -> None:
        """Have `listener` hear in place of the stream's own from `moment` on, which may be past."""
        self._catch_up_to(moment)
        self._publish(self.stream.remove(self.stream.listener))
        late = samples_in(time.monotonic() - moment - self._source.lag)
        self._dictation = listener, on_events
        self._announcer.set_dictating(True)
        self._publish(
            self.stream.add(listener, max(self.stream.position - late, self._dictated_to))
        )

    def stop_dictation(self, moment: float) -> None:
        """End the dictation with the sound up to `moment`, and bring the own listener back."""
        assert self._dictation
        self._catch_up_to(moment)
        self._publish(self.stream.remove(self._dictation[0]))
        self._dictation, self._dictated_to = None, self.stream.position
        self.stream.add(self.stream.listener)
        self._announcer.set_dictating(False)

    def unmute(self) -> None:
        self._borrowed = False
        if self._muted:
            self._muted = False
            # A microphone reports its own loss next, which makes one gap with the muted time.
            if not self._source.live:
                self._account_for_muting()
            self._source.acquire()
            # This is announced at once, so that nobody believes it muted while the input opens.
            self._enter("listening" if self._source.flowing else "starting")

    def ignore(self, holder: str, lease_seconds: float) -> None:
        """Hear nothing for so long from now, in place of what `holder` asked for before."""
        if self._ignored_from is None:
            self._catch_up_to(time.monotonic())
            self._ignored_from = self.stream.position
            self._publish(self.stream.ignore(0))
        self._leases[holder] = time.monotonic() + lease_seconds
        self._report_state()

    def keep(self, keeper: "RecordingKeeper | None") -> None:
        if self._keeper:
            self._keeper.close()
        self._keeper = keeper

    def _run_tasks(self) -> None:
        self._has_tasks.clear()
        while not self._tasks.empty():
            task, future = self._tasks.get()
            settle(future, task)

    def _step(self) -> None:
        source = self._source
        if source.live and self._muted:
            if self.stands_by:
                source.stand_by()
            self._expire_leases()
            self._has_tasks.wait(_READ_TIMEOUT_SECONDS)
            return
        if source.live and source.flowing and not (source.backlog or self.stream.in_speech):
            self._has_tasks.wait(_DOZE_SECONDS)
        block = source.read(_READ_TIMEOUT_SECONDS)
        self._pace(source.backlog)
        self._expire_leases()
        if source.flowing or block is None:  # A dead input's last sound is decoded first.
            self._report_state()
        if block is not None:
            self._accept_block(block)

    def _catch_up_to(self, moment: float) -> None:
        """Decode the live sound that was recorded before this time of the monotonic clock."""
        source = self._source
        while source.live and time.monotonic() - source.lag < moment:
            if (block := source.read(0)) is None:
                break
            self._accept_block(block)

    def _expire_leases(self) -> None:
        heard = time.monotonic() - self._source.backlog * self._source.live
        self._leases = {holder: end for holder, end in self._leases.items() if end > heard}
        if self._ignored_from is not None and not self._leases:
            start, self._ignored_from = self._ignored_from, None
            if start < self.stream.position:
                self._announce([self._gap(start, "muted")])

    def _drain(self) -> None:
        """Let go of the input, and decode what it has already given."""
        self._source.release()
        deadline = time.monotonic() + _DRAIN_SECONDS
        try:
            while (block := self._source.read(0)) is not None:
                late = time.monotonic() > deadline
                self._accept_block(
                    self._rest_as_loss(block) if late and self._source.live else block
                )
                if late:
                    break
        except EOFError:
            pass

    def _rest_as_loss(self, block: Samples | Loss | None) -> Loss:
        lost = 0
        while block is not None:
            lost += block.samples if isinstance(block, Loss) else len(block)
            block = self._source.read(0)
        return Loss(lost, "overload")

    def _accept_block(self, block: Samples | Loss) -> None:
        if isinstance(block, Loss) and block.reason != "muted":
            self._skip(block)
            return
        if isinstance(block, Loss) or self._muted:
            self._muted_samples += block.samples if isinstance(block, Loss) else len(block)
            if not self._muted:
                self._account_for_muting()
            return
        self._account_for_muting()
        if self._leases:
            self._publish(self.stream.ignore(len(block)))
        elif len(block):
            self._publish(self._decode(block), block)

    def _decode(self, block: Samples) -> list[Heard]:
        began, began_cpu = time.perf_counter(), time.thread_time()
        heard = self.stream.feed(checked_samples(block))
        spent, total = time.perf_counter() - began, self._passes.cpu_seconds
        if total > self._counted_seconds:  # A pass has ended, and waiting for it was no work.
            spent = time.thread_time() - began_cpu + total - self._counted_seconds
            self._counted_seconds = total
        self._measure(spent, len(block) / SAMPLE_RATE)
        return heard

    def _skip(self, loss: Loss) -> None:
        start = self.stream.position
        self._publish(self.stream.skip(loss.samples))
        self._announce([self._gap(start, loss.reason)])
        if loss.reason != "muted":
            log.warning("%.2f s of sound were lost (%s)", loss.samples / SAMPLE_RATE, loss.reason)

    def _gap(self, start: int, reason: str) -> Gap:
        end = seconds(self.stream.position)
        return Gap(at=end, start=seconds(start), end=end, reason=reason)

    def _account_for_muting(self) -> None:
        if self._muted_samples:
            self._skip(Loss(self._muted_samples, "muted"))
        self._muted_samples = 0

    def _publish(self, heard: list[Heard], samples: Samples = _NOTHING) -> None:
        self._announce([each.event for each in heard], samples)
        if self._dictation:
            dictating, on_events = self._dictation
            on_events([event for listener, event in heard if listener is dictating])

    def _announce(self, events: list[Event], samples: Samples = _NOTHING) -> None:
        self._announcer.send(events)
        self._gauges.at = self.stream.position / SAMPLE_RATE
        if self._keeper:
            self._keeper.accept_audio(samples, events, self.stream.position)

    def _measure(self, spent: float, seconds: float) -> None:
        gauges = self._gauges
        gauges.load += (spent / seconds - gauges.load) * min(1, seconds / _LOAD_MEMORY_SECONDS)
        gauges.level_db = max(gauges.level_db or _SILENCE_DB, float(self.stream.detector.level_db))

    def _pace(self, backlog: float) -> None:
        self._gauges.backlog = backlog
        if (effort := effort_for(backlog, self.max_backlog)) != self._gauges.effort:
            self._gauges.effort = self.stream.budget.effort = effort

    def _report_state(self) -> None:
        source = self._source
        if self._muted:
            self._enter("muted")
        elif self._leases:
            self._enter("muted", "while a command runs")
        elif source.flowing:
            self._enter("listening")
        elif source.problem and self._state != ("no_audio", source.problem):
            self._publish(self.stream.skip(0))
            self._enter("no_audio", source.problem)

    def _enter(self, state: State, detail: str = "") -> None:
        if (state, detail) == self._state:
            return
        self._state = state, detail
        self._announcer.set_state(state, detail)
        self._notifier.tell(f"STATUS={state} {detail}".strip())
        level = logging.DEBUG if self._borrowed else logging.INFO  # A key press is not news.
        if state == "no_audio":
            log.warning("%s; waiting for it", detail)
        elif state == "listening":
            log.log(level, "listening to %s", self._source.description)
        elif state == "muted":
            log.log(level, "muted")
