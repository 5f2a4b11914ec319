"""Write a journal so that a crash, a power cut or a full disk costs as little as possible."""

import errno
import json
import sqlite3
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from apnea_edge.atomic import whole_file
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.journal.blocks import pack
from apnea_edge.journal.database import PAGE_BYTES, SCHEMA
from apnea_edge.journal.lock import locked
from apnea_edge.journal.reader import Journal, load_journal
from apnea_edge.journal.side_files import back_up_foreign_side_files, make_room_for
from apnea_edge.journal.tail import LastSample, TailWriter
from apnea_edge.recordings.chunks import joined
from apnea_edge.recordings.recording import Chunk
from apnea_edge.tables.warnings import Warn

SYNC_S = 30  # by default, the most that a power cut may lose
COMMIT_S = 135  # just before the fifth sync, which it then replaces
RETRY_S = 10
BLOCK_SAMPLES = 4096
MAX_LOOSE_ROWS = 120
MAX_UNCOMMITTED_BYTES = 1 << 17
MAX_BACKLOG_BYTES = 8 << 20  # held for a disk that takes no more
_SYNC_MARGIN_S = 2.5  # a sample's way to the writer, the wait for a tick, and the sync itself
_MOST_PARTS = 64  # as arrays, single samples take thirty times their size
_STATEMENT_BYTES = 200
_NO_ROOM = ("SQLITE_FULL", "SQLITE_IOERR")


@dataclass(slots=True)
class _OpenBlock:
    """A signal's latest samples. Each commit saves a small row; one block then replaces those."""

    first_id: int
    saved: list[Chunk] = field(default_factory=list)
    unsaved: list[Chunk] = field(default_factory=list)
    count: int = 0


class JournalWriter:
    """The one writer of a journal. Once open, it reports faults to `warn` and never raises.

    Everything goes to the tail at once. That is synced within `sync_s`, and moved into the
    database every few minutes.

    Attributes:
        earlier: What the journal held when it was opened, until the caller clears this.
        fault: Why the latest commit failed.
    """

    def __init__(
        self,
        path: Path,
        warn: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
        sync_s: float = SYNC_S,
    ) -> None:
        """Lock the journal, and read what it holds. A new one appears with its first samples."""
        self.path = path
        self.earlier: Journal | None = None
        self.fault: str | None = None
        self._warn, self._clock, self._patience_s = warn, clock, sync_s - _SYNC_MARGIN_S
        self._connection: sqlite3.Connection | None = None
        self._lock: ExitStack | None = None
        self._tail = TailWriter(path)
        self._open_blocks: dict[str, _OpenBlock] = {}
        self._statements: list[tuple[str, tuple[Any, ...]]] = []
        self._backlog_bytes = 0
        self._meta: dict[str, Any] = {}
        self._last: LastSample | None = None
        self._next_id = 1
        self._due_s: float | None = None  # when the next commit is, if anything waits for one
        self._sync_due_s: float | None = None
        self._exists = self._overflowed = False
        try:
            self._open()
        except BaseException:
            self._release()
            raise

    def add_samples(self, chunks: Sequence[Chunk], last: LastSample) -> None:
        """Take samples, none of them empty, with the clocks at the last one."""
        first_of_run, self._last = self._last is None, last
        for chunk in chunks:
            self._hold(chunk)
        self._plan(urgent=first_of_run or not self._tail.add_samples(chunks, last))

    def add_row(self, table: str, *row: object) -> None:
        """Add a window, an event or a gap."""
        self._queue(f"INSERT OR REPLACE INTO {table} VALUES (?, ?, ?)", row)
        self._plan(urgent=not self._tail.add_row(table, row))

    def clear_results(self) -> None:
        """Forget the windows and events, which are about to be worked out again."""
        self._queue("DELETE FROM windows", ())
        self._queue("DELETE FROM events", ())
        self._tail.close()

    def take_back(self, window_starts_s: Iterable[int], events: Iterable[Sequence[object]]) -> None:
        """Forget the scores of these windows, and these rows of `events`."""
        unscore = "UPDATE windows SET probability = NULL, apnea = NULL WHERE start_s = ?"
        delete = "DELETE FROM events WHERE start_s = ? AND duration_s = ? AND kind = ?"
        for start_s in window_starts_s:
            self._queue(unscore, (start_s,))
        for event in events:
            self._queue(delete, tuple(event))
        self._plan(urgent=True)

    def set_meta(self, **entries: object) -> None:
        """Store entries that JSON can hold, at the next tick."""
        self._meta |= entries
        self._plan(urgent=True)

    def set_status(self, key: str, value: object) -> None:
        """Store an entry of `meta` that may change often. Readers see it at once, in the tail."""
        self._meta[key] = value
        self._plan(urgent=not self._tail.add_row("meta", (key, value)))

    def tick(self) -> None:
        """Commit or sync if it is time. Call this after adding anything, and once a second."""
        now_s = self._clock()
        if self._due_s is not None and now_s >= self._due_s:
            self.commit()
        if self._sync_due_s is not None and now_s >= self._sync_due_s:
            self._sync_due_s = None
            if not (self._tail.sync() or self.fault):
                self.commit()

    def commit(self) -> None:
        """Put everything into the database, and sync it."""
        if not (self._exists or self._last):
            return
        for signal, block in list(self._open_blocks.items()):
            self._save(signal, block)
        stamp = time.time()
        self._meta["synced_unix_s"] = stamp
        if self._last:
            self._meta["clock"] = self._last._asdict()
        try:
            self._write()
        except (OSError, sqlite3.Error, ApneaEdgeError) as error:
            self._fail(error)
            return
        if self.fault:
            self._warn(Warn.JOURNAL_RECOVERED.format(path=self.path))
        self.fault, self._statements, self._meta, self._backlog_bytes = None, [], {}, 0
        self._due_s = self._sync_due_s = None
        self._tail.begin(stamp)

    def close(self, move: Callable[[Path], Path] | None = None) -> None:
        """Save the rest, and leave one plain file. To close it again does nothing.

        `move` takes that file elsewhere while it is still locked, and gives the new `path`.
        """
        for signal in list(self._open_blocks):
            self._seal(signal)
        self.commit()
        self._tail.close(remove=self._exists and not self.fault)
        if self._connection:
            # A reader may be in the way; the log then stays, and is as good.
            with suppress(sqlite3.Error):
                self._connection.execute("PRAGMA journal_mode = DELETE")
            self._connection.close()
        if move:
            self.path = move(self.path)
        self._exists, self._last = False, None
        self._release()

    def _open(self) -> None:
        is_new = not self.path.exists()
        if not (is_new or self.path.is_file()):
            raise ApneaEdgeError(f"the journal {self.path} must be a plain file")
        try:
            self._take_lock()
            back_up_foreign_side_files(self.path)
            # Whoever had the lock may have made the journal, or moved it away.
            self.earlier = load_journal(self.path) if self.path.exists() else None
            if self.earlier:
                self._go_on_from(self.earlier)
                self._connect()
        except (OSError, sqlite3.Error) as error:
            full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
            full |= getattr(error, "sqlite_errorname", "").startswith(_NO_ROOM)
            # A night that is already there must not be written to unread.
            if not (full and (is_new or self._lock)):
                raise ApneaEdgeError(f"cannot write the journal {self.path}: {error}") from error
            self._fail(error)

    def _go_on_from(self, earlier: Journal) -> None:
        if earlier.is_cut_short:
            raise ApneaEdgeError(
                f"the journal {self.path} is cut short, so it can be scored but not continued; "
                "name a new journal"
            )
        self._exists, self._next_id = True, earlier.last_id + 1
        for chunk in earlier.tail.chunks:
            self._hold(chunk)
        for row in earlier.tail.rows_of("gaps"):  # windows and events are worked out again
            self.add_row("gaps", *row)
        self.set_meta(clock=earlier.clock._asdict())

    def _take_lock(self) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        lock = ExitStack()
        lock.enter_context(locked(self.path))
        self._lock = lock

    def _release(self) -> None:
        if self._connection:
            self._connection.close()
        if self._lock:
            self._lock.close()
        self._connection = self._lock = None

    def _connect(self) -> sqlite3.Connection:
        with ExitStack() as resources:
            connection = sqlite3.connect(self.path.resolve(), timeout=2, isolation_level=None)
            resources.callback(connection.close)
            settings = ("journal_mode = WAL", "synchronous = FULL", "wal_autocheckpoint = 400")
            for setting in (*settings, "cache_size = 64"):
                connection.execute(f"PRAGMA {setting}")
            resources.pop_all()
        self._connection = connection
        return connection

    def _plan(self, urgent: bool) -> None:
        if self._sync_due_s is None:
            self._sync_due_s = self._clock() + self._patience_s
        if self.fault:
            return  # the next attempt has its time
        if urgent or max(self._tail.size, self._backlog_bytes) > MAX_UNCOMMITTED_BYTES:
            self._due_s = self._clock()
        elif self._due_s is None:
            self._due_s = self._clock() + COMMIT_S

    def _hold(self, chunk: Chunk) -> None:
        signal = chunk.signal
        for first in range(0, len(chunk.times_s), BLOCK_SAMPLES):
            part = chunk
            if len(chunk.times_s) > BLOCK_SAMPLES:
                cut = slice(first, first + BLOCK_SAMPLES)
                part = Chunk(signal, chunk.times_s[cut], chunk.values[cut])
            if signal not in self._open_blocks:
                self._open_blocks[signal] = _OpenBlock(self._next_id)
            block = self._open_blocks[signal]
            block.unsaved.append(part)
            block.count += len(part.times_s)
            if block.count >= BLOCK_SAMPLES:
                self._seal(signal)
            elif len(block.unsaved) > _MOST_PARTS:
                block.unsaved = [joined(block.unsaved)]

    def _save(self, signal: str, block: _OpenBlock) -> None:
        if len(block.saved) >= MAX_LOOSE_ROWS:
            self._seal(signal)
        elif block.unsaved:
            block.saved.append(joined(block.unsaved))
            block.unsaved = []
            self._queue_block(block.saved[-1])

    def _seal(self, signal: str) -> None:
        block, next_id = self._open_blocks.pop(signal), self._next_id
        if self._queue_block(joined([*block.saved, *block.unsaved])) and block.saved:
            loose = "DELETE FROM samples WHERE id >= ? AND id < ? AND signal = ?"
            self._statements.append((loose, (block.first_id, next_id, signal)))

    def _queue_block(self, chunk: Chunk) -> bool:
        times_us = np.rint(chunk.times_s * 1e6).astype(np.int64)
        block = pack(times_us, chunk.values)
        row = (self._next_id, chunk.signal, int(times_us[0]), int(times_us[-1]), len(times_us))
        statement = "INSERT OR REPLACE INTO samples VALUES (?, ?, ?, ?, ?, ?)"
        self._next_id += 1
        return self._queue(statement, (*row, block), len(block))

    def _queue(self, statement: str, row: tuple[Any, ...], size: int = 0) -> bool:
        """Keep a statement for the next commit, and say whether there was room."""
        if self.fault and self._backlog_bytes > MAX_BACKLOG_BYTES:
            if not self._overflowed:
                self._warn(Warn.JOURNAL_OVERFLOW.format())
            self._overflowed = True
            return False
        self._statements.append((statement, row))
        self._backlog_bytes += _STATEMENT_BYTES + size
        return True

    def _write(self) -> None:
        if not self._lock:
            self._take_lock()
        if not self._exists:
            self._create()
            return
        connection = self._connection or self._connect()
        if self.fault:
            # This frees the log's room for use again, though the disk has no other.
            connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        self._transact(connection)

    def _create(self) -> None:
        """Make the file under another name, so that no journal is ever without samples."""
        make_room_for(self.path)
        with (
            whole_file(self.path.resolve()) as draft,
            closing(sqlite3.connect(draft, isolation_level=None)) as connection,
        ):
            connection.execute(f"PRAGMA page_size = {PAGE_BYTES}")
            connection.execute("PRAGMA journal_mode = MEMORY")
            self._transact(connection, SCHEMA)
        self._exists = True

    def _transact(self, connection: sqlite3.Connection, first: Sequence[str] = ()) -> None:
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            for statement in first:
                connection.execute(statement)
            for statement, row in self._statements:
                connection.execute(statement, row)
            entries = [(key, json.dumps(value)) for key, value in self._meta.items()]
            connection.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", entries)

    def _fail(self, error: Exception) -> None:
        cause = str(error)
        if getattr(error, "sqlite_errorname", "").startswith("SQLITE_IOERR"):
            cause += " (the disk may be full)"
        if not self.fault:
            self._warn(Warn.JOURNAL_UNWRITABLE.format(path=self.path, cause=cause))
        self.fault, self._due_s = cause, self._clock() + RETRY_S
