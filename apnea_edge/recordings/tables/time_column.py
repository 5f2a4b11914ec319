"""Which column tells the time, and its cells as seconds."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta, timezone
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apnea_edge.arrays import Bools, Floats
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings.channel_names import plain_name
from apnea_edge.recordings.tables.cells import check_no_thousands, parse_numbers
from apnea_edge.recordings.tables.stamps import (
    DAY_S,
    day_number,
    has_half_day,
    is_minutes_and_seconds,
    parse_stamps,
)
from apnea_edge.warning_table import Warn

EPOCH = datetime(1970, 1, 1)
_UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hour", "hours"), 3600.0),
}
_TIME_WORD = re.compile(
    r"(date|elapsed|unix)?times?|timestamps?|ts?|elapsed|clock|sec(ond)?s?|millis|micros"
    r"|(uhr)?zeit|zeitstempel|temps|heure|ti?empo|h?ora|tij?d|czas|timp|aika|время|时间|時間|時刻|시간"
)
_FILLER_WORD = re.compile(
    r"date|stamp|unix|epoch|utc|local|in|of|day|since|start|sample|rel(ative)?|experiment|recording"
    r"|hh|mm|ss"
)
_SERIAL_EPOCH_DAYS = 25_569  # spreadsheets count days from the end of 1899


class RowTimes(NamedTuple):
    """Times of rows. If `dated`, they count from 1970: in UTC with a `zone`, else by the wall."""

    seconds: Floats
    dated: bool = False
    zone: timezone | None = None
    wall: bool = False  # a clock that daylight saving moves

    def moment(self, seconds: float) -> datetime | None:
        """The date and time at `seconds`, if the column tells it."""
        if not (self.dated and -5e9 < seconds < 2e11):
            return None
        moment = EPOCH + timedelta(seconds=seconds)
        return moment.replace(tzinfo=UTC).astimezone(self.zone) if self.zone else moment


class TimeCells(NamedTuple):
    """Parsed cells of a time column: numbers or seconds of the day, and each `Stamps.date`."""

    values: Floats
    dates: NDArray[np.int32]

    @classmethod
    def join(cls, parts: Sequence["TimeCells"]) -> "TimeCells":
        """Several batches as one."""
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def take(self, rows: slice | Bools) -> "TimeCells":
        """Only these rows."""
        return TimeCells(self.values[rows], self.dates[rows])


class _Fullness(IntEnum):
    """How much of the moment a column tells."""

    DATE = -1
    COUNT = 0
    CLOCK = 1
    CLOCK_AND_DATE_OR_ZONE = 2
    CLOCK_DATE_AND_ZONE = 3
    UNIX = 4


class _PossibleColumn(NamedTuple):
    """A column that may be the time."""

    column: "TimeColumn"
    distinct_cells: int
    fullness: _Fullness
    named: bool
    first_clock_s: float | None = None  # the first row's wall clock


def _words(label: str) -> list[str]:
    return plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label[:200])).split()


def unit_s(label: str) -> float | None:
    """The unit of time that a column name states, as `time_ms` and `Time (s)` do."""
    return next((_UNITS_S[word] for word in _words(label)[::-1] if word in _UNITS_S), None)


def is_time(label: str) -> bool:
    """Whether a column name means the time of each sample."""
    words = _words(re.sub(r"[(\[].*", "", label[:200]))
    others = [word for word in words if not _TIME_WORD.fullmatch(word)]
    return others != words and all(x in _UNITS_S or _FILLER_WORD.fullmatch(x) for x in others)


def _mostly(found: Bools) -> bool:
    return 2 * int(found.sum()) > len(found)


def _candidate(label: str, at: int, sample: Sequence[Sequence[str]]) -> _PossibleColumn | None:
    """What a column offers as the time."""
    cells = [row[at] for row in sample if row[at].strip()]
    if not cells:
        return None
    numbers, named, distinct = parse_numbers(cells), is_time(label), len(set(cells))
    if _mostly(np.isfinite(numbers)):
        number = numbers[np.isfinite(numbers)][0]
        unix, serial = number > 5e8, 25_000 < number < 80_000 and distinct > 2
        if not (named or ((unix or serial) and set(_words(label)) & {"date", "epoch", "unix"})):
            return None
        column = TimeColumn(label, at, cells[0], numeric=True)
        return _PossibleColumn(column, distinct, _Fullness.UNIX if unix else _Fullness.COUNT, named)
    stamps = parse_stamps(cells)
    valid = np.isfinite(stamps.clock_s)
    first = int(valid.argmax())
    column = TimeColumn(label, at, cells[first], numeric=False)
    if not _mostly(valid):  # chosen if there is no other, to be refused with its first cell
        return _PossibleColumn(column, 0, _Fullness.COUNT, named) if named else None
    dated, zoned = bool(stamps.date[first]), bool(np.isfinite(stamps.zone_s[first]))
    if dated and not stamps.clock_s[valid].any():
        return _PossibleColumn(column, distinct, _Fullness.DATE, named)
    clock_s = float(stamps.clock_s[first]) if not zoned and sample[0][at] == cells[first] else None
    return _PossibleColumn(
        column, distinct, _Fullness(_Fullness.CLOCK + dated + zoned), named, clock_s
    )


class TimeColumn:
    """The column that tells each row's time."""

    def __init__(self, label: str, at: int, example: str, numeric: bool) -> None:
        """`example` is one of its cells."""
        self.label, self.at, self.example, self.numeric = label, at, example, numeric
        self._date_at: int | None = None
        self._zone: timezone | None = None
        self._local_s: float | None = None  # the first row's wall clock, beside a UTC column
        self._read_numbers: Callable[[Floats], RowTimes] | None = None

    @classmethod
    def find(
        cls, labels: Sequence[str], sample: Sequence[Sequence[str]], taken: Sequence[int]
    ) -> "TimeColumn | None":
        """The column that tells the sample rows apart best; among equals, the fullest."""
        offers = [_candidate(x, at, sample) for at, x in enumerate(labels) if at not in taken]
        dates = [one for one in offers if one and one.fullness is _Fullness.DATE]
        found = [one for one in offers if one and one.fullness is not _Fullness.DATE]
        if not found:  # there may be one row a day
            return dates[0].column if dates and dates[0].distinct_cells > 2 else None
        # A clock that repeats a second now and then is as good as a counter that does not.
        enough = 0.8 * max(one.distinct_cells for one in found)
        best = max(found, key=lambda one: (one.distinct_cells >= enough, one.fullness, one.named))
        if best.fullness is _Fullness.CLOCK and dates:
            best.column._date_at = dates[0].column.at
        clocks = [one.first_clock_s for one in found if one.first_clock_s is not None]
        if best.fullness is _Fullness.UNIX and clocks:
            best.column._local_s = clocks[0]
        return best.column

    def parse(self, columns: Sequence[Sequence[str]]) -> tuple[TimeCells, Bools]:
        """The times in a batch, and which of its rows have one."""
        if self.numeric:
            values = parse_numbers(columns[self.at])
            valid = np.abs(values) < 1e30
            values = values[valid]
            return TimeCells(values, np.zeros(len(values), np.int32)), valid
        dates, values, zones = parse_stamps(columns[self.at])
        if self._date_at is not None:
            dates = np.nan_to_num(parse_stamps(columns[self._date_at]).date)
        valid = np.isfinite(values)
        zoned = valid & np.isfinite(zones)
        if not self._zone and zoned.any():
            self._zone = timezone(timedelta(seconds=zones[zoned][0]))
        if self._zone:
            values -= np.where(zoned, zones, self._zone.utcoffset(None).total_seconds())
        return TimeCells(values[valid], dates[valid].astype(np.int32)), valid

    def clock(
        self, cells: TimeCells, name: str, date_order: str | None, warnings: list[str]
    ) -> RowTimes:
        """Consecutive cells as seconds, with NaN for a date that does not exist.

        What numbers count is decided on the first call. The file's `name` may settle the order of
        day and month.
        """
        if self.numeric:
            check_no_thousands(cells.values, self.label)
            self._read_numbers = self._read_numbers or self._number_reader(cells.values)
            return self._read_numbers(cells.values)
        if cells.dates.any():
            order = date_order or _date_order(cells.dates, name, self.example, warnings)
            return _dated(cells, order, self._zone)
        turn_s = 3600 if is_minutes_and_seconds(self.example) else DAY_S
        return RowTimes(_unwrapped(cells.values, turn_s), wall=turn_s == DAY_S and not self._zone)

    def whole_clock(
        self, cells: TimeCells, name: str, date_order: str | None, warnings: list[str]
    ) -> RowTimes:
        """`clock` for all rows of a file, which is refused where a stream would lose a row."""
        if not (self.numeric or self._zone or has_half_day(self.example)):
            _check_whole_day(cells.values)
        clock = self.clock(cells, name, date_order, warnings)
        if np.isnan(clock.seconds).any():
            read_as = f" when read as {date_order}" if date_order else ""
            raise ApneaEdgeError(
                f"the date of sample {np.isnan(clock.seconds).argmax() + 1} does not "
                f"exist{read_as}; --date-order takes dmy, mdy or ymd"
            )
        return clock

    def _number_reader(self, values: Floats) -> Callable[[Floats], RowTimes]:
        """How to read numbers like these: a compact stamp, days, Unix time or a plain count."""
        unit, size = unit_s(self.label), abs(float(values[len(values) // 2]))
        if unit is None and 1.99e13 < size < 2.1e13:
            return _compact_stamps
        if unit is None and _are_days(values, size):
            return partial(_spreadsheet_days, dated=size >= 2)
        unix = [scale for scale in (1.0, 1e-3, 1e-6, 1e-9) if 5e8 < size * scale < 5e9]
        scale = unit or (unix[0] if unix else 1.0)
        if scale not in unix:
            return partial(_count, unit=scale)
        zone = UTC
        if self._local_s is not None:
            quarters = round((self._local_s - values[0] * scale) % DAY_S / 900)
            zone = timezone(timedelta(minutes=15 * (quarters - 96 if quarters > 52 else quarters)))
        return partial(_unix_time, unit=scale, whole_s=round(values[0] * scale), zone=zone)


def _count(values: Floats, unit: float) -> RowTimes:
    """Time since some start, or since midnight."""
    seconds = values * unit
    of_day = DAY_S - 300 < seconds.max() <= DAY_S and (np.abs(np.diff(seconds)) > DAY_S - 300).any()
    return RowTimes(_unwrapped(seconds, DAY_S) if of_day else seconds)


def _unix_time(values: Floats, unit: float, whole_s: int, zone: timezone) -> RowTimes:
    """Whole seconds come off before scaling, which would cost the microseconds."""
    return RowTimes((values - whole_s * round(1 / unit)) * unit + whole_s, True, zone)


def _compact_stamps(values: Floats) -> RowTimes:
    """Numbers such as 20240105231004."""
    dates, clock = np.divmod(np.clip(values, 1e6, 1e15), 1e6)
    clock_s = clock // 10_000 * 3600 + clock // 100 % 100 * 60 + clock % 100
    return _dated(TimeCells(clock_s, dates.astype(np.int32)), "ymd", None)


def _are_days(values: Floats, size: float) -> bool:
    """Whether numbers are a spreadsheet's days, with a date or without."""
    steps = np.diff(np.sort(values[:2000]))
    if not ((size < 2 or 25_000 < size < 80_000) and steps.any()):
        return False
    step = np.sort(steps[steps > 0])[np.count_nonzero(steps) // 2]
    # Near 0, steps of up to a minute in days may as well be a fast sensor's in seconds.
    return bool(step < (7e-5 if size < 2 and steps.all() else 9e-4))


def _dated(cells: TimeCells, order: str, zone: timezone | None) -> RowTimes:
    dates = cells.dates
    if not dates.all():  # a date that is written only where it changes
        known = np.where(dates != 0, np.arange(len(dates)), np.flatnonzero(dates)[0])
        dates = dates[np.maximum.accumulate(known)]
    codes = _distinct(dates)
    days = np.array([day_number(code, order) for code in codes])
    seconds = days[np.searchsorted(codes, dates)] * DAY_S + cells.values
    if len(codes) == 1:  # some exports keep the evening's date all night
        steps = np.diff(seconds, prepend=seconds[0])
        midnights = steps < 300 - DAY_S
        if midnights.any():
            seconds += np.cumsum(midnights.astype(np.int64) - (steps > DAY_S - 300)) * DAY_S
    return RowTimes(seconds, True, zone, wall=not zone)


def _distinct(dates: NDArray[np.int32]) -> list[int]:
    return sorted({int(dates[0]), *dates[1:][dates[1:] != dates[:-1]].tolist()} - {0})


def _unwrapped(clock_s: Floats, turn_s: float) -> Floats:
    """A clock that starts again every `turn_s`, with each step taken the shorter way round."""
    turns = np.rint(np.diff(clock_s, prepend=clock_s[0]) / turn_s)
    return np.asarray(clock_s - np.cumsum(turns) * turn_s)


def _spreadsheet_days(days: Floats, dated: bool) -> RowTimes:
    seconds = np.round((days - _SERIAL_EPOCH_DAYS if dated else days) * DAY_S, 3)
    # Saved with five decimals, whole seconds are up to 0.432 s off.
    if np.abs(seconds - np.rint(seconds)).max() < 0.44 and np.ptp(seconds) > 0.8 * (len(days) - 1):
        seconds = np.rint(seconds)
    return RowTimes(seconds if dated else _unwrapped(seconds, DAY_S), dated, wall=True)


def _check_whole_day(clock_s: Floats) -> None:
    after_one = (clock_s[1:] >= 3600) & (clock_s[1:] < 3900)
    if (after_one & (clock_s[:-1] > 46_500) & (clock_s[:-1] < 46_800)).any() and (
        clock_s.min() >= 3600 and clock_s.max() < 46_800
    ):
        raise ApneaEdgeError(
            "its times go from 12:59 to 1:00 with no AM or PM; save them on the 24-hour clock"
        )


def _date_order(dates: NDArray[np.int32], name: str, example: str, warnings: list[str]) -> str:
    """The order in which all dates exist and lie closest together, or that fits the file's name."""
    codes, first = _distinct(dates), dates[(dates != 0).argmax()]
    if min(codes) > 0:
        return "ymd"
    orders = ("mdy", "dmy", "ymd") if has_half_day(example) else ("dmy", "mdy", "ymd")
    spans = {order: np.ptp([day_number(code, order) for code in codes]) for order in orders}
    possible = [order for order in orders if np.isfinite(spans[order])] or [orders[0]]
    closest = [x for x in possible if not spans[x] > min(spans[order] for order in possible)]
    days = {order: day_number(first, order) for order in closest}
    if len(set(days.values())) == 1:
        return closest[0]
    named = [
        day_number(int("".join(parts)), "ymd")
        for parts in re.findall(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)", name)
    ] + [int(millis) / 1000 // DAY_S for millis in re.findall(r"(?<!\d)1\d{12}(?!\d)", name)]
    for order, day in days.items():
        if any(abs(day - other) <= 1 for other in named):
            return order
    if np.isfinite(days[closest[0]]):
        warnings.append(Warn.DATE_ORDER_ASSUMED.say(date=EPOCH + timedelta(days[closest[0]])))
    return closest[0]
