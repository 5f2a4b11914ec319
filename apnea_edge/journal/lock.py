"""A lock between processes, which the system drops when its holder dies."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from apnea_edge.errors import ApneaEdgeError


class LockedError(ApneaEdgeError):
    """Another process holds the lock."""


@contextmanager
def locked(target: Path, wait_s: float = 0) -> Iterator[None]:
    """Hold a lock on a file beside `target`.

    A lock that can be waited for keeps its file, since a waiter would be left with a deleted one.
    """
    # SQLite's lock works on every system, and leaves the journal's own locks alone.
    path = Path(f"{target.resolve()}-lock")
    if not path.exists():
        path.touch()
    with closing(sqlite3.connect(path, timeout=wait_s)) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname != "SQLITE_BUSY":
                raise
            raise LockedError(f"another monitor is writing to {target}") from error
        try:
            yield
        finally:
            if not wait_s:
                with suppress(OSError):
                    path.unlink()
