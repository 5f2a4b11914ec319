"""The live view of a night in a terminal."""

import time
from collections import deque

import numpy as np
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from apnea_edge.monitor.live_night import News, Recalled
from apnea_edge.recordings.recording import Chunk
from apnea_edge.report.wording import DISCLAIMER, printable, span
from apnea_edge.sensors.link import SILENT_S
from apnea_edge.sensors.source import Silence
from apnea_edge.streaming.results import Event, Window

RECENT_WINDOWS = 60
RECENT_EVENTS = 3
_NUMBERS = {"spo2": ("SpO2", "%"), "pulse": ("Pulse", "per min"), "rr_ms": ("RR", "ms")}
_MARKS = {True: ("#", "bold red"), False: (".", ""), None: ("?", "yellow")}


def clock_text(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


class View:
    """Gathers news, and draws itself for `rich.live.Live`."""

    def __init__(self, source: str) -> None:
        self._source = printable(source)
        self._latest: dict[str, float] = {}
        self._time_s = 0.0
        self._heard_s = time.monotonic()
        self._trouble: str | None = "waiting for the sensor"
        self._windows: deque[Window] = deque(maxlen=RECENT_WINDOWS)
        self._events: deque[Event] = deque(maxlen=RECENT_EVENTS)
        self._event_count = 0

    def hear(self, news: News) -> None:
        if isinstance(news, Chunk):
            self._latest[news.signal] = float(np.sum(news.values[-1]))
            self._time_s = max(self._time_s, float(news.times_s[-1]))
            self._heard_s, self._trouble = time.monotonic(), None
        elif isinstance(news, Silence):
            self._trouble = news.cause
        elif isinstance(news, Window):
            self._windows.append(news)
        elif isinstance(news, Event):
            self._events.append(news)
            self._event_count += 1
        elif isinstance(news, Recalled):
            self._windows.extend(news.windows)
            self._events.extend(news.events)
            self._event_count += len(news.events)

    def __rich__(self) -> RenderableType:
        trouble = self._trouble
        if not trouble and time.monotonic() - self._heard_s > SILENT_S:
            trouble = "no samples are coming"
        table = Table.grid(padding=(0, 2))
        table.add_column(style="dim", no_wrap=True)
        table.add_column()
        table.add_row("Source", Text(self._source))
        table.add_row("Night", clock_text(self._time_s))
        table.add_row("Signal", Text(trouble, "bold red") if trouble else self._state())
        for signal, (name, unit) in _NUMBERS.items():
            if signal in self._latest:
                # An old number must not pass for a present one.
                stale = trouble or np.isnan(value := self._latest[signal])
                table.add_row(name, "--" if stale else Text(f"{value:.0f} {unit}", "bold"))
        table.add_row("Windows", self._strip())
        table.add_row("", Text("30 s each, newest last: # apnea  . none  ? no signal", "dim"))
        table.add_row("Events", f"{self._event_count} so far")
        for event in reversed(self._events):
            at = clock_text(event.start_s)
            table.add_row("", Text(f"{at}  {event.kind}, {span(event.duration_s)}"))
        return Group(table, Text(f"\n{DISCLAIMER}\nCtrl-C ends the night.", "dim"))

    def _state(self) -> Text:
        missing = [name for name, value in self._latest.items() if np.isnan(value)]
        if missing:
            return Text(f"no reading of {', '.join(missing)}; check the sensor", "yellow")
        return Text(f"receiving {', '.join(self._latest)}", "green")

    def _strip(self) -> Text:
        if not self._windows:
            return Text("none yet", "dim")
        return Text.assemble(*(_MARKS[window.apnea] for window in self._windows))
