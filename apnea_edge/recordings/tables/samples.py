"""A whole table with one row per sample, whichever app or person wrote it, as a recording."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from apnea_edge.arrays import Bools, Floats, Ints
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings import limits
from apnea_edge.recordings.channel_names import COLUMNS
from apnea_edge.recordings.channels import ReadOptions, without_codes
from apnea_edge.recordings.recording import Channel, Recording
from apnea_edge.recordings.tables import timeline
from apnea_edge.recordings.tables.cells import check_no_thousands, is_written
from apnea_edge.recordings.tables.sample_columns import (
    SampleColumns,
    UnitGuess,
    by_signal,
    meaning_for,
)
from apnea_edge.recordings.tables.table import Table
from apnea_edge.recordings.tables.text import open_table
from apnea_edge.recordings.tables.time_column import RowTimes, TimeCells, unit_s
from apnea_edge.signals.table import ACCEL, RR, SIGNALS, SPO2
from apnea_edge.warning_table import Warn

# Sensor Logger gives these the same columns as the accelerometer.
_OTHER_SENSORS = ("gyroscope", "magnetometer")


@dataclass(slots=True)
class LoadedTable:
    """The columns of a table, in time order. `times_s` counts from `origin_s` in the file."""

    app: str
    columns: dict[str, Floats]
    labels: dict[str, str]
    warnings: list[str]
    times_s: Floats
    origin_s: float = 0.0
    start: datetime | None = None

    def take(self, rows: slice | Ints | Bools) -> None:
        """Keep only these rows, in their order."""
        self.times_s = self.times_s[rows]
        self.columns = {name: values[rows] for name, values in self.columns.items()}

    def count_from(self, time_s: float) -> None:
        """Make `time_s` the time 0."""
        self.origin_s += time_s
        self.times_s = np.round(self.times_s - time_s, 6)


def _collect(table: Table, source: SampleColumns) -> tuple[TimeCells | None, dict[str, Floats]]:
    """All rows that are samples, in their signals' units."""
    time_parts = []
    parts: dict[str, list[Floats]] = {name: [] for name in source.labels}
    for batch in table.batches():
        limits.check_count(batch.first_row, "rows")
        times, numbers = source.read(batch)
        source.check_times(ended=False)
        time_parts += [times] if times else []
        for name, values in numbers.items():
            parts[name].append(values)
    source.check_times(ended=True)
    columns = {}
    for name, label in source.labels.items():
        values = np.concatenate(parts.pop(name))
        source.check_numbers(name, values)
        if not COLUMNS[name].usable:
            check_no_thousands(values, label)
        columns[name] = UnitGuess(name).convert(values)
    return TimeCells.join(time_parts) if time_parts else None, columns


def _count_times(loaded: LoadedTable, rate_hz: float | None, beats_only: bool) -> None:
    """Give times to a table that has none. Blank rows at its end are no samples."""
    written = np.flatnonzero(np.any([is_written(x) for x in loaded.columns.values()], axis=0))
    if beats_only:
        loaded.take(written)
        loaded.times_s = np.cumsum(timeline.beat_lengths_ms(loaded.columns[RR.name])) / 1000
    else:
        loaded.take(slice(written.max(initial=-1) + 1))
        loaded.times_s /= timeline.needed_rate(rate_hz)
    limits.check_span(loaded.times_s.max(initial=0))


def _check_bare_numbers(loaded: LoadedTable) -> None:
    """Refuse times without a unit that, as seconds, are too far apart."""
    step = timeline.period_s(loaded.times_s) or 0
    if step > (60 if SPO2.name in loaded.columns else 2.5) and RR.name not in loaded.columns:
        raise ApneaEdgeError(
            f"its times are {step:.4g} apart, which in seconds is too coarse for events; "
            "if they are milliseconds, name the column time_ms"
        )


def _put_in_order(loaded: LoadedTable, clock: RowTimes, beats_only: bool) -> None:
    """Make the times rise from 0."""
    signs = np.sign(np.diff(loaded.times_s))
    if (signs < 0).sum() > 4 * (signs > 0).sum():  # newest first
        loaded.take(slice(None, None, -1))
    limits.check_span(float(np.ptp(loaded.times_s)))
    loaded.times_s = timeline.undo_daylight_saving(clock, loaded.times_s, loaded.warnings)
    order = timeline.time_order(loaded.times_s, list(loaded.columns.values()), loaded.warnings)
    if order is not None:
        loaded.take(order)
    loaded.count_from(float(loaded.times_s[0]))
    if timeline.has_coarse_stamps(loaded.times_s, list(loaded.columns.values())):
        loaded.times_s = timeline.spread(loaded.times_s, loaded.warnings)
        loaded.count_from(float(loaded.times_s[0]))
    if beats_only:
        loaded.count_from(-timeline.lead_s(loaded.columns[RR.name][0]))
    loaded.start = clock.moment(loaded.origin_s)


def load(table: Table, name: str, options: ReadOptions) -> LoadedTable:
    """Read the rows of `table`, which comes from the file called `name`."""
    source = SampleColumns(table, options)
    if source.app == "Sensor Logger" and name.casefold().startswith(_OTHER_SENSORS):
        raise ApneaEdgeError(
            "it is not from the accelerometer; use TotalAcceleration.csv or the zip"
        )
    cells, columns = _collect(table, source)
    warnings = source.warnings() + table.warnings
    if not (source.time and cells):
        rows = np.arange(source.row_count, dtype=np.float64)
        loaded = LoadedTable(source.app, columns, source.labels, warnings, rows)
        _count_times(loaded, options.rate_hz, source.beats_only)
        return loaded
    clock = source.time.whole_clock(cells, name, options.date_order, warnings)
    loaded = LoadedTable(source.app, columns, source.labels, warnings, clock.seconds)
    del cells, columns
    if not (clock.dated or clock.wall or unit_s(source.time.label)):
        _check_bare_numbers(loaded)
    _put_in_order(loaded, clock, source.beats_only)
    return loaded


def _channel(signal: str, label: str, times: Floats, values: Floats) -> Channel:
    if SIGNALS[signal].per_beat:
        written = is_written(values)
        intervals = without_codes(signal, values[written])
        return Channel.of(signal, intervals, None, timeline.spread(times[written], []), label)
    times, values = timeline.one_row_a_time(signal, times, values)
    period_s, written = timeline.period_s(times), is_written(values)
    own_s = None if written.all() else timeline.period_s(times[written])
    if period_s and own_s:
        keep = timeline.sample_rows(times, written, period_s, own_s)
        times, values, period_s = times[keep], values[keep], period_s if keep.all() else own_s
    if period_s:
        limits.check_rate(1 / period_s)
    return Channel.of(
        signal, without_codes(signal, values), period_s and 1 / period_s, times, label
    )


def _lacks_gravity(accel: Floats) -> bool:
    """In g or m/s², gravity alone puts at least 0.58 on one axis."""
    size = np.abs(accel[:: 1 + len(accel) // 1000]).max(axis=1)
    return bool(np.count_nonzero(size < 0.4) > np.isfinite(size).sum() / 2)


def recording(loaded: LoadedTable, name: str, container: str, options: ReadOptions) -> Recording:
    """The channels in `loaded`, whose columns are used up."""
    times, warnings, signals = loaded.times_s, loaded.warnings, by_signal(loaded.columns)
    loaded.columns.clear()
    if len(times) < 2:
        raise ApneaEdgeError("it has only one sample" if len(times) else "it has no samples")
    if ACCEL.name in signals and _lacks_gravity(signals[ACCEL.name]):
        warnings.append(Warn.NO_GRAVITY.say())
    channels = {}
    for signal in list(signals):
        label = ", ".join(loaded.labels[column] for column in SIGNALS[signal].columns or [signal])
        channels[signal] = _channel(signal, label, times, signals.pop(signal))
    rates = [channel.rate_hz for channel in channels.values() if channel.rate_hz]
    if rates and options.rate_hz and all(abs(x / options.rate_hz - 1) > 0.02 for x in rates):
        warnings.append(Warn.RATE_UNUSED.say(rate_hz=max(rates)))
    steps = np.diff(times)
    gaps_s = steps[steps > max(60, 10 / max(rates, default=1))].sum()
    if gaps_s:
        warnings.append(Warn.INTERRUPTED.say(seconds=gaps_s))
    format_name = f"{loaded.app} {container}".strip()
    return Recording(name, format_name, channels, loaded.start, warnings=tuple(warnings))


def read(path: Path, options: ReadOptions) -> Recording:
    """The recording in a text table."""
    limits.check_size(path.stat().st_size)
    with path.open("rb") as file, open_table(file, meaning_for(options)) as table:
        loaded = load(table, path.name, options)
    return recording(loaded, path.name, "CSV", options)
