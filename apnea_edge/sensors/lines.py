"""CSV lines, from standard input or a microcontroller."""

import codecs
import csv
import os
import re
import select
import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apnea_edge.arrays import Floats
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings import limits
from apnea_edge.recordings.channel_names import AXES, choose
from apnea_edge.recordings.channels import without_codes
from apnea_edge.recordings.recording import Chunk
from apnea_edge.recordings.tables.cells import UNREADABLE, is_value, parse_numbers
from apnea_edge.recordings.tables.stamps import parse_stamps
from apnea_edge.recordings.tables.text import encoding_of
from apnea_edge.recordings.tables.time_column import is_time
from apnea_edge.sensors.columns import Column
from apnea_edge.sensors.pacer import Pacer
from apnea_edge.sensors.row_clock import RowClock
from apnea_edge.sensors.source import TICK_S, Notice, Samples, Send, Start
from apnea_edge.sensors.uptime import uptime_s

_SEPARATORS = ";,\t| "
_LINES_BEFORE_SAMPLES = 200
_ROWS_BEFORE_HEADER = 5
_READ_BYTES = 1 << 14
_EXAMPLE = "the first line must name the columns, as in time,spo2, or else --columns"


def _cells(line: str, separator: str) -> list[str]:
    if '"' in line:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(None if separator == " " else separator)


@dataclass(frozen=True, slots=True)
class _Header:
    line: str
    separator: str
    labels: list[str]
    chosen: dict[str, int]

    @property
    def merit(self) -> tuple[int, bool]:
        return len(self.chosen) + any(map(is_time, self.labels)), self.separator != " "

    @classmethod
    def parse(cls, line: str) -> "_Header":
        """The reading of `line` that names the most; an error if it names no signal."""
        found, fault = [], None
        for separator in [x for x in _SEPARATORS if x in line.strip()] or [";"]:
            labels = [cell.strip() for cell in _cells(line.lstrip("#% "), separator)] or [""]
            try:
                found.append(cls(line, separator, labels, choose(labels[: limits.MAX_COLUMNS])[0]))
            except ApneaEdgeError as error:
                fault = fault or error
        if not found:
            raise ApneaEdgeError(str(fault).partition(". If one")[0])
        return max(found, key=lambda header: header.merit)


class LineReader:
    """Rows are timed by their own column, else by `rate_hz`, else if `live` by their arrival."""

    def __init__(
        self, send: Send, rate_hz: float | None, columns: Sequence[str] = (), live: bool = False
    ) -> None:
        self._send, self._rate_hz, self._live = send, rate_hz, live
        self._header = _Header.parse(",".join(columns)) if columns else None
        self._fault = ""  # why the first line was no header
        self._decoder: codecs.IncrementalDecoder | None = None
        self._head, self._rest = b"", ""
        self._after_return = self._torn = False
        self._preamble = self._headless = self._bare = 0
        self._columns: list[Column] = []
        self._clock: RowClock | None = None
        self._pacer: Pacer | None = None
        self._beats = False
        self._time_at, self._counted = 0, 0.0
        self._warned: set[str] = set()

    def restart(self) -> None:
        # A port can open in the middle of a line, whose rest would read as other numbers.
        self._rest, self._torn = "", self._header is not None

    def interrupt(self, now_s: float) -> float | None:
        return self._pacer.interrupt(now_s) if self._pacer else None

    def feed(self, data: bytes, now_s: float) -> bool:
        lines = self._lines(data)
        return self._take(lines if self._columns else self._skip_to_samples(lines), now_s)

    def finish(self, now_s: float) -> None:
        """The input has ended."""
        if self._head:
            self.feed(b"\n" * 4, now_s)
        last, header = self._rest, self._header
        if last.strip() and header and len(_cells(last, header.separator)) < len(header.labels):
            self._warn("the input is cut short: its last row is not whole")
        elif last.strip():
            lines = [last] if self._columns else self._skip_to_samples([last])
            self._take(lines, now_s)
        if not self._columns:
            self._refuse()
        self.flush()

    def flush(self) -> None:
        """Send the samples that were waiting for a later row."""
        self._emit([column.finish() for column in self._columns])

    def _warn(self, text: str, kind: str = "") -> None:
        if (kind or text) not in self._warned:
            self._warned.add(kind or text)
            self._send(Notice(text))

    def _lines(self, data: bytes) -> list[str]:
        if self._decoder is None:
            self._head += data
            if len(self._head) < 4 and not self._live:
                return []
            encoding = "utf-8" if self._live else encoding_of(self._head)
            self._decoder = codecs.getincrementaldecoder(encoding)("replace")
            data, self._head = self._head, b""
        if not (text := re.sub("[\0\x1a\ufeff]", "", self._decoder.decode(data))):
            return []
        text, self._after_return = text.removeprefix("\n" * self._after_return), text[-1] == "\r"
        *lines, self._rest = re.split("\r\n|\r|\n", self._rest + text)
        if self._torn and lines:
            self._torn, lines = False, lines[1:]
        if max(map(len, (*lines, self._rest))) > limits.MAX_LINE_CHARS:
            if not (self._live or self._columns):
                raise ApneaEdgeError(f"a line is longer than {limits.MAX_LINE_CHARS:,} characters")
            lines = [line for line in lines if len(line) <= limits.MAX_LINE_CHARS]
            if len(self._rest) > limits.MAX_LINE_CHARS:
                self._rest, self._torn = "", True
        return lines

    def _refuse(self) -> None:
        if self._header:
            raise ApneaEdgeError(self._fault or "the input has a header but no samples")
        raise ApneaEdgeError(self._fault or f"the input has no header: {_EXAMPLE}")

    def _skip_to_samples(self, lines: list[str]) -> list[str]:
        """Find the header among titles and start-up messages; return the lines after it."""
        for at, line in enumerate(lines):
            if self._header and self._begin(self._header, line):
                return lines[at:]
            self._preamble += 1
            if is_value(line.lstrip('"')):
                self._headless += 1
            elif line.strip():
                try:
                    header = _Header.parse(line)
                    if not self._header or header.merit > self._header.merit:
                        self._header, self._fault, self._headless, self._bare = header, "", 0, 0
                except ApneaEdgeError as error:
                    self._fault = self._fault or ("" if self._header else str(error))
            elif self._header:
                self._bare += 1
            too_many = (
                self._headless > _ROWS_BEFORE_HEADER or self._preamble > _LINES_BEFORE_SAMPLES
            )
            if too_many and not self._live:
                self._refuse()
        return []

    def _begin(self, header: _Header, line: str) -> bool:
        """If `line` is a row of samples, set up for rows like it."""
        row, labels = [cell.strip() for cell in _cells(line, header.separator)], header.labels
        if not line.strip():
            return False
        if any(row[len(labels) :]) or (self._live and len(row) < len(labels)):
            self._fault = f"a row has {len(row)} cells but the header has {len(labels)}"
            return False
        row += [""] * (len(labels) - len(row))
        others = [at for at in range(len(labels)) if at not in header.chosen.values()]
        named = [at for at in others if is_time(labels[at])]
        clocks = [x for x in others if ":" in row[x] and parse_stamps([row[x]]).clock_s[0] >= 0]
        numbers = [at for at in named if np.isfinite(parse_numbers([row[at]])[0])]
        signals = [x for x in header.chosen if x not in AXES] + ["accel"] * ("ax" in header.chosen)
        self._beats = set(signals) <= {"rr_ms", "pulse"}
        if numbers or clocks:
            self._time_at = at = (numbers or clocks)[0]
            self._clock = RowClock(labels[at], row[at], self._live, self._warn)
        elif named:
            self._fault = f"the column {labels[named[0]]!r} has {row[named[0]][:40]!r}, not a time"
            return False
        elif (parse_numbers([row[at] for at in header.chosen.values()]) == UNREADABLE).all():
            self._fault = f"the row {line[:40]!r} holds no number"
            return False
        elif self._live:
            self._pacer = Pacer(self._rate_hz, self._beats)
        elif not (self._beats or self._rate_hz):
            raise ApneaEdgeError("the input has no time column; give its rate with --rate")
        self._columns = [Column(signal) for signal in signals]
        # With a rate and several signals, blanks may hide that one of them is slower.
        known = not (self._clock or self._live or self._beats) and len(signals) == 1
        rates = dict.fromkeys(signals, self._rate_hz if known else None)
        self._send(Start(rates, wall_clock=bool(self._clock and self._clock.wall)))
        return True

    def _rows(self, header: _Header, lines: list[str]) -> list[list[str]]:
        width, rows = len(header.labels), []
        ticks = not (self._clock or self._live or self._beats)
        for line in lines:
            if not line:
                self._bare += 1
                continue
            if self._bare > 1 and ticks:  # a lone empty line is layout; more are missing readings
                rows += [[""] * width] * self._bare
            self._bare = 0
            row = _cells(line, header.separator)
            if len(row) != width:
                if any(map(str.strip, row[width:])) or (self._live and len(row) < width):
                    self._warn(f"the row {line[:40]!r} does not fit the header", "width")
                    row = []
                    if not ticks:
                        continue
                row = (row + [""] * width)[:width]
            if line != header.line:
                rows.append(row)
        return rows

    def _take(self, lines: list[str], now_s: float) -> bool:
        if not (lines and (header := self._header) and (rows := self._rows(header, lines))):
            return False
        table = list(zip(*rows, strict=True))
        cells = {name: parse_numbers(table[at]) for name, at in header.chosen.items()}
        readable = np.any([values != UNREADABLE for values in cells.values()], axis=0)
        column_s = self._clock.read(table[self._time_at]) if self._clock else np.zeros(len(rows))
        keep = np.isfinite(column_s) & (readable | (not self._live))
        if not keep.all() and any(np.isfinite(values[~keep]).any() for values in cells.values()):
            self._warn("some rows have no readable time, and are left out")
        for name, values in cells.items():
            if (wrong := (values == UNREADABLE) & keep).any():
                cell = table[header.chosen[name]][int(wrong.argmax())][:40]
                self._warn(f"{cell!r} in {name} is no number; such cells count as missing", name)
        if not keep.any():
            return False
        if "ax" in cells:
            cells["accel"] = np.column_stack([cells[axis] for axis in AXES])
        cells = {one.signal: one.in_units(cells[one.signal][keep]) for one in self._columns}
        times_s = self._stamp(column_s[keep], cells.get("rr_ms"), now_s)
        if not (timed := np.isfinite(times_s)).any():
            return False
        self._emit([one.take(times_s[timed], cells[one.signal][timed]) for one in self._columns])
        return True

    def _stamp(self, column_s: Floats, rr_ms: Floats | None, now_s: float) -> Floats:
        ticks = np.ones(len(column_s))
        if self._beats and rr_ms is not None:
            ticks = without_codes("rr_ms", rr_ms)
            ticks = np.where(ticks < 60_000, ticks, 1000)
        if self._clock:
            return self._clock.stamp(column_s, now_s, ticks[0] / 1000 if self._beats else 0)
        if self._pacer:
            return self._pacer.stamp(ticks, now_s)
        counts = self._counted + np.cumsum(ticks)
        self._counted = float(counts[-1])
        return counts / 1000 if self._beats else (counts - 1) / (self._rate_hz or 1)

    def _emit(self, chunks: list[Chunk]) -> None:
        if chunks := [chunk for chunk in chunks if len(chunk.times_s)]:
            self._send(Samples(chunks, self._clock.zero_s if self._clock else None))


class LineSource:
    """CSV lines from a file descriptor, by default standard input."""

    live = False

    def __init__(self, rate_hz: float | None, columns: Sequence[str] = (), file: int = 0) -> None:
        self._rate_hz, self._columns, self._file = rate_hz, columns, file

    def run(self, send: Send, stop: threading.Event) -> None:
        reader = LineReader(send, self._rate_hz, self._columns)
        while not stop.is_set():
            # A read that never returns must not keep the monitor from stopping.
            if os.name == "posix" and not select.select([self._file], [], [], TICK_S)[0]:
                continue
            if not (data := os.read(self._file, _READ_BYTES)):
                reader.finish(uptime_s())
                return
            reader.feed(data, uptime_s())
        reader.flush()
