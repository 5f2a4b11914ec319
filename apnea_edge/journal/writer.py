"""Write a journal so that a crash, a power cut or a full disk costs as little as possible."""

import errno
import json
import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from apnea_edge.arrays import Floats, Ints
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.journal.blocks import pack
from apnea_edge.journal.reader import SCHEMA, is_blank, load_sound_journal
from apnea_edge.recordings.recording import Chunk
from apnea_edge.warning_table import Warn

COMMIT_S = 0.4  # what is committed survives the death of the process
SYNC_S = 20  # what is synced survives a power cut
RETRY_S = 10
BLOCK_SAMPLES = 4096
MAX_LOOSE_ROWS = 120
MAX_BACKLOG_BYTES = 8 << 20  # held for a disk that takes no more
_STATEMENT_BYTES = 200
_NO_ROOM = ("SQLITE_FULL", "SQLITE_IOERR")


@dataclass(slots=True)
class _Tail:
    """A signal's latest samples. Each commit saves a small row; one block then replaces those."""

    first_id: int
    parts: list[tuple[Ints, Floats]] = field(default_factory=list)
    count: int = 0
    saved_parts: int = 0
    rows: int = 0


class JournalWriter:
    """The one writer of a journal. Once open, it reports faults to `warn` and never raises."""

    def __init__(
        self, path: Path, warn: Callable[[str], None], clock: Callable[[], float] = time.monotonic
    ) -> None:
        """Lock the journal, and read what it holds into `earlier`."""
        self.path = path
        self.fault: str | None = None  # why the latest write failed
        self._warn, self._clock = warn, clock
        self._connection: sqlite3.Connection | None = None
        self._locked = False
        self._resources = ExitStack()
        self._tails: dict[str, _Tail] = {}
        self._statements: list[tuple[str, tuple[Any, ...]]] = []
        self._backlog_bytes = 0
        self._meta: dict[str, Any] = {}
        self._next_id = 1
        self._latest_s = self._saved_s = 0.0  # in the night's time, which may pass quickly
        self._due_s = self._synced_s = clock()
        self._unsaved = self._unsynced = self._overflowed = False
        try:
            self._open()
        except BaseException:
            self._resources.close()
            raise

    def add_samples(self, chunk: Chunk) -> None:
        """Take samples, which the next `tick` saves if a commit is due."""
        self._latest_s, self._unsaved = max(self._latest_s, float(chunk.times_s[-1])), True
        if self._latest_s - self._saved_s >= COMMIT_S and not self.fault:
            self._due_s = self._clock()
        times_us = np.rint(chunk.times_s * 1e6).astype(np.int64)
        for first in range(0, len(times_us), BLOCK_SAMPLES):
            part = slice(first, first + BLOCK_SAMPLES)
            tail = self._tails.setdefault(chunk.signal, _Tail(self._next_id))
            tail.parts.append((times_us[part], chunk.values[part]))
            tail.count += len(times_us[part])
            if tail.count >= BLOCK_SAMPLES or tail.rows >= MAX_LOOSE_ROWS:
                self._seal(chunk.signal)

    def add_row(self, table: str, *row: object) -> None:
        """Add a window, an event or a gap."""
        self._queue(f"INSERT OR REPLACE INTO {table} VALUES (?, ?, ?)", row)

    def clear_results(self) -> None:
        """Forget the windows and events, which are about to be worked out again."""
        self._queue("DELETE FROM windows", ())
        self._queue("DELETE FROM events", ())

    def set_meta(self, **entries: object) -> None:
        """Store entries that JSON can hold, with the next commit."""
        self._meta |= entries

    def tick(self) -> None:
        """Commit and sync if it is time. Call this several times a second."""
        now_s = self._clock()
        if now_s < self._due_s:
            return
        sync = now_s - self._synced_s >= SYNC_S
        waiting = self._statements or self._meta or self._unsaved
        if waiting or (sync and self._unsynced):
            self._commit(sync)
            self._due_s = now_s + (RETRY_S if self.fault else COMMIT_S)

    def close(self) -> None:
        """Save the rest, and leave one plain file, or none if no sample ever came."""
        for signal in list(self._tails):
            self._seal(signal)
        self._commit(sync=True)
        with self._resources:
            if connection := self._connection:
                # A reader may be in the way; the log then stays, and is as good.
                with closing(connection), suppress(sqlite3.Error):
                    connection.execute("PRAGMA journal_mode = DELETE")
            if self._locked and self._is_new and self._next_id == 1:
                with suppress(OSError):
                    self.path.unlink()

    def _open(self) -> None:
        self._is_new = not self.path.exists()
        self.earlier = None
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if not (self._is_new or self.path.is_file()):
                raise ApneaEdgeError(f"the journal {self.path} must be a plain file")
            self._lock()
            self.earlier = None if self._is_new else load_sound_journal(self.path)
            self._next_id += self.earlier.last_id if self.earlier else 0
            self._connect()
        except (OSError, sqlite3.Error) as error:
            full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
            full |= getattr(error, "sqlite_errorname", "").startswith(_NO_ROOM)
            # A night that is already there must not be written to unread.
            if not (full and (self._is_new or self._locked)):
                raise ApneaEdgeError(f"cannot write the journal {self.path}: {error}") from error
            self._fail(error)

    def _lock(self) -> None:
        """Hold a lock on a file beside the journal. The system drops it if the process dies."""
        # SQLite's lock works on every system, and leaves the journal's own locks alone.
        path = Path(f"{self.path.resolve()}-lock")
        with ExitStack() as resources:
            if not path.exists():
                path.touch()
            lock = resources.enter_context(closing(sqlite3.connect(path, timeout=0)))
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorname != "SQLITE_BUSY":
                    raise
                raise ApneaEdgeError(f"another monitor is writing to {self.path}") from error
            resources.enter_context(suppress(OSError))
            resources.callback(path.unlink)
            self._resources = resources.pop_all()
        self._locked = True

    def _connect(self) -> sqlite3.Connection:
        if not self._locked:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._lock()
        with ExitStack() as resources:
            connection = sqlite3.connect(self.path.resolve(), timeout=2, isolation_level=None)
            resources.callback(connection.close)
            # Small pages, as each commit writes a few of them to an SD card.
            connection.execute("PRAGMA page_size = 1024")
            if is_blank(connection, self.path):
                connection.executescript(";".join(("BEGIN", *SCHEMA, "COMMIT")))
            for setting in ("journal_mode = WAL", "wal_autocheckpoint = 400", "cache_size = 64"):
                connection.execute(f"PRAGMA {setting}")
            resources.pop_all()
        self._connection = connection
        return connection

    def _queue(self, statement: str, row: tuple[Any, ...], size: int = 0) -> None:
        if self.fault and self._backlog_bytes > MAX_BACKLOG_BYTES:
            if not self._overflowed:
                self._warn(Warn.JOURNAL_OVERFLOW.say())
            self._overflowed = True
            return
        self._statements.append((statement, row))
        self._backlog_bytes += _STATEMENT_BYTES + size

    def _queue_block(self, signal: str, parts: list[tuple[Ints, Floats]]) -> None:
        times_us, values = map(np.concatenate, zip(*parts, strict=True))
        block = pack(times_us, values)
        row = (self._next_id, signal, int(times_us[0]), int(times_us[-1]), len(times_us), block)
        self._queue("INSERT OR REPLACE INTO samples VALUES (?, ?, ?, ?, ?, ?)", row, len(block))
        self._next_id += 1

    def _seal(self, signal: str) -> None:
        tail, next_id = self._tails.pop(signal), self._next_id
        self._queue_block(signal, tail.parts)
        if tail.rows:
            loose = "DELETE FROM samples WHERE id >= ? AND id < ? AND signal = ?"
            self._queue(loose, (tail.first_id, next_id, signal))

    def _commit(self, sync: bool) -> None:
        for signal, tail in self._tails.items():
            if tail.saved_parts < len(tail.parts):
                self._queue_block(signal, tail.parts[tail.saved_parts :])
                tail.saved_parts = len(tail.parts)
                tail.rows += 1
        self._saved_s, self._unsaved = self._latest_s, False
        if sync:  # a transaction that changes nothing would not be synced
            self.set_meta(synced_unix_s=time.time())
        try:
            self._write(self._connection or self._connect(), sync)
        except (OSError, sqlite3.Error, ApneaEdgeError) as error:
            self._fail(error)
            return
        if self.fault:
            self._warn(Warn.JOURNAL_RECOVERED.say(path=self.path))
        self.fault, self._statements, self._meta, self._backlog_bytes = None, [], {}, 0
        self._unsynced = not sync
        if sync:
            self._synced_s = self._clock()

    def _write(self, connection: sqlite3.Connection, sync: bool) -> None:
        if self.fault:
            # This frees the log's room for use again, though the disk has no other.
            connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        connection.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            for statement, row in self._statements:
                connection.execute(statement, row)
            entries = [(key, json.dumps(value)) for key, value in self._meta.items()]
            connection.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", entries)
        if sync:  # so that a copy of the main file alone is nearly up to date
            with suppress(sqlite3.Error):
                connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def _fail(self, error: Exception) -> None:
        cause = str(error)
        if getattr(error, "sqlite_errorname", "").startswith("SQLITE_IOERR"):
            cause += " (the disk may be full)"
        if not self.fault:
            self._warn(Warn.JOURNAL_UNWRITABLE.say(path=self.path, cause=cause))
        self.fault = cause
