"""The daemon's main loop: from the input, through the recognizer, to the announcer."""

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
from streamrec.audio.recent import Recent
from streamrec.audio.source import Loss, Source
from streamrec.events import Event, Gap, State
from streamrec.listening.gate import seconds
from streamrec.listening.listener import Background
from streamrec.recognizer import Recognizer, pass_over, set_executor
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
"""Where the search is narrowest: lower catches up sooner, and costs accuracy sooner."""
LEAST_EFFORT = 0.3
"""Of the full beam: lower saves more CPU, and loses more words."""
REWIND_SECONDS = 30
"""How long after its key a dictation may start, as when a model loads, against memory."""

_READ_TIMEOUT_SECONDS = 0.1  # idle wake-ups against how soon a command is obeyed
_DOZE_SECONDS = 0.1  # silence is taken in larger bites: less CPU, a later `speech.start`
_DRAIN_SECONDS = 1.5  # the last words against a prompt mute or exit
_LOAD_MEMORY_SECONDS = 5.0  # a steady `load` against a current one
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

    recognizer: Recognizer
    """The one that hears now."""

    def __init__(
        self, source: Source, announcer: Announcer, notifier: Notifier, passes: PassExecutor
    ) -> None:
        self.max_backlog = math.inf
        self.stands_by = False
        """Whether a muted input is kept ready, since a key may ask for it at any time."""
        self._borrowed = False  # muted, but for a dictation
        self._source = source
        self._announcer = announcer
        self._gauges = announcer.gauges
        self._notifier = notifier
        self._passes = passes
        self._counted_seconds = 0.0  # of the passes' CPU
        self._tasks: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._state: tuple[State, str] = ("starting", "")
        self._stopping = False
        self._muted = False
        self._muted_samples = 0  # of a file or pipe that went by while muted
        self._leases: dict[str, float] = {}  # until when each holder has the sound ignored
        self._ignored_from: int | None = None
        self._keeper: RecordingKeeper | None = None
        self._recent = Recent(REWIND_SECONDS * SAMPLE_RATE)
        self._diversion: tuple[Recognizer, Callable[[list[Event]], None]] | None = None
        """The recognizer that waits, and who is given the events of the other."""
        self._doorbell = threading.Event()

    @property
    def muted(self) -> bool:
        return self._muted

    def submit(self, task: Callable[[], T]) -> Future[T]:
        """Have `task` run on the loop, between two blocks of sound."""
        future: Future[T] = Future()
        self._tasks.put((task, future))
        self._doorbell.set()
        return future

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._stopping = True

    def run(self) -> None:
        """Until stopped, or the input ends. Whatever ends it, pending words are committed."""
        try:
            self._source.acquire()
            while not self._stopping:
                self._obey()
                self._step()
                self._notifier.alive()
            self._drain()
        except EOFError:
            pass
        finally:
            self._source.release()
            self._account_for_muting()
            self._publish(self.recognizer.finish())
            self.keep(None)

    def set_recognizer(self, recognizer: Recognizer) -> None:
        """Have this one hear from now on."""
        self.recognizer = recognizer
        set_executor(recognizer, Background(self._passes, may_lag=self._source.live))
        recognizer.narrow(self._gauges.effort)

    def mute(self, hears_rest: bool = True) -> None:
        self._borrowed &= not hears_rest
        if not self._muted:
            self._muted = not hears_rest
            self._drain()
            self._publish(self.recognizer.skip(0))
            self._recent.restart()
            self._muted = True
            self._report_state()

    def borrow(self) -> None:
        """Listen, until `give_back` if it was muted."""
        was_muted = self._muted or self._borrowed
        self.unmute()
        self._borrowed, self.stands_by = was_muted, self.stands_by or was_muted

    def give_back(self) -> None:
        if self._borrowed:
            self.mute(hears_rest=False)
        self._borrowed = False

    def divert(
        self, recognizer: Recognizer, moment: float, listener: Callable[[list[Event]], None]
    ) -> None:
        """Have another recognizer hear the sound from `moment` on, which may be past."""
        self._hear_until(moment)
        self._publish(self.recognizer.finish())
        now, late = self.recognizer.position, time.monotonic() - moment - self._source.lag
        start = max(now - round(late * SAMPLE_RATE), recognizer.position)
        missed = self._recent.blocks(start, now) if self._recent.end == now else []
        self._diversion = self.recognizer, listener
        self.set_recognizer(recognizer)
        recognizer.skip(now - sum(map(len, missed)) - recognizer.position)
        self._announcer.set_dictating(True)
        events = [event for block in missed for event in recognizer.feed(block)]
        for event in events:
            event.at = seconds(now)  # which never goes back
        self._publish(events)

    def restore(self, moment: float) -> None:
        """End the diversion, with the sound up to `moment`."""
        assert self._diversion
        self._hear_until(moment)
        self._publish(self.recognizer.finish())
        (own, _), self._diversion = self._diversion, None
        own.skip(self.recognizer.position - own.position)
        self.set_recognizer(own)
        self._announcer.set_dictating(False)

    def unmute(self) -> None:
        self._borrowed = False
        if self._muted:
            self._muted = False
            if not self._source.live:  # a microphone's own loss follows, and makes one gap with it
                self._account_for_muting()
            self._source.acquire()
            # Said at once: nobody must believe that it is muted while the microphone opens.
            self._enter("listening" if self._source.flowing else "starting")

    def ignore(self, holder: str, lease_seconds: float) -> None:
        """Hear nothing for so long from now, in place of what `holder` asked for before."""
        if self._ignored_from is None:
            self._hear_until(time.monotonic())
            self._ignored_from = self.recognizer.position
            self._publish(pass_over(self.recognizer, 0))
        self._leases[holder] = time.monotonic() + lease_seconds
        self._report_state()

    def keep(self, keeper: "RecordingKeeper | None") -> None:
        if self._keeper:
            self._keeper.close()
        self._keeper = keeper

    def _obey(self) -> None:
        self._doorbell.clear()
        while not self._tasks.empty():
            task, future = self._tasks.get()
            settle(future, task)

    def _step(self) -> None:
        source = self._source
        if source.live and self._muted:
            if self.stands_by:
                source.stand_by()
            self._expire_leases()
            self._doorbell.wait(_READ_TIMEOUT_SECONDS)
            return
        if source.live and source.flowing and not (source.backlog or self.recognizer.in_speech):
            self._doorbell.wait(_DOZE_SECONDS)
        block = source.read(_READ_TIMEOUT_SECONDS)
        self._pace(source.backlog)
        self._expire_leases()
        if source.flowing or block is None:  # a dead input's last sound is decoded first
            self._report_state()
        if block is not None:
            self._hear(block)

    def _hear_until(self, moment: float) -> None:
        """Decode the live sound that was recorded before this time of the monotonic clock."""
        source = self._source
        while source.live and time.monotonic() - source.lag < moment:
            if (block := source.read(0)) is None:
                break
            self._hear(block)

    def _expire_leases(self) -> None:
        heard = time.monotonic() - self._source.backlog * self._source.live
        self._leases = {holder: end for holder, end in self._leases.items() if end > heard}
        if self._ignored_from is not None and not self._leases:
            start, self._ignored_from = self._ignored_from, None
            if start < self.recognizer.position:
                self._publish([self._gap(start, "muted")])

    def _drain(self) -> None:
        """Let go of the input, and decode what it has already given."""
        self._source.release()
        deadline = time.monotonic() + _DRAIN_SECONDS
        try:
            while (block := self._source.read(0)) is not None:
                late = time.monotonic() > deadline
                self._hear(self._rest_as_loss(block) if late and self._source.live else block)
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

    def _hear(self, block: Samples | Loss) -> None:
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
            self._publish(pass_over(self.recognizer, len(block)))
        elif len(block):
            if self._recent.end != self.recognizer.position:
                self._recent.restart(self.recognizer.position)
            self._recent.add(block if self._source.live else _NOTHING)
            self._publish(self._decode(block), block)

    def _decode(self, block: Samples) -> list[Event]:
        began, began_cpu = time.perf_counter(), time.thread_time()
        events = self.recognizer.feed(block)
        spent, total = time.perf_counter() - began, self._passes.cpu_seconds
        if total > self._counted_seconds:  # a pass has ended, and waiting for it was no work
            spent = time.thread_time() - began_cpu + total - self._counted_seconds
            self._counted_seconds = total
        self._measure(spent, len(block) / SAMPLE_RATE)
        return events

    def _skip(self, loss: Loss) -> None:
        start = self.recognizer.position
        self._publish([*self.recognizer.skip(loss.samples), self._gap(start, loss.reason)])
        if loss.reason != "muted":
            log.warning("%.2f s of sound were lost (%s)", loss.samples / SAMPLE_RATE, loss.reason)

    def _gap(self, start: int, reason: str) -> Gap:
        end = seconds(self.recognizer.position)
        return Gap(at=end, start=seconds(start), end=end, reason=reason)

    def _account_for_muting(self) -> None:
        if self._muted_samples:
            self._skip(Loss(self._muted_samples, "muted"))
        self._muted_samples = 0

    def _publish(self, events: list[Event], samples: Samples = _NOTHING) -> None:
        self._announcer.send(events)
        if self._diversion:
            self._diversion[1](events)
        self._gauges.at = self.recognizer.position / SAMPLE_RATE
        if self._keeper:
            self._keeper.accept_audio(samples, events, self.recognizer.position)

    def _measure(self, spent: float, seconds: float) -> None:
        gauges = self._gauges
        gauges.load += (spent / seconds - gauges.load) * min(1, seconds / _LOAD_MEMORY_SECONDS)
        gauges.level_db = max(gauges.level_db or _SILENCE_DB, float(self.recognizer.level_db))

    def _pace(self, backlog: float) -> None:
        self._gauges.backlog = backlog
        if (effort := effort_for(backlog, self.max_backlog)) != self._gauges.effort:
            self._gauges.effort = effort
            self.recognizer.narrow(effort)

    def _report_state(self) -> None:
        source = self._source
        if self._muted:
            self._enter("muted")
        elif self._leases:
            self._enter("muted", "while a command runs")
        elif source.flowing:
            self._enter("listening")
        elif source.problem and self._state != ("no_audio", source.problem):
            self._publish(self.recognizer.skip(0))
            self._enter("no_audio", source.problem)

    def _enter(self, state: State, detail: str = "") -> None:
        if (state, detail) == self._state:
            return
        self._state = state, detail
        self._announcer.set_state(state, detail)
        self._notifier.tell(f"STATUS={state} {detail}".strip())
        level = logging.DEBUG if self._borrowed else logging.INFO  # not at each press of a key
        if state == "no_audio":
            log.warning("%s; waiting for it", detail)
        elif state == "listening":
            log.log(level, "listening to %s", self._source.description)
        elif state == "muted":
            log.log(level, "muted")
