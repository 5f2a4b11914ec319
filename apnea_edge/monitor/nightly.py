"""Which journal a night goes to, and when an unattended night is over."""

import itertools
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.journal.reader import load_sound_journal
from apnea_edge.monitor.continuation import later_than, shifted
from apnea_edge.monitor.host_clock import Moment
from apnea_edge.sensors.source import Message, Samples, Silence, Start

IDLE_S = 2 * 3600  # without a reading for this long, the sleeper is up
FULL_NIGHT_S = 6 * 3600
_PATTERN = "night-*.db"


def new_journal(folder: Path) -> Path:
    """A name that no file in `folder` has."""
    stem = f"night-{datetime.now():%Y%m%d-%H%M%S}"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    paths = (folder / f"{name}.db" for name in names)
    return next(path for path in paths if not (path.exists() or Path(f"{path}-lock").exists()))


def tonights_journal(folder: Path, now: Moment) -> Path:
    """The journal in `folder` whose night was cut off and can go on, or else a new one."""
    # Names and file dates come from a clock that may have been wrong, so neither decides alone.
    paths = list(folder.glob(_PATTERN))
    by_date = sorted(paths, key=lambda path: path.stat().st_mtime)[-2:]
    logged = [path for path in paths if Path(f"{path}-wal").exists()]
    open_nights = []
    for path in {*by_date, *sorted(paths)[-2:], *logged}:
        try:
            journal = load_sound_journal(path)
        except ApneaEdgeError:
            continue  # a damaged file must not cost tonight as well
        if journal is None or journal.meta.get("over"):
            continue
        clock, end_s = journal.clock, max(journal.last_s.values())
        then = Moment(*clock.moment)
        pause_s, known = now.since(then)
        # A computer that has been off for an unknown time may have been off all day.
        if pause_s + end_s - clock.reading_s < IDLE_S and (known or end_s < FULL_NIGHT_S):
            open_nights.append((then.boot_id == now.boot_id, then.unix_s, path))
    return max(open_nights)[2] if open_nights else new_journal(folder)


def is_over(end_s: float, reading_s: float) -> bool:
    """Whether the readings have ceased or, from a sensor that is never taken off, it is noon."""
    return end_s - reading_s >= IDLE_S or (end_s > 8 * 3600 and time.localtime().tm_hour == 12)


class FromFirstReading:
    """Holds back a source's messages until its first reading, which becomes time 0."""

    def __init__(self) -> None:
        """Begin by holding everything back."""
        self._start: Start | None = None
        self._first_s: float | None = None

    def filter(self, message: Message | None) -> Iterator[Message | None]:
        """What is passed on now, in the time of the night."""
        if isinstance(message, Start):
            self._start = message
        elif isinstance(message, Samples):
            yield from self._samples(message)
        elif isinstance(message, Silence) and message.until_s is not None:
            until_s = None if self._first_s is None else message.until_s - self._first_s
            yield Silence(message.cause, until_s)
        else:
            yield message

    def _samples(self, samples: Samples) -> Iterator[Message]:
        if self._first_s is None:
            read = [x.times_s[np.nonzero(np.isfinite(x.values))[0][:1]] for x in samples.chunks]
            if not (len(times_s := np.concatenate(read)) and self._start):
                return
            self._first_s = float(times_s.min())
            yield self._start
        chunks = [later_than(shifted(chunk, -self._first_s), -1e-7) for chunk in samples.chunks]
        if chunks := [chunk for chunk in chunks if len(chunk.times_s)]:
            yield Samples(
                chunks, None if samples.zero_s is None else samples.zero_s + self._first_s
            )
