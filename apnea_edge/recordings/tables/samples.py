"""A table with one row per sample, whichever app or person wrote it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from apnea_edge.arrays import Bools, Floats
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings import limits
from apnea_edge.recordings.channel_names import AXES, choose, plain_name, signal_of
from apnea_edge.recordings.channels import Options, without_codes
from apnea_edge.recordings.recording import Channel, Recording
from apnea_edge.recordings.tables import timeline
from apnea_edge.recordings.tables.cells import (
    BLANK,
    UNREADABLE,
    check_no_thousands,
    parse_numbers,
)
from apnea_edge.recordings.tables.table import Meaning, Table
from apnea_edge.recordings.tables.text import open_table
from apnea_edge.recordings.tables.time_column import TimeColumn, is_time, unit_s
from apnea_edge.signals.table import SPO2

# How each app's header begins. This only names the format: all are read by the same rules.
_APPS = {
    "time oxygen level pulse rate": "ViHealth",
    "time spo2 pulse rate motion": "O2 Insight",
    "time spo2 pulse rate bpm motion": "O2 Insight",
    "date time spo2 pr bpm": "EMAY",
    "date time spo2 pulse": "Contec",
    "session index timestamp": "Masimo",
    "time seconds elapsed": "Sensor Logger",
    "time s acceleration x": "phyphox",
    "time s linear acceleration x": "phyphox",
}
# Sensor Logger gives these the same columns as the accelerometer.
_OTHER_SENSORS = ("gyroscope", "magnetometer")


@dataclass(slots=True)
class Samples:
    """The columns of a table, in time order. `times_s` counts from `origin_s` in the file."""

    app: str
    times_s: Floats
    origin_s: float
    start: datetime | None
    columns: dict[str, Floats]
    labels: dict[str, str]
    warnings: list[str]


def meaning_for(options: Options) -> Meaning:
    """What column names stand for in a table of samples."""
    asked = {plain_name(x) for text in options.channels for x in (text, text.partition("=")[2])}
    return lambda label: (
        signal_of(label)
        or ("time" if is_time(label) else label if plain_name(label) in asked - {""} else None)
    )


def _is_translated_vihealth(table: Table) -> bool:
    """The app translates its header but keeps the columns, and the clock before the date."""
    rows = table.sample[:20]
    return (
        sum(map(bool, table.labels)) in (4, 6)
        and signal_of(table.labels[1]) in (None, "spo2")
        and "spo2" not in map(signal_of, table.labels[2:])
        and bool(rows)
        and all(re.match(r"\D{0,3}\d\d?:\d\d:\d\d\D.*\d{4}", row[0]) for row in rows)
        and all(re.fullmatch(r"[5-9]\d|100|255|- ?-", row[1].strip()) for row in rows)
    )


def _choose(table: Table, options: Options) -> tuple[str, dict[str, int], list[str]]:
    header = plain_name(" ".join(table.labels))
    app = next((name for start, name in _APPS.items() if header.startswith(start)), "")
    labels = list(table.labels)
    if not app and not options.channels and _is_translated_vihealth(table):
        app, labels[1:3] = "ViHealth", ("spo2", "pulse")
    chosen, warnings = choose(labels, options.channels)
    names = [plain_name(label) for label in labels]
    for signal, at in chosen.items():
        twins = [n for n, name in enumerate(names) if name == names[at]]
        if signal != "pulse" and any(row[n] != row[at] for n in twins for row in table.sample):
            raise ApneaEdgeError(f"two columns are called {labels[at]!r}; rename or remove one")
    return app, chosen, warnings


class _Faults:
    """Cells of one column that could not be read."""

    def __init__(self, label: str, what: str) -> None:
        self._label, self._what, self._first, self.count = label, what, "", 0

    def add(self, found: Bools, cells: Sequence[str], first_row: int) -> None:
        if found.any() and not self.count:
            at = int(found.argmax())
            self._first = f"row {first_row + at} has {cells[at][:40]!r}"
        self.count += int(found.sum())

    def __str__(self) -> str:
        more = f" (and {self.count - 1} more)" if self.count > 1 else ""
        return f"{self._first} in column {self._label!r}, which is not {self._what}{more}"


def _collect(
    table: Table, chosen: dict[str, int], time: TimeColumn | None, warnings: list[str]
) -> dict[str, Floats]:
    """The chosen columns, for the rows that are samples."""
    parts: dict[str, list[Floats]] = {signal: [] for signal in chosen}
    faults = {signal: _Faults(table.labels[at], "a number") for signal, at in chosen.items()}
    untimed, rows = _Faults(time.label if time else "", "a time"), 0
    for first_row, (columns, bare) in table.batches():
        numbers = {signal: parse_numbers(columns[at]) for signal, at in chosen.items()}
        if time:
            keep = time.add(columns)
            if not keep.all():  # without a number, it is a blank, a note or the header again
                filled = np.any([np.isfinite(values) for values in numbers.values()], axis=0)
                untimed.add(filled & ~keep, columns[time.at], first_row)
        else:
            # Here each row is a tick of the clock. A lone empty line is layout; more are a gap.
            keep = np.ones(len(columns[0]), bool)
            keep[list(set(bare) - {at + side for at in bare for side in (-1, 1)})] = False
        rows += int(keep.sum())
        if untimed.count > 20 + rows / 20:
            raise ApneaEdgeError(str(untimed))
        for signal, values in numbers.items():
            faults[signal].add((values == UNREADABLE) & keep, columns[chosen[signal]], first_row)
            parts[signal].append(values[keep])
    if not rows or untimed.count > rows:
        raise ApneaEdgeError(str(untimed) if untimed.count else "it has a header but no samples")
    if untimed.count:
        warnings.append(f"{untimed}; such rows are left out")
    joined = {signal: np.concatenate(parts.pop(signal)) for signal in chosen}
    for signal, fault in faults.items():
        if fault.count and signal != "pulse" and not np.isfinite(joined[signal]).any():
            raise ApneaEdgeError(str(fault))
        if fault.count:
            warnings.append(f"{fault}; such cells count as missing")
            joined[signal][joined[signal] == UNREADABLE] = np.nan
    return joined


def _in_units(signal: str, values: Floats, label: str) -> Floats:
    """SpO2 in percent, though saved as a fraction, and RR in milliseconds."""
    if signal == "pulse":  # the code 65535, with a thousands separator
        return np.where(values == 65.535, np.nan, values)
    if signal != "spo2":
        check_no_thousands(values, label)
    if signal not in ("spo2", "rr_ms"):
        return values
    limit, scale = (1.0, 100) if signal == "spo2" else (10.0, 1000)
    small = (values > 0) & (values <= limit)
    large = (values > limit) & (values <= limit * scale)
    # A column of only 0 and 1 is a flag, and must not become a night at 100%.
    if small.sum() > large.sum() and (values[small] % 1).any():
        return np.where(small, np.round(values * scale, 6), values)
    return values


def _untimed(columns: dict[str, Floats], rate_hz: float | None) -> Floats:
    """Times for a table without them. Blank rows at its end are taken off `columns`."""
    written = np.flatnonzero(np.any([values != BLANK for values in columns.values()], axis=0))
    if columns.keys() <= {"rr_ms", "pulse"}:
        columns.update({signal: values[written] for signal, values in columns.items()})
        intervals = without_codes("rr_ms", columns["rr_ms"])
        usual = np.nanmedian(intervals) if np.isfinite(intervals).any() else 1000
        return np.cumsum(np.where(np.isnan(intervals), usual, intervals) / 1000)
    if rate_hz is None:
        raise ApneaEdgeError("it has no time column; give its samples per second with --rate")
    count = written.max(initial=-1) + 1
    columns.update({signal: values[:count] for signal, values in columns.items()})
    return np.arange(count) / rate_hz


def load(table: Table, name: str, options: Options) -> Samples:
    """Read the rows of `table`, which comes from the file called `name`."""
    app, chosen, warnings = _choose(table, options)
    if app == "Sensor Logger" and name.casefold().startswith(_OTHER_SENSORS):
        raise ApneaEdgeError(
            "it is not from the accelerometer; use TotalAcceleration.csv or the zip"
        )
    time = TimeColumn.find(table.labels, table.sample, list(chosen.values()))
    columns = _collect(table, chosen, time, warnings)
    labels = {signal: table.labels[at] for signal, at in chosen.items()}
    columns = {signal: _in_units(signal, columns.pop(signal), labels[signal]) for signal in chosen}
    warnings += table.warnings
    if not time:
        times = _untimed(columns, options.rate_hz)
        limits.check_span(times.max(initial=0))
        return Samples(app, times, 0, None, columns, labels, warnings)

    clock = time.finish(name, options.date_order, warnings)
    times, signs = clock.seconds, np.sign(np.diff(clock.seconds))
    if (signs < 0).sum() > 4 * (signs > 0).sum():  # newest first
        times, columns = times[::-1], {signal: values[::-1] for signal, values in columns.items()}
    step = 0 if clock.dated or clock.wall or unit_s(time.label) else timeline.period_s(times) or 0
    if step > (60 if "spo2" in columns else 2.5) and "rr_ms" not in columns:
        raise ApneaEdgeError(
            f"its times are {step:.4g} apart, which in seconds is too coarse for events; "
            "if they are milliseconds, name the column time_ms"
        )
    limits.check_span(float(np.ptp(times)))
    times = timeline.undo_daylight_saving(clock, times, warnings)
    if (order := timeline.time_order(times, list(columns.values()), warnings)) is not None:
        times, columns = times[order], {signal: values[order] for signal, values in columns.items()}
    origin_s = float(times[0])
    times = np.round(times - origin_s, 6)
    if timeline.has_coarse_stamps(times, list(columns.values())):
        if SPO2.is_too_slow(tick_s := timeline.period_s(times) or 0):
            warnings.append(f"its times change only every {tick_s:g} s; rows are spread evenly")
        times = timeline.spread(times)
        origin_s, times = origin_s + times[0], np.round(times - times[0], 6)
    if columns.keys() <= {"rr_ms", "pulse"} and 0 < columns["rr_ms"][0] < 10_000:
        # The first sample is the beat that begins the first interval, as without a time column.
        lead_s = columns["rr_ms"][0] / 1000
        origin_s, times = origin_s - lead_s, times + lead_s
    return Samples(app, times, origin_s, clock.moment(origin_s), columns, labels, warnings)


def _channel(signal: str, label: str, times: Floats, values: Floats) -> Channel:
    written = values != BLANK if values.ndim == 1 else (values != BLANK).any(axis=1)
    if signal == "rr_ms":
        intervals = without_codes(signal, values[written])
        return Channel.of(signal, intervals, None, timeline.spread(times[written]), label)
    if (np.diff(times) == 0).any():  # of rows with one time, the first that has a reading counts
        reading = np.isfinite(without_codes(signal, values)).reshape(len(times), -1).all(axis=1)
        order = np.lexsort((~written, ~reading, times))
        firsts = order[np.diff(times, prepend=-np.inf) > 0]
        times, values, written = times[firsts], values[firsts], written[firsts]
    period = timeline.period_s(times)
    if (
        period
        and not written.all()
        and (own := timeline.period_s(times[written]) or 0) > 1.2 * period
    ):
        keep = timeline.due(times, written, own)
        times, values, period = times[keep], values[keep], own
    elif period and not written.all() and (own := timeline.period_s(times[written]) or 0):
        # A row of another signal, such as a beat, between two regular samples hides no reading.
        filled = times[written]
        spans = np.diff(filled, prepend=-np.inf, append=np.inf)[filled.searchsorted(times)]
        keep = written | (spans > 1.25 * own)
        times, values, period = times[keep], values[keep], period if keep.all() else own
    if period:
        limits.check_rate(1 / period)
    return Channel.of(signal, without_codes(signal, values), period and 1 / period, times, label)


def recording(samples: Samples, name: str, container: str, options: Options) -> Recording:
    """The channels in `samples`, whose columns are used up."""
    times, columns, labels = samples.times_s, samples.columns, samples.labels
    warnings = samples.warnings
    if len(times) < 2:
        raise ApneaEdgeError("it has only one sample" if len(times) else "it has no samples")
    if AXES[0] in columns:
        columns["accel"] = np.column_stack([columns.pop(axis) for axis in AXES])
        labels["accel"] = ", ".join(labels[axis] for axis in AXES)
        size = np.abs(columns["accel"][:: 1 + len(times) // 1000]).max(axis=1)
        # In g or m/s², gravity alone puts at least 0.58 on one axis.
        if np.count_nonzero(size < 0.4) > np.isfinite(size).sum() / 2:
            warnings.append(
                "the acceleration is without gravity, so it shows little of the chest's tilt; "
                "record it with gravity"
            )
    channels = {x: _channel(x, labels[x], times, columns.pop(x)) for x in list(columns)}
    rates = [channel.rate_hz for channel in channels.values() if channel.rate_hz]
    if rates and options.rate_hz and all(abs(x / options.rate_hz - 1) > 0.02 for x in rates):
        warnings.append(f"--rate is not used: the file's own times give {max(rates):.4g} Hz")
    steps = np.diff(times)
    if gaps_s := steps[steps > max(60, 10 / max(rates, default=1))].sum():
        warnings.append(f"the recording is interrupted for {gaps_s:.0f} s in all")
    format_name = f"{samples.app} {container}".strip()
    return Recording(name, format_name, channels, samples.start, warnings=tuple(warnings))


def read(path: Path, options: Options) -> Recording:
    """The recording in a text table."""
    limits.check_size(path.stat().st_size)
    with path.open("rb") as file, open_table(file, meaning_for(options)) as table:
        samples = load(table, path.name, options)
    return recording(samples, path.name, "CSV", options)
