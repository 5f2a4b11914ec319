"""The time column of rows that are still arriving, as times that never fall."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from apnea_edge.arrays import Floats
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.monitor.host_clock import in_real_time
from apnea_edge.recordings import limits
from apnea_edge.recordings.tables.cells import parse_numbers
from apnea_edge.recordings.tables.stamps import (
    DAY_S,
    day_number,
    is_minutes_and_seconds,
    parse_stamps,
)
from apnea_edge.recordings.tables.time_column import unit_s

JUMP_S = 10  # a step this much longer than the real wait for the row
LATE_S = 5  # a row that is further back than this is not merely out of order
_JUDGED_AFTER_S = 2
_MOST_FALLS = 50
_DAYS_STEP = 1e-4  # as seconds, this is faster than any sensor


class RowClock:
    """A clock that goes back, or that leaps while rows come in real time, has been set.

    The rows then follow on from the ones before. In input that comes faster, a leap is a gap.
    `example` is the first row's cell. `noisy` is for a line that can garble a digit.
    """

    def __init__(self, label: str, example: str, noisy: bool, warn: Callable[[str], None]) -> None:
        self._noisy, self._warn = noisy, warn
        number = float(parse_numbers([example])[0])
        self._scale = self._turn_s = 0.0
        self._may_be_days = not unit_s(label) and 25_000 < number < 80_000
        if math.isfinite(number):
            unix = [scale for scale in (1.0, 1e-3, 1e-6, 1e-9) if 5e8 < number * scale < 5e9]
            self._scale = unit_s(label) or (unix[0] if unix else 1.0)
            self.wall = self._scale in unix
        else:
            self.wall = True
            # With no date, or one such as 01/02 that reads two ways, the time of day has to do.
            if not parse_stamps([example]).date[0] > 0:
                self._turn_s = 3600 if is_minutes_and_seconds(example) else DAY_S
        self.zero_s = math.nan  # what the column reads at time 0
        self._last_s = self._step_s = self._began_s = self._arrived_s = 0.0
        self._rows = self._falls = 0

    def read(self, cells: Sequence[str]) -> Floats:
        """The cells as seconds on the column's own clock, with NaN for any that is no time."""
        if self._scale:
            numbers = parse_numbers(cells)
            return np.where(np.abs(numbers) < 1e30, numbers, np.nan) * self._scale
        dates, clock_s, zones_s = parse_stamps(cells)
        if not self._turn_s:
            days = {code: day_number(code, "ymd") for code in set(dates[dates > 0].tolist())}
            clock_s += DAY_S * np.array([days.get(code, np.nan) for code in dates.tolist()])
        return np.asarray(clock_s - np.nan_to_num(zones_s))

    def stamp(self, column_s: Floats, now_s: float, lead_s: float = 0) -> Floats:
        """Times for rows that arrive at `now_s`, or NaN for a late one. The first is `lead_s`."""
        if not self._rows:
            self.zero_s, self._last_s = float(column_s[0]) - lead_s, lead_s
            self._began_s = self._arrived_s = now_s
        self._rows += len(column_s)
        times = np.round(column_s - self.zero_s, 6)
        steps = np.diff(times, prepend=self._last_s)
        if steps.min() >= 0 and steps.max() <= JUMP_S:
            self._last_s, self._step_s = float(times[-1]), float(steps[-1]) or self._step_s
        else:
            times = np.array([self._place(reading_s, now_s) for reading_s in column_s.tolist()])
        self._arrived_s = now_s
        if self._may_be_days and self._rows > 20 and self._last_s < self._rows * _DAYS_STEP:
            raise ApneaEdgeError("the times are a spreadsheet's days; save a file and use detect")
        if self._falls > max(_MOST_FALLS, self._rows / 2):
            raise ApneaEdgeError("the times run backwards; send the oldest row first")
        return times

    def _place(self, reading_s: float, now_s: float) -> float:
        step_s = round(reading_s - self.zero_s - self._last_s, 6)
        if self._turn_s and (turns := round(step_s / self._turn_s)):
            self.zero_s += turns * self._turn_s
            step_s -= turns * self._turn_s
        elapsed_s, waited_s = now_s - self._began_s, now_s - self._arrived_s
        paced = elapsed_s > _JUDGED_AFTER_S and in_real_time(self._last_s, elapsed_s)
        self._falls += step_s < 0
        if -(1 if paced else LATE_S) <= step_s < 0:
            self._warn("some rows came out of order, and are left out")
            return math.nan
        leaps = paced and (self.wall or self._noisy) and step_s > waited_s + JUMP_S
        if step_s < 0 or leaps or step_s > limits.MAX_SPAN_S:
            way = "back" if step_s < 0 else "ahead"
            self._warn(f"the time column jumps {way}; its rows are taken to follow on")
            usual_s = self._step_s or 1
            step_s = usual_s * max(round(waited_s / usual_s) if paced else 1, 1)
            self.zero_s, self._arrived_s = reading_s - self._last_s - step_s, now_s
        elif 0 < step_s <= JUMP_S:
            self._step_s = step_s
        self._last_s = max(float(np.round(reading_s - self.zero_s, 6)), self._last_s)
        return self._last_s
