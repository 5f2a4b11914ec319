"""Which column tells the time, and its cells as seconds."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

import numpy as np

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


class Clock(NamedTuple):
    """Times of rows. If `dated`, they count from 1970: in UTC with a `zone`, else by the wall."""

    seconds: Floats
    dated: bool = False
    zone: timezone | None = None
    wall: bool = False  # a clock that daylight saving moves

    def moment(self, seconds: float) -> datetime | None:
        if not (self.dated and -5e9 < seconds < 2e11):
            return None
        moment = EPOCH + timedelta(seconds=seconds)
        return moment.replace(tzinfo=UTC).astimezone(self.zone) if self.zone else moment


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


class TimeColumn:
    """Collects the time cells of a table, batch by batch, and turns them into a `Clock`."""

    def __init__(self, label: str, at: int, example: str, numeric: bool) -> None:
        self.label, self.at, self.example = label, at, example
        self._numeric = numeric
        self._date_at: int | None = None
        self._values: list[Floats] = []
        self._dates: list[Floats] = []
        self._zone: timezone | None = None
        self._local_s: float | None = None  # the first row's wall clock, beside a UTC column

    @classmethod
    def find(
        cls, labels: Sequence[str], sample: Sequence[Sequence[str]], taken: Sequence[int]
    ) -> "TimeColumn | None":
        """The column that tells the sample rows apart best; among equals, the fullest."""
        found, dates, clocks = [], [], []
        for at, label in enumerate(labels):
            cells = [row[at] for row in sample if row[at].strip()]
            if at in taken or not cells:
                continue
            numbers, named = parse_numbers(cells), is_time(label)
            if _mostly(finite := np.isfinite(numbers)):
                unix = bool(numbers[finite][0] > 5e8)
                serial = 25_000 < numbers[finite][0] < 80_000 and len(set(cells)) > 2
                if named or ((unix or serial) and set(_words(label)) & {"date", "epoch", "unix"}):
                    column = cls(label, at, cells[0], numeric=True)
                    found.append(((len(set(cells)), 4 if unix else 0, named), column))
                continue
            stamps = parse_stamps(cells)
            if not _mostly(valid := np.isfinite(stamps.clock_s)):
                if named:  # chosen if there is no other, to be refused with its first cell
                    found.append(((0, 0, named), cls(label, at, cells[0], numeric=False)))
                continue
            first = int(valid.argmax())
            dated, zoned = bool(stamps.date[first]), bool(np.isfinite(stamps.zone_s[first]))
            if dated and not stamps.clock_s[valid].any():
                dates.append(at)
                continue
            column = cls(label, at, cells[first], numeric=False)
            found.append(((len(set(cells)), 1 + dated + zoned, named), column))
            if not zoned and sample[0][at] == cells[first]:
                clocks.append(float(stamps.clock_s[first]))
        if not found:
            if dates and len({row[dates[0]] for row in sample}) > 2:  # one row a day
                return cls(labels[dates[0]], dates[0], sample[0][dates[0]], numeric=False)
            return None
        # A clock that repeats a second now and then is as good as a counter that does not.
        most = max(merit[0] for merit, _ in found)
        merit, column = max(found, key=lambda x: (x[0][0] >= 0.8 * most, *x[0][1:]))
        if merit[1] == 1 and dates:
            column._date_at = dates[0]
        elif merit[1] == 4 and clocks:
            column._local_s = clocks[0]
        return column

    def add(self, columns: Sequence[Sequence[str]]) -> Bools:
        """Take a batch, and say which of its rows have a time; the others are left out."""
        cells = columns[self.at]
        if self._numeric:
            values = parse_numbers(cells)
            valid = np.abs(values) < 1e30
        else:
            dates, values, zones = parse_stamps(cells)
            if self._date_at is not None:
                dates = np.nan_to_num(parse_stamps(columns[self._date_at]).date)
            valid = np.isfinite(values)
            self._dates.append(dates[valid].astype(np.int32))
            if (zoned := valid & np.isfinite(zones)).any():
                self._zone = self._zone or timezone(timedelta(seconds=zones[zoned][0]))
            if self._zone:
                values -= np.where(zoned, zones, self._zone.utcoffset(None).total_seconds())
        self._values.append(values[valid])
        return valid

    def finish(self, name: str, date_order: str | None, warnings: list[str]) -> Clock:
        """The times of the rows taken. The file's `name` may settle the order in their dates."""
        values = np.concatenate(self._values)
        self._values.clear()
        if self._numeric:
            return self._count(values, name, warnings)
        dates = np.concatenate(self._dates)
        if not self._zone and not has_half_day(self.example):
            _check_whole_day(values)
        if not dates.any():
            turn_s = 3600 if is_minutes_and_seconds(self.example) else DAY_S
            return Clock(_unwrapped(values, turn_s), wall=turn_s == DAY_S and not self._zone)
        return self._dated(dates, values, name, date_order, warnings)

    def _dated(
        self, dates: Floats, clock_s: Floats, name: str, order: str | None, warnings: list[str]
    ) -> Clock:
        if not dates.all():  # a date that is written only where it changes
            known = np.where(dates != 0, np.arange(len(dates)), np.flatnonzero(dates)[0])
            dates = dates[np.maximum.accumulate(known)]
        begins = np.flatnonzero(np.diff(dates, prepend=0))
        codes = sorted(set(dates[begins].tolist()))
        order = order or _date_order(codes, dates[0], name, self.example, warnings)
        days = np.array([day_number(code, order) for code in codes])
        if np.isnan(days).any():
            year, rest = divmod(abs(int(codes[int(np.isnan(days).argmax())])), 10_000)
            raise ApneaEdgeError(
                f"the date with {rest // 100:02} and {rest % 100:02} in the year {year} does not "
                f"exist when read as {order}; --date-order takes dmy, mdy or ymd"
            )
        seconds = days[np.searchsorted(codes, dates)] * DAY_S + clock_s
        # Some exports keep the evening's date all night.
        steps = np.diff(seconds, prepend=seconds[0])
        if len(codes) == 1 and (midnights := steps < 300 - DAY_S).any():
            seconds += np.cumsum(midnights.astype(np.int64) - (steps > DAY_S - 300)) * DAY_S
        return Clock(seconds, True, self._zone, wall=not self._zone)

    def _count(self, values: Floats, name: str, warnings: list[str]) -> Clock:
        """Numbers: seconds or a stated unit, Unix time, or a spreadsheet's days."""
        check_no_thousands(values, self.label)
        unit, size = unit_s(self.label), abs(float(values[len(values) // 2]))
        if unit is None and 1.99e13 < size < 2.1e13:  # 20240105231004
            dates, clock = np.divmod(values, 1e6)
            clock_s = clock // 10_000 * 3600 + clock // 100 % 100 * 60 + clock % 100
            return self._dated(dates, clock_s, name, "ymd", warnings)
        if unit is None and (size < 2 or 25_000 < size < 80_000):
            steps = np.abs(np.diff(np.sort(values[:2000])))
            if steps.any() and np.sort(steps[steps > 0])[np.count_nonzero(steps) // 2] < 9e-4:
                return _spreadsheet_days(values, dated=size >= 2)
        unix = [scale for scale in (1.0, 1e-3, 1e-6, 1e-9) if 5e8 < size * scale < 5e9]
        scale = unit or (unix[0] if unix else 1.0)
        if scale not in unix:
            seconds = values * scale
            of_day = seconds.max() <= DAY_S and (np.abs(np.diff(seconds)) > DAY_S - 300).any()
            return Clock(_unwrapped(seconds, DAY_S) if of_day else seconds)
        zone = UTC
        if self._local_s is not None:
            quarters = round((self._local_s - values[0] * scale) % DAY_S / 900)
            zone = timezone(timedelta(minutes=15 * (quarters - 96 if quarters > 52 else quarters)))
        # Whole seconds come off before scaling, which would cost the microseconds.
        whole_s = round(values[0] * scale)
        return Clock((values - whole_s * round(1 / scale)) * scale + whole_s, True, zone)


def _unwrapped(clock_s: Floats, turn_s: float) -> Floats:
    """A clock that starts again every `turn_s`, with each step taken the shorter way round."""
    turns = np.rint(np.diff(clock_s, prepend=clock_s[0]) / turn_s)
    return np.asarray(clock_s - np.cumsum(turns) * turn_s)


def _spreadsheet_days(days: Floats, dated: bool) -> Clock:
    seconds = np.round((days - _SERIAL_EPOCH_DAYS * dated) * DAY_S, 3)
    # Saved with five decimals, whole seconds are up to 0.432 s off.
    if np.abs(seconds - np.rint(seconds)).max() < 0.44 and np.diff(np.rint(seconds)).mean() > 0.9:
        seconds = np.rint(seconds)
    return Clock(seconds if dated else _unwrapped(seconds, DAY_S), dated, wall=True)


def _check_whole_day(clock_s: Floats) -> None:
    after_one = (clock_s[1:] >= 3600) & (clock_s[1:] < 3900)
    if (after_one & (clock_s[:-1] > 46_500) & (clock_s[:-1] < 46_800)).any() and (
        clock_s.min() >= 3600 and clock_s.max() < 46_800
    ):
        raise ApneaEdgeError(
            "its times go from 12:59 to 1:00 with no AM or PM; save them on the 24-hour clock"
        )


def _date_order(
    codes: Sequence[float], first: float, name: str, example: str, warnings: list[str]
) -> str:
    """The order in which all dates exist and lie closest together, or that fits the file's name."""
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
    taken = EPOCH + timedelta(days=days[closest[0]])
    warnings.append(
        f"the order of day and month is assumed: the first date is read as {taken:%Y-%m-%d}; "
        "--date-order sets it, and only the date shown depends on it"
    )
    return closest[0]
