"""Events kept in SQLite. A slow, full or broken disk never holds up the daemon."""

import json
import logging
import os
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from streamrec.config.service import HistorySettings
from streamrec.errors import ConfigError, StreamrecError
from streamrec.events import Event, decode
from streamrec.files.logs import describe
from streamrec.files.storage import state_home
from streamrec.transport.replay import MAX_RUNS, PAGE_EVENTS, Record, Types

FORMAT_VERSION = 1
MAX_UNWRITTEN_EVENTS = 10_000
"""How many events may wait in memory while the disk is full. More bridges a longer outage."""

_RETRY_SECONDS = 1.0
"""The time between attempts to write after a failure."""
_PURGE_SECONDS = 600.0
"""The time between purges. A longer one saves disk writes, but expired text stays for longer."""
_SCHEMA = f"""
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS runs (run TEXT PRIMARY KEY, time REAL NOT NULL);
    CREATE TABLE IF NOT EXISTS events (
        run TEXT NOT NULL, seq INTEGER NOT NULL, type TEXT NOT NULL, time REAL NOT NULL,
        body TEXT NOT NULL, PRIMARY KEY (run, seq)
    );
    CREATE INDEX IF NOT EXISTS events_by_time ON events (time);
    PRAGMA user_version = {FORMAT_VERSION};
    COMMIT;
"""

log = logging.getLogger(__name__)


def history_path(settings: HistorySettings, endpoint_label: str) -> Path:
    return Path(settings.file or state_home() / f"history-{endpoint_label}.sqlite3")


def read_events(path: Path, since: float, until: float) -> Iterator[Event]:
    """Yield the events that were sent between two Unix times. A daemon may be writing meanwhile."""
    query = "SELECT body FROM events WHERE time BETWEEN ? AND ? ORDER BY time, seq"
    try:
        with _reading(path, timeout=5) as database:
            if _format_of(database, path):
                for (body,) in database.execute(query, (since, until)):
                    with suppress(ValueError):  # It may be a type from a later release.
                        yield decode(body)
    except sqlite3.Error as error:
        raise StreamrecError(f"cannot read the history in {path}: {error}") from None


def _reading(path: Path, timeout: float) -> closing[sqlite3.Connection]:
    uri = f"{path.absolute().as_uri()}?mode=ro"
    return closing(sqlite3.connect(uri, uri=True, timeout=timeout))


def _format_of(database: sqlite3.Connection, path: Path) -> int:
    """Return the file's format version, or 0 if it is empty. A foreign or newer file is refused."""
    [version] = database.execute("PRAGMA user_version").fetchone()
    tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    if version > FORMAT_VERSION or (tables and not {"runs", "events"} <= tables):
        raise ConfigError(
            f"{path} belongs to a newer streamrec or another program; "
            "set `history.file` to another file"
        )
    return version


class History:
    """A replay `Store` in SQLite. It writes on its own thread, and reads on the caller's."""

    def __init__(self, path: Path, days: float) -> None:
        self.path = path
        self.days = days
        self.problem = ""
        self._unwritten: deque[Record] = deque(maxlen=MAX_UNWRITTEN_EVENTS)
        self._batch: list[Record] = []
        self._recorded_runs: set[str] = set()
        self._purged_at = -_PURGE_SECONDS
        self._database: sqlite3.Connection | None = None
        self._wake, self._closing = threading.Event(), threading.Event()
        self._write()  # A foreign or newer file is refused here.
        self._thread = threading.Thread(target=self._keep_writing, name="history", daemon=True)
        self._thread.start()

    def add(self, record: Record) -> None:
        # A run's first event is queued whatever its type, so that the run itself is recorded.
        if not record.transient or record.run not in self._recorded_runs:
            if len(self._recorded_runs) > MAX_RUNS:
                self._recorded_runs.clear()
            self._recorded_runs.add(record.run)
            self._unwritten.append(record)
            self._wake.set()

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join(timeout=2)

    @property
    def kept_from(self) -> float:
        return time.time() - 86400 * self.days

    def runs(self) -> dict[str, float]:
        return dict(self._select("SELECT run, time FROM runs"))

    def records(self, run: str, after: int, since: float, types: Types) -> Iterator[Record]:
        # Start from the index on time, so that a run of months is not read from its start.
        if since:
            first = "SELECT min(seq) FROM events INDEXED BY events_by_time WHERE time>=? AND run=?"
            if (seq := next(iter(self._select(first, since, run)), [None])[0]) is None:
                return iter(())
            after = max(after, seq - 1)
        rows = self._select(
            "SELECT run, seq, type, time, CAST(body AS BLOB) FROM events WHERE run = ? AND seq > ? "
            "AND +time >= ? AND type IN (SELECT value FROM json_each(?)) ORDER BY seq LIMIT ?",
            *(run, after, max(since, self.kept_from), json.dumps(list(types)), PAGE_EVENTS + 1),
        )
        return map(Record._make, rows)

    def _select(self, statement: str, *values: Any) -> list[Any]:
        try:
            with _reading(self.path, timeout=0.1) as database:
                return database.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            log.debug("%s: %s", self.path, error)
            return []

    def _keep_writing(self) -> None:
        last_round = False
        while not last_round:
            if self.problem:
                self._closing.wait(_RETRY_SECONDS)
            else:
                self._wake.wait(_PURGE_SECONDS)
            self._wake.clear()
            last_round = self._closing.is_set()
            try:
                self._write()
            except ConfigError as error:
                self.problem = str(error)
        self._disconnect()

    def _write(self) -> None:
        self._batch += [self._unwritten.popleft() for _ in range(len(self._unwritten))]
        del self._batch[:-MAX_UNWRITTEN_EVENTS]
        try:
            self._database = self._database or self._connect()
            self._purge(self._database)
            self._insert(self._database)
        except (OSError, sqlite3.Error) as error:
            self._recover(error)
            return
        self._batch.clear()
        if self.problem:
            log.info("the history is being written again")
        self.problem = ""

    def _connect(self) -> sqlite3.Connection:
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not self.path.exists():
            os.close(os.open(self.path, os.O_CREAT, 0o600))
        database = sqlite3.connect(self.path, check_same_thread=False)
        try:
            version = _format_of(database, self.path)
            database.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA secure_delete = ON"
            )
            if not version:
                database.executescript(_SCHEMA)
        except BaseException:
            database.close()
            raise
        return database

    def _insert(self, database: sqlite3.Connection) -> None:
        lasting = (record for record in self._batch if not record.transient)
        latest = {record.run: record.time for record in self._batch}
        with database:
            database.executemany("REPLACE INTO runs VALUES (?, ?)", latest.items())
            database.executemany("REPLACE INTO events VALUES (?,?,?,?,CAST(? AS TEXT))", lasting)

    def _purge(self, database: sqlite3.Connection) -> None:
        if time.monotonic() - self._purged_at < _PURGE_SECONDS:
            return
        with database:
            old = database.execute("DELETE FROM events WHERE time < ?", [self.kept_from]).rowcount
            database.execute("DELETE FROM runs WHERE time < ?", [self.kept_from])
        if old:  # Without a checkpoint, their text would remain in the write-ahead log.
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        self._purged_at = time.monotonic()

    def _recover(self, error: Exception) -> None:
        self._disconnect()
        reason = str(error) if isinstance(error, sqlite3.Error) else describe(error)
        if not self.problem:
            log.warning("cannot write the history in %s: %s; trying on", self.path, reason)
        self.problem = reason
        if getattr(error, "sqlite_errorname", "") in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
            self._set_aside()

    def _set_aside(self) -> None:
        aside = f"{self.path}.damaged-{time.strftime('%Y%m%d-%H%M%S')}"
        try:
            for part in ("", "-wal", "-shm"):
                if (file := Path(f"{self.path}{part}")).exists():
                    file.rename(aside + part)
        except OSError:
            return
        log.warning("the damaged history is now %s, and a new one is begun", aside)

    def _disconnect(self) -> None:
        if self._database:
            self._database.close()
        self._database = None
