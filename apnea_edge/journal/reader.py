"""Read the journal that `monitor` keeps, also while it is being written or after damage."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import astuple, dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.journal.blocks import unpack
from apnea_edge.journal.database import JournalDatabase, StoredBlock, sqlite_uri
from apnea_edge.journal.stored_warnings import decode_warnings
from apnea_edge.journal.tail import LastSample, Tail, read_tail
from apnea_edge.plural import counted
from apnea_edge.recordings import limits
from apnea_edge.recordings.chunks import joined, later_than, split_after
from apnea_edge.recordings.recording import CHUNK_SAMPLES, Annotation, Channel, Chunk, Recording
from apnea_edge.recordings.tabular.clock.timeline import period_s
from apnea_edge.tables.signals import SIGNALS
from apnea_edge.tables.warnings import Warn

FORMAT = "journal"
_HALF_TICK_S = 5e-7
_LONGEST_TRY_ON_MINUTES = 22  # of the clock, that 0.2.0 rightly left out after a night
_LOST_CLOCK = LastSample(("", 0, 0), real_time=False, zero_s=None, reading_s=0)

_Found = TypeVar("_Found")


@dataclass(frozen=True, slots=True)
class Journal:
    """What a journal held at one moment, from its first sample to its last."""

    recording: Recording  # with its events and gaps as annotations
    gaps: tuple[Annotation, ...]
    meta: Mapping[str, Any]
    clock: LastSample
    last_s: Mapping[str, float]  # the time of each signal's last sample
    window_count: int
    last_id: int  # of the blocks of samples
    tail: Tail  # the part of all this that is not in the database yet
    is_cut_short: bool  # the file has lost its end, and cannot be written to

    def night(self) -> "Journal":
        """Leave out the time before and after the night, where that is marked."""
        if not self.meta.get("span_s"):
            return self
        first_s, last_s = self.meta["span_s"]
        if not self.meta.get("span_keeps_faults"):
            last_s = _end_with_faults(self.recording, last_s)

        def within(notes: Sequence[Annotation]) -> tuple[Annotation, ...]:
            kept = [note for note in notes if first_s <= note.start_s < last_s]
            return tuple(replace(note, start_s=note.start_s - first_s) for note in kept)

        whole, gaps = self.recording, within(self.gaps)
        channels = {
            signal: replace(channel, read=partial(_read_span, channel, first_s, last_s))
            for signal, channel in whole.channels.items()
        }
        others = [one for one in whole.warnings if one not in _interruption(self.gaps)]
        recording = replace(
            whole,
            channels={signal: one for signal, one in channels.items() if next(one.read(), None)},
            start=whole.start and whole.start + timedelta(seconds=first_s),
            annotations=within(whole.annotations),
            warnings=(*_interruption(gaps), *others),
        )
        return replace(self, recording=recording, gaps=gaps)


@dataclass(frozen=True, slots=True)
class JournalEnd:
    """The newest part of a journal, which is quick to read."""

    meta: Mapping[str, Any]
    clock: LastSample
    chunks: Mapping[str, Chunk]  # each signal's last few samples
    event_count: int


def load_journal(path: Path) -> Journal | None:
    """Read a journal without its spoilt blocks. Give None if it has no samples yet."""
    return _read(path, _whole)


def load_journal_end(path: Path) -> JournalEnd | None:
    """Read a journal's last samples. Give None if it has none yet."""
    return _read(path, _end)


def read_journal(path: Path) -> Recording:
    """Read the night so far."""
    journal = load_journal(path)
    if journal is None:
        raise ApneaEdgeError(f"the journal {path} holds no samples yet")
    return journal.night().recording


def _read(
    path: Path, take: Callable[[JournalDatabase, Path, dict[str, Any], Tail], _Found]
) -> _Found | None:
    # Undoing a write that was cut off needs write access. A copy on a read-only disk cannot make
    # its index, but without a log beside it, it needs none.
    modes = ["mode=ro", "mode=rw"]
    if not any(Path(f"{path.resolve()}-{side}").exists() for side in ("wal", "journal")):
        modes.append("mode=ro&immutable=1")
    while True:
        # The tail comes first: if a commit falls in between, that holds all of it.
        tail, address = read_tail(path), f"{sqlite_uri(path.resolve())}?{modes.pop(0)}"
        try:
            with closing(sqlite3.connect(address, uri=True)) as connection:
                database = JournalDatabase(connection, path)
                if database.is_blank():
                    return None
                meta = database.meta()
                if tail.stamp != meta.get("synced_unix_s"):
                    tail = Tail()
                return take(database, path, meta | dict(tail.rows_of("meta")), tail)
        except sqlite3.Error as error:
            name = getattr(error, "sqlite_errorname", "")
            if name == "SQLITE_NOTADB":
                raise ApneaEdgeError(f"{path} exists, and is no journal") from error
            if name.startswith("SQLITE_CORRUPT"):
                raise ApneaEdgeError(f"the journal {path} is damaged or cut short") from error
            if not (modes and name.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN"))):
                raise ApneaEdgeError(f"cannot read the journal {path}: {error}") from error
        except (OSError, KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise ApneaEdgeError(f"the journal {path} is damaged: {error}") from error


def _rows(database: JournalDatabase, table: str, tail: Tail) -> list[Sequence[Any]]:
    return [*database.rows(table), *tail.rows_of(table)]


def _clock(meta: Mapping[str, Any], tail: Tail) -> LastSample:
    stored = meta["clock"]
    (boot, uptime_s, unix_s), zero_s = stored["moment"], stored["zero_s"]
    committed = LastSample(
        moment=(str(boot), float(uptime_s), float(unix_s)),
        real_time=bool(stored["real_time"]),
        zero_s=None if zero_s is None else float(zero_s),
        reading_s=float(stored["reading_s"]),
        synchronised=bool(stored.get("synchronised")),
    )
    return tail.last_sample(committed)


def _end(database: JournalDatabase, _: Path, meta: dict[str, Any], tail: Tail) -> JournalEnd:
    blocks = filter(None, map(database.last_block, meta["signals"]))
    chunks = {chunk.signal: chunk for chunk in (*map(_chunk, blocks), *tail.chunks)}
    return JournalEnd(meta, _clock(meta, tail), chunks, len(_rows(database, "events", tail)))


def _whole(database: JournalDatabase, path: Path, meta: dict[str, Any], tail: Tail) -> Journal:
    blocks = database.blocks()
    if database.is_cut_short:
        if not blocks:
            raise ApneaEdgeError(f"the journal {path} is cut short before its first samples")
        meta.setdefault("signals", dict.fromkeys(block.signal for block in blocks))
        meta.setdefault("clock", _LOST_CLOCK._asdict())
    channels, last_s = {}, {}
    for signal, rate_hz in meta["signals"].items():
        stored = [block for block in blocks if block.signal == signal]
        newest = [chunk for chunk in tail.chunks if chunk.signal == signal]
        if stored or newest:
            channels[signal] = _channel(signal, rate_hz, stored, newest)
            last = newest[-1] if newest else _chunk(stored[-1])
            last_s[signal] = float(last.times_s[-1])
    if not channels:
        raise ValueError("none of its blocks of samples can be read")
    end_s = max(last_s.values())
    limits.check_span(end_s)

    events = _notes(_rows(database, "events", tail), "", end_s)
    gaps = _notes(_rows(database, "gaps", tail), "gap: ", end_s)
    notes = tuple(sorted(events + gaps, key=astuple))
    warnings = (*_interruption(gaps), *_warnings(database, meta))
    if meta.get("span_s"):
        span_first_s, span_last_s = meta["span_s"]
        meta["span_s"] = float(span_first_s), float(span_last_s)
    start = datetime.fromisoformat(meta["start"]) if meta.get("start") else None
    curve = tuple(map(float, meta["spo2_curve"])) if meta.get("spo2_curve") else None
    return Journal(
        recording=Recording(path.name, FORMAT, channels, start, notes, warnings, curve),
        gaps=gaps,
        meta=meta,
        clock=_clock(meta, tail),
        last_s=last_s,
        window_count=len(_rows(database, "windows", tail)),
        last_id=database.last_id,
        tail=tail,
        is_cut_short=database.is_cut_short,
    )


def _warnings(database: JournalDatabase, meta: Mapping[str, Any]) -> Iterator[str]:
    """Yield what is wrong with the file, and what the sources said while it was written."""
    if database.is_cut_short:
        yield Warn.CUT_SHORT.format()
    elif database.lost_parts:
        yield Warn.JOURNAL_DAMAGED.format(blocks=counted(database.lost_parts, "part"))
    if meta.get("pause_guessed"):
        yield Warn.PAUSE_GUESSED.format()
    yield from decode_warnings(meta.get("warnings") or ())


def _chunk(block: StoredBlock) -> Chunk:
    times_us, values = unpack(block.data, block.samples, SIGNALS[block.signal].axes)
    return Chunk(block.signal, times_us / 1e6, values)


def _channel(
    signal: str, rate_hz: float | None, blocks: Sequence[StoredBlock], newest: Sequence[Chunk]
) -> Channel:
    def read() -> Iterator[Chunk]:
        parts, size = [], 0
        for block in blocks:
            parts.append(_chunk(block))
            size += block.samples
            if size >= CHUNK_SAMPLES:
                yield joined(parts)
                parts, size = [], 0
        if parts or newest:
            yield joined([*parts, *newest])

    if rate_hz is not None:
        limits.check_rate(rate_hz)
    elif not SIGNALS[signal].per_beat:
        period = period_s(next(read()).times_s)
        rate_hz = 1 / period if period else None
    return Channel(signal, signal, rate_hz, read)


def _end_with_faults(recording: Recording, last_s: float) -> float:
    """Mend a night's end as 0.2.0 marked it, which left out noise that may cost its grade."""
    later_s = [
        chunk.times_s[np.isfinite(chunk.values) & (chunk.times_s > last_s)]
        for signal, channel in recording.channels.items()
        if SIGNALS[signal].unit  # the others go on sending off the body
        for chunk in channel.read()
    ]
    readings_s = np.concatenate([[last_s], *later_s])
    minutes = np.count_nonzero(np.bincount((readings_s // 60).astype(int)))
    return float(readings_s.max()) if minutes > _LONGEST_TRY_ON_MINUTES else last_s


def _read_span(channel: Channel, first_s: float, last_s: float) -> Iterator[Chunk]:
    for chunk in channel.read():
        early, _ = split_after([chunk], last_s + _HALF_TICK_S)
        for part in later_than(early, first_s - _HALF_TICK_S):
            yield Chunk(part.signal, np.round(part.times_s - first_s, 6), part.values)


def _notes(rows: Iterable[Sequence[Any]], prefix: str, end_s: float) -> tuple[Annotation, ...]:
    """Turn events or gaps into annotations, but for those whose samples are lost."""
    return tuple(
        Annotation(float(start_s), float(length_s), f"{prefix}{text}")
        for start_s, length_s, text in rows
        if start_s <= end_s
    )


def _interruption(gaps: Sequence[Annotation]) -> tuple[str, ...]:
    lost_s = round(sum(gap.duration_s for gap in gaps))
    return (Warn.INTERRUPTED.format(seconds=lost_s),) if lost_s else ()
