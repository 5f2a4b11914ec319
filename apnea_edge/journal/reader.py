"""Read the journal that `monitor` keeps, also while it is being written."""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import astuple, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.journal.blocks import unpack
from apnea_edge.recordings import limits
from apnea_edge.recordings.recording import CHUNK_SAMPLES, Annotation, Channel, Chunk, Recording
from apnea_edge.recordings.tables.timeline import period_s
from apnea_edge.signals.table import SIGNALS
from apnea_edge.warning_table import Warn

FORMAT = "journal"
FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"ApEd", "big")
SCHEMA = (
    "CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID",
    "CREATE TABLE samples (id INTEGER PRIMARY KEY, signal TEXT NOT NULL,"
    " first_us INTEGER NOT NULL, last_us INTEGER NOT NULL, count INTEGER NOT NULL,"
    " block BLOB NOT NULL)",
    "CREATE TABLE windows (start_s INTEGER PRIMARY KEY, probability REAL, apnea INTEGER)",
    "CREATE TABLE events (start_s INTEGER NOT NULL, duration_s INTEGER NOT NULL, kind TEXT)",
    "CREATE TABLE gaps (start_s REAL NOT NULL, duration_s REAL NOT NULL, cause TEXT)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)


class LastSample(NamedTuple):
    """How the last sample relates to other clocks, which a restart needs to know."""

    moment: tuple[str, float, float]  # the computer's boot, uptime and Unix time
    real_time: bool  # the samples came at their own pace, or from a device
    zero_s: float | None  # what the source's time column read at the night's start
    reading_s: float  # the last sample that was not missing


@dataclass(frozen=True, slots=True)
class Journal:
    """What a journal held at one moment."""

    recording: Recording  # with its events and gaps as annotations
    gaps: tuple[Annotation, ...]
    meta: Mapping[str, Any]
    clock: LastSample
    last_s: Mapping[str, float]  # the time of each signal's last sample
    window_count: int
    event_count: int
    last_id: int  # of the blocks of samples


def is_blank(connection: sqlite3.Connection, path: Path) -> bool:
    """Whether a database has no tables yet. One that is no journal of ours is refused."""
    if not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        return True
    if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise ApneaEdgeError(f"{path} is an SQLite database, but no journal of apnea-edge")
    if (version := connection.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
        raise ApneaEdgeError(
            f"the journal {path} has format version {version}, and this apnea-edge reads up to "
            f"{FORMAT_VERSION}; upgrade apnea-edge"
        )
    return False


def _channel(
    path: Path, signal: str, rate_hz: float | None, blocks: Sequence[tuple[int, bytes]]
) -> Channel:
    axes = SIGNALS[signal].axes

    def read() -> Iterator[Chunk]:
        parts, size = [], 0
        for place, (count, block) in enumerate(blocks, 1):
            try:
                parts.append(unpack(block, count, axes))
            except (TypeError, ValueError) as error:
                raise ApneaEdgeError(f"the journal {path} is damaged: {error}") from error
            size += count
            if size >= CHUNK_SAMPLES or place == len(blocks):
                times_us, values = map(np.concatenate, zip(*parts, strict=True))
                yield Chunk(signal, times_us / 1e6, values)
                parts, size = [], 0

    if rate_hz is not None:
        limits.check_rate(rate_hz)
    elif not SIGNALS[signal].per_beat and (period := period_s(next(read()).times_s)):
        rate_hz = 1 / period
    return Channel(signal, signal, rate_hz, read)


def _notes(rows: sqlite3.Cursor) -> tuple[Annotation, ...]:
    return tuple(Annotation(float(start), float(length), str(text)) for start, length, text in rows)


def _snapshot(connection: sqlite3.Connection, path: Path) -> Journal | None:
    # The blocks are small, so all are fetched now: a long read would make the writer's log grow.
    ask = connection.execute
    ask("BEGIN")
    if is_blank(connection, path):
        return None
    meta = {key: json.loads(value) for key, value in ask("SELECT key, value FROM meta")}
    ends = dict(ask("SELECT signal, max(last_us) / 1e6 FROM samples GROUP BY signal"))
    if not ends:
        return None
    if not ends.keys() <= meta["signals"].keys() <= SIGNALS.keys():
        raise ValueError("its signals are not the ones that it names")
    limits.check_span(max(ends.values()))
    query = "SELECT count, block FROM samples WHERE signal = ? ORDER BY id"
    channels = {
        signal: _channel(path, signal, rate_hz, ask(query, (signal,)).fetchall())
        for signal, rate_hz in meta["signals"].items()
        if signal in ends
    }
    events = _notes(ask("SELECT start_s, duration_s, kind FROM events"))
    gaps = _notes(ask("SELECT start_s, duration_s, 'gap: ' || cause FROM gaps"))
    notes = tuple(sorted(events + gaps, key=astuple))
    lost_s = round(sum(gap.duration_s for gap in gaps))
    warnings = (Warn.INTERRUPTED.say(seconds=lost_s),) if lost_s else ()
    start = datetime.fromisoformat(meta["start"]) if meta.get("start") else None
    recording = Recording(path.name, FORMAT, channels, start, notes, warnings)
    windows = ask("SELECT count(*) FROM windows").fetchone()[0]
    (boot, uptime_s, unix_s), real_time, zero_s, reading_s = map(
        meta["clock"].get, LastSample._fields
    )
    moment = (str(boot), float(uptime_s), float(unix_s))
    clock = LastSample(moment, bool(real_time), zero_s and float(zero_s), float(reading_s))
    last_id = ask("SELECT max(id) FROM samples").fetchone()[0]
    return Journal(recording, gaps, meta, clock, ends, windows, len(events), last_id)


def load_journal(path: Path) -> Journal | None:
    """The journal's content, or None if it has no samples yet."""
    address = path.resolve().as_uri()
    # Undoing a write that was cut off needs write access. A copy on a read-only disk cannot make
    # its index, but without a log beside it, it needs none.
    modes = ["mode=ro", "mode=rw"]
    if not any(Path(f"{path.resolve()}-{side}").exists() for side in ("wal", "journal")):
        modes.append("immutable=1")
    while True:
        try:
            with closing(sqlite3.connect(f"{address}?{modes.pop(0)}", uri=True)) as connection:
                return _snapshot(connection, path)
        except sqlite3.Error as error:
            name = getattr(error, "sqlite_errorname", "")
            if name == "SQLITE_NOTADB":
                raise ApneaEdgeError(f"{path} exists, and is no journal") from error
            if not (modes and name.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN"))):
                raise ApneaEdgeError(f"cannot read the journal {path}: {error}") from error
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise ApneaEdgeError(f"the journal {path} is damaged: {error}") from error


def load_sound_journal(path: Path) -> Journal | None:
    """`load_journal`, with every block checked now rather than when it is read."""
    if journal := load_journal(path):
        for _ in journal.recording.stream():
            pass
    return journal


def read_journal(path: Path) -> Recording:
    """The night so far."""
    if (journal := load_journal(path)) is None:
        raise ApneaEdgeError(f"the journal {path} holds no samples yet")
    return journal.recording
