"""One signal's cells, in rows that are still arriving, as its samples.

These are the rules of the reader of files, but with no look at later rows.
"""

from collections import deque

import numpy as np

from apnea_edge.arrays import Floats
from apnea_edge.recordings.channels import without_codes
from apnea_edge.recordings.recording import Chunk
from apnea_edge.recordings.tables.cells import BLANK

_SMALL_UNITS = {"spo2": (1.0, 100), "rr_ms": (10.0, 1000)}  # a fraction; seconds
_COARSE_SHARE = 0.15  # of rows that repeat a stamp, above which they are different samples
_MOST_HELD = 1 << 15
_LONGEST_TICK_S = 60


class Column:
    """A blank cell is a missing reading where one was due; between those, it is nothing."""

    def __init__(self, signal: str) -> None:
        self.signal = signal
        self._small = self._large = 0
        self._fractions = False
        self._steps_s: deque[float] = deque(maxlen=5)
        self._written_s: float | None = None
        self._due_from_s = 0.0
        self._blanks: list[float] = []  # missing, unless a reading follows soon enough
        self._stamp_s, self._tick_s = -1.0, 0.0
        self._repeats: list[Floats] = []  # later rows with the latest stamp
        self._rows = self._repeated = 0
        self._shape: tuple[int, ...] = (3,) if signal == "accel" else ()

    def in_units(self, cells: Floats) -> Floats:
        """SpO2 in percent, though sent as a fraction, and RR in milliseconds."""
        if self.signal not in _SMALL_UNITS:
            return cells
        limit, scale = _SMALL_UNITS[self.signal]
        small = (cells > 0) & (cells <= limit)
        self._small += int(small.sum())
        self._large += int(((cells > limit) & (cells <= limit * scale)).sum())
        self._fractions |= bool((cells[small] % 1).any())
        if self._fractions and self._small > self._large:
            return np.where(small, np.round(cells * scale, 6), cells)
        return cells

    def take(self, times_s: Floats, cells: Floats) -> Chunk:
        """The samples that these rows settle."""
        written = (cells != BLANK).reshape(len(cells), -1).any(axis=1)
        values = without_codes(self.signal, cells)
        if self.signal == "rr_ms":
            times_s, values = times_s[written], values[written]
        elif written.all() and not self._blanks:
            for time_s in times_s[-6:].tolist():
                self._note_written(time_s)
        else:
            times_s, values = self._with_due_blanks(times_s, values, written.tolist())
        if self._repeats or (np.diff(times_s, prepend=self._stamp_s) == 0).any():
            return self._spread(times_s, values)
        if len(times_s):
            self._rows, self._stamp_s = self._rows + len(times_s), float(times_s[-1])
        return Chunk(self.signal, times_s, values)

    def finish(self) -> Chunk:
        """What was waiting for a later row."""
        rows = self._release(self._stamp_s + (self._tick_s or 1))
        nothing = np.full(self._shape, np.nan)
        return self._chunk(rows + [(time_s, nothing) for time_s in self._blanks])

    def _chunk(self, rows: list[tuple[float, Floats]]) -> Chunk:
        values = np.array([value for _, value in rows]).reshape(-1, *self._shape)
        return Chunk(self.signal, np.array([time_s for time_s, _ in rows]), values)

    def _note_written(self, time_s: float) -> None:
        if self._written_s is not None and time_s > self._written_s:
            self._steps_s.append(time_s - self._written_s)
        self._written_s = self._due_from_s = time_s

    def _period_s(self) -> float:
        if self._steps_s:
            return sorted(self._steps_s)[(len(self._steps_s) - 1) // 2]
        # One reading does not show its rate, so the slowest usable one is assumed.
        return 5 if self._written_s is not None else 1

    def _with_due_blanks(
        self, times_s: Floats, values: Floats, written: list[bool]
    ) -> tuple[Floats, Floats]:
        rows, period_s, nothing = [], self._period_s(), np.full(self._shape, np.nan)
        for at, time_s in enumerate(times_s.tolist()):
            if self._blanks and time_s - self._blanks[0] > period_s / 2:
                rows.append((self._blanks.pop(), nothing))
            if written[at]:
                self._blanks.clear()
                rows.append((time_s, values[at]))
                self._note_written(time_s)
                period_s = self._period_s()
            elif not self._blanks and (
                time_s - self._due_from_s >= period_s * 0.999 or time_s == 0
            ):
                self._blanks.append(time_s)
                self._due_from_s = time_s
        chunk = self._chunk(rows)
        return chunk.times_s, chunk.values

    def _spread(self, times_s: Floats, values: Floats) -> Chunk:
        """Rows that share a stamp fill the time up to the next; a stray repeat is dropped."""
        rows = []
        for time_s, value in zip(times_s.tolist(), values, strict=True):
            self._rows += 1
            if time_s != self._stamp_s:
                rows += [*self._release(time_s), (time_s, value)]
                self._stamp_s = time_s
            elif len(self._repeats) < _MOST_HELD:
                self._repeats.append(value)
                self._repeated += 1
        return self._chunk(rows)

    def _release(self, next_s: float) -> list[tuple[float, Floats]]:
        repeats, self._repeats = self._repeats, []
        coarse = self._repeated >= _COARSE_SHARE * self._rows or self.signal == "rr_ms"
        if not (repeats and coarse):
            return []
        self._tick_s = min(next_s - self._stamp_s, self._tick_s or _LONGEST_TICK_S)
        step_s = self._tick_s / (len(repeats) + 1)
        return [(self._stamp_s + step_s * place, value) for place, value in enumerate(repeats, 1)]
