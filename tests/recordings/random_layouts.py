"""One night of oximetry, written as a table in a layout drawn at random."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from hypothesis import strategies as st


def _unix(t):
    return t.replace(tzinfo=UTC).timestamp()


# Each gives the cells of its columns from the moment `t` and the seconds `s` since the start.
TIMES = {
    "time": lambda t, s: [f"{s}"],
    "Elapsed (s)": lambda t, s: [f"{s + 12.5}"],
    "millis": lambda t, s: [f"{s * 1000 + 17}"],
    "Time [us]": lambda t, s: [f"{s * 10**6}"],
    "timestamp": lambda t, s: [f"{_unix(t):.0f}"],
    "epoch": lambda t, s: [f"{_unix(t) * 1000:.0f}"],
    "TIME": lambda t, s: [f"{t:%Y%m%d%H%M%S}"],
    "t": lambda t, s: [f"{_unix(t) % 86400:.0f}"],
    "Zeit": lambda t, s: [f"{_unix(t) / 86400 + 25569:.8f}"],
    "datetime": lambda t, s: [t.isoformat()],
    "Timestamp": lambda t, s: [f"{t:%F %T}+01:00"],
    "Time": lambda t, s: [f"{t:%T %b %d %Y}"],
    "Clock": lambda t, s: [f"{t:%T}"],
    "Local time": lambda t, s: [f"{t:%I:%M:%S %p}"],
    "Date time": lambda t, s: [f"{t:%d/%m/%Y %T}"],
    "Date|Time": lambda t, s: [f"{t.month}/{t.day}/{t.year}", f"{t:%I:%M:%S %p}"],
    "Datum|Uhrzeit": lambda t, s: [f"{t:%d.%m.%y}", f"{t:%T}"],
    "Date|time": lambda t, s: [f"{t:%Y%m%d}", f"{t:%H%M%S}"],
    "hhmmss time": lambda t, s: [f"{int(f'{t:%H%M%S}')}"],
    "date|Time": lambda t, s: [f"{t:%d.%m.%y}", f"{t:%H.%M.%S}"],
    "Time stamp": lambda t, s: [f"{t:%F_%H-%M-%S}"],
    "Time|AM/PM": lambda t, s: [f"{t:%I:%M:%S}", f"{t:%p}"],
    "year|month|day|hour|minute|second": lambda t, s: list(map(str, t.timetuple()[:6])),
    "Date|h|min|s": lambda t, s: [f"{t:%F}", *map(str, t.timetuple()[3:6])],
    "Date|hr|min|sec": lambda t, s: [f"{t:%d/%m/%Y}", *map(str, t.timetuple()[3:6])],
    "Date|min|sec": lambda t, s: [f"{t:%F}", f"{t.minute}", f"{t.second}"],
    "Y|Month|D|time": lambda t, s: [*map(str, t.timetuple()[:3]), f"{t:%T}"],
    "Elapsed": lambda t, s: [f"{s // 60}:{s % 60:02}"],
    "time_min": lambda t, s: [f"{s / 60:.7f}"],
}
# Only a whole file can show what these are, if anything can.
DOUBTFUL_TIMES = {
    "second": lambda t, s: [f"{t.second}"],
    "times": lambda t, s: [f"{s / 60:.4f}"],
    "Times": lambda t, s: [f"{s / 3600:.6f}"],
    "TIMES": lambda t, s: [f"{s * 1000}"],
    "ts": lambda t, s: [f"{s * 10**9 + 86_400_123_456_789}"],
    "T": lambda t, s: [f"{t:%H%M%S}250"],
    "clock": lambda t, s: [f"{t:%y%m%d%H%M%S}"],
    "CLOCK": lambda t, s: [f"{t:%d%m%Y%H%M%S}"],
    "micros": lambda t, s: [f"{(s + 4000) * 10**6 % 2**32}"],
    "Uhrzeit": lambda t, s: [f"{s // 60}:{s % 60:02}"],
}
STARTS = [datetime(2024, 1, 5, 23, 55, 4), datetime(2025, 12, 31, 23, 57), datetime(2024, 6, 2, 1)]


@dataclass
class Layout:
    time: str
    start: datetime
    period_s: int
    spo2_label: str
    fraction: bool
    missing: str
    separator: str
    decimal_comma: bool
    quoted: bool
    order: object
    above: str
    units_row: bool
    line_end: str
    encoding: str
    gap_rows: int
    ends_line: bool

    def seconds(self, count):
        rows = np.arange(count)
        return (rows + np.where(rows >= count // 2, self.gap_rows, 0)) * self.period_s

    def write(self, spo2, pulse, times=TIMES):
        labels = self.time.split("|")
        rows = [[*labels, self.spo2_label, "Pulse", "Motion"]]
        if self.units_row:
            rows.append([*[""] * len(labels), "%", "bpm", ""])
        for s, oxygen, beats in zip(self.seconds(len(spo2)).tolist(), spo2, pulse, strict=True):
            values = [oxygen / 100 if self.fraction else oxygen, beats]
            cells = [self.missing if np.isnan(x) else f"{x:g}" for x in values]
            rows.append([*times[self.time](self.start + timedelta(seconds=s), s), *cells, "0"])
        places = self.order.sample(range(len(rows[0])), len(rows[0]))
        lines = [self.separator.join(self._cell(row[at]) for at in places) for row in rows]
        text = self.above + "\n".join(lines) + ("\n" if self.ends_line else "")
        return text.replace("\n", self.line_end).encode(self.encoding)

    def _cell(self, cell):
        if self.decimal_comma and cell.replace(".", "", 1).isdigit():
            cell = cell.replace(".", ",")
        return f'"{cell}"' if self.quoted or self.separator in cell else cell


def layouts(times=TIMES):
    return st.builds(
        Layout,
        time=st.sampled_from(list(times)),
        start=st.sampled_from(STARTS),
        period_s=st.sampled_from([1, 2, 4]),
        spo2_label=st.sampled_from(["spo2", "SpO2(%)", "Oxygen Level", "Sauerstoffsättigung"]),
        missing=st.sampled_from(["", "--", "NaN", "0", "255"]),
        separator=st.sampled_from(",;\t|"),
        order=st.randoms(use_true_random=True),
        above=st.sampled_from(["", "My night\n\n", "sep=;\nDevice: ring 2\n", "# SpO2 log\n"]),
        line_end=st.sampled_from(["\n", "\r\n", "\r"]),
        encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        gap_rows=st.sampled_from([0, 0, 3, 100]),
        **dict.fromkeys(
            ("fraction", "decimal_comma", "quoted", "units_row", "ends_line"), st.booleans()
        ),
    )
