"""Runs the jobs, and writes their transcripts. One recording's failure never stops another."""

import io
import logging
import shutil
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import msgspec

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.config import Config
from streamrec.errors import ConfigError, StreamrecError
from streamrec.events import Event, Stamper, decode, encode
from streamrec.files.formats.transcripts import Writer, open_writer, text_spool
from streamrec.files.memory import release_heap
from streamrec.files.storage import atomic_write
from streamrec.models.registry import is_second_pass
from streamrec.recognizer import Recognizer, for_recordings
from streamrec.tools.batch.plan import Job
from streamrec.tools.batch.worker import Assignment, WorkerProgress, explain, recognise_blocks, work

if TYPE_CHECKING:
    from streamrec.tools.batch.worker_pool import WorkerPool

_MAX_WAITING = 200
"""The most finished transcripts that may wait for an earlier one on the shared stream."""

log = logging.getLogger(__name__)


@dataclass
class _PendingTranscript:
    """Holds one recording's events, a line each, until its transcript can be written whole."""

    events: TextIO = field(default_factory=text_spool)
    seconds: float = 0
    fault: str = ""
    ended: bool = False

    def add(self, lines: Iterable[bytes]) -> None:
        for line in lines:
            self.events.write(line.decode() + "\n")


class Batch:
    """Transcribes jobs. Those with no file of their own are written to `shared`, in order.

    `progress` is called with a job's number and the seconds done of it, or with None at its end.
    """

    def __init__(
        self,
        jobs: Sequence[Job],
        config: Config,
        shared: TextIO,
        labelled: bool,
        progress: Callable[[int, float | None], None],
    ) -> None:
        self.failures = self.written = 0
        self._jobs, self._config, self._shared = jobs, config, shared
        self._labelled, self._progress = labelled, progress
        self._with_transient = config.transcribe.format == "jsonl"
        self._prose, self._stamper = is_second_pass(config.model), Stamper()
        self._noted: set[bytes] = set()

    def run_here(self) -> None:
        recognizer = for_recordings(self._config)
        for number, job in enumerate(self._jobs):
            release_heap()  # The next search's tables lie elsewhere than the last one's.
            if job.target:
                self._recognise_to_file(number, recognizer.fork())
            else:
                self._recognise_to_stream(number, recognizer.fork())

    def _recognise_to_stream(self, number: int, recognizer: Recognizer) -> None:
        """Recognise a job into the shared stream, and write each word as soon as it is known."""
        job = self._jobs[number]
        writer = self._writer(job, self._shared)

        def take(events: list[Event]) -> None:
            for event in events:
                writer.write(self._stamper.stamp(event, job.source))

        try:
            fault = self._recognise(number, recognizer, take)
        finally:
            if recognizer.position:
                writer.finish(recognizer.position / SAMPLE_RATE)
                self.written += 1
        self._finish_job(number, fault)

    def _recognise_to_file(self, number: int, recognizer: Recognizer) -> None:
        pending = _PendingTranscript()

        def take(events: list[Event]) -> None:
            pending.add(
                encode(each) for each in events if self._with_transient or not each.transient
            )
            pending.seconds = recognizer.position / SAMPLE_RATE

        try:
            pending.fault, pending.ended = self._recognise(number, recognizer, take), True
        finally:
            if pending.ended or self._jobs[number].is_pipe:  # A pipe cannot be read again.
                self._write(number, pending)

    def _recognise(
        self, number: int, recognizer: Recognizer, take: Callable[[list[Event]], None]
    ) -> str:
        """Recognise a job, and return the fault that cut it short, or an empty string."""
        source = self._jobs[number].source
        blocks = recognise_blocks(source, "", self._config, recognizer)
        try:
            while True:
                try:
                    events = next(blocks)
                except StopIteration:
                    return ""
                except Exception as error:
                    return explain(error, source)
                take(events)
                self._progress(number, recognizer.position / SAMPLE_RATE)
        finally:  # This also runs after Ctrl-C, which is how a live pipe usually ends.
            blocks.close()
            if recognizer.position:
                take(recognizer.finish())

    def run_on_workers(self, jobs: int, scheduler: str) -> None:
        from streamrec.tools.batch.worker_pool import open_pool

        with open_pool(work, jobs, scheduler) as pool:
            self._run_on(pool)

    def _run_on(self, pool: "WorkerPool") -> None:
        from streamrec.tools.batch.worker_pool import Milestone

        in_order = not self._jobs[0].target
        numbers = range(len(self._jobs))
        # With the largest first, no worker is left alone with a long one at the end.
        to_do = deque(numbers if in_order else sorted(numbers, key=lambda n: -self._jobs[n].size))
        settings = (
            pool.file_server.share_settings(self._config) if pool.file_server else self._config
        )
        begun: dict[int, _PendingTranscript] = {}
        has_model = False
        while to_do or begun:
            # One worker fetches and prepares the model first, so that all do not do so at once.
            while to_do and pool.has_room and (has_model or not begun):
                if sum(each.ended for each in begun.values()) >= _MAX_WAITING:
                    break
                name = self._jobs[number := to_do.popleft()].source
                source = pool.file_server.share(Path(name)) if pool.file_server else name
                pool.submit(number, Assignment(source, name, settings, self._with_transient))
                begun[number] = _PendingTranscript()
            for number, message in pool.listen():
                if isinstance(message, bytes):
                    self._take_progress(number, begun[number], message)
                    has_model = True
                elif isinstance(message, StreamrecError):
                    begun[number] = _PendingTranscript(
                        fault=f"{self._jobs[number].source}: {message}", ended=True
                    )
                elif message is Milestone.BEGUN:
                    begun[number] = _PendingTranscript()
                else:
                    begun[number].ended = True
            for number, pending in list(begun.items()):
                if pending.ended:
                    self._write(number, begun.pop(number))
                elif in_order:
                    break

    def _take_progress(self, number: int, pending: _PendingTranscript, encoded: bytes) -> None:
        progress = msgspec.msgpack.decode(encoded, type=WorkerProgress)
        for level, note in progress.notes:
            if note not in self._noted:  # Every worker logs the same things of the model.
                self._noted.add(note)
                log.log(level, "%s", note.decode(errors="surrogateescape"))
        pending.seconds = progress.seconds
        pending.fault = progress.fault.decode(errors="surrogateescape")
        if status := progress.exit_status:
            raise (ConfigError if status == ConfigError.exit_status else StreamrecError)(
                pending.fault
            )
        pending.add(progress.events)
        self._progress(number, pending.seconds)

    def _write(self, number: int, pending: _PendingTranscript) -> None:
        """Write a job's transcript. The words before and after a fault are still written."""
        job, fault = self._jobs[number], pending.fault
        with pending.events as events:
            events.seek(0)
            if pending.seconds and not job.target:
                self._replay(job, events, pending.seconds, self._shared)
            elif pending.seconds and job.target:
                try:
                    job.target.parent.mkdir(parents=True, exist_ok=True)
                    with _text_file(job.target) as out:
                        self._replay(job, events, pending.seconds, out)
                except OSError as error:
                    fault = f"{job.target}: {error.strerror}"
        self._finish_job(number, fault)

    def _replay(self, job: Job, events: TextIO, seconds: float, out: TextIO) -> None:
        writer = self._writer(job, out)
        for line in events:
            writer.write(self._stamper.stamp(decode(line), job.source))
        writer.finish(seconds)
        self.written += 1

    def _writer(self, job: Job, out: TextIO) -> Writer:
        format, labelled = self._config.transcribe.format, self._labelled and not job.target
        return open_writer(format, out, job.source, labelled=labelled, prose=self._prose)

    def _finish_job(self, number: int, fault: str) -> None:
        if fault:
            log.error("%s", fault)
            self.failures += 1
        self._progress(number, None)


def save_spool(spool: TextIO, path: Path) -> None:
    spool.seek(0)
    with _text_file(path) as out:
        shutil.copyfileobj(spool, out)


@contextmanager
def _text_file(path: Path) -> Iterator[TextIO]:
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "surrogateescape", newline="")
        yield text
        text.detach()
