"""What `monitor` prints while it runs: JSON lines, a live view, or plain lines for a log."""

import json
import os
import sys
import time
from contextlib import suppress
from typing import Any

import click

from apnea_edge.monitor.live_night import Gap, News, summary_json
from apnea_edge.report.terminal import summary_text
from apnea_edge.report.wording import printable
from apnea_edge.sensors.source import Notice
from apnea_edge.streaming.results import Event, Summary, Window

_REDRAW_S = 0.5


class Output:
    """A screen that has gone or a log that is full never stops the night. A closed pipe does."""

    def __init__(self, source: str, as_json: bool) -> None:
        self.reader_left = False
        self._as_json = as_json
        self._live: Any = None
        self._drawn_s = 0.0
        if not as_json and sys.stdout.isatty():
            from rich.live import Live

            from apnea_edge.monitor.view import View

            self._view = View(source)
            self._live = Live(self._view, auto_refresh=False, transient=True)
            self._live.start()

    def hear(self, news: News) -> None:
        if isinstance(news, Notice):
            self.tell(f"warning: {news.text}" if news.lasting else news.text)
        elif self._live:
            self._view.hear(news)
        elif self._as_json and isinstance(news, Window | Event | Gap):
            self._print(json.dumps({"type": type(news).__name__.lower(), **news.to_json()}))
        elif isinstance(news, Event):
            self._print(f"{news.kind} at {news.start_s} s, for {news.duration_s} s")
        elif isinstance(news, Gap):
            self._print(f"gap at {news.start_s:.0f} s, for {news.duration_s:.0f} s: {news.cause}")

    def tell(self, text: str) -> None:
        with suppress(OSError):
            print(printable(text), file=sys.stderr, flush=True)

    def redraw(self) -> None:
        if self._live and time.monotonic() - self._drawn_s >= _REDRAW_S:
            self._drawn_s = time.monotonic()
            with suppress(OSError):
                self._live.refresh()

    def close(self) -> None:
        live, self._live = self._live, None
        if live:
            with suppress(OSError):
                live.stop()

    def summary(self, summary: Summary, title: str, journal: str | None) -> None:
        self.close()
        if self._as_json:
            self._print(
                json.dumps({"type": "summary", **summary_json(summary), "journal": journal})
            )
        else:
            self._print(summary_text(title, summary))

    def _print(self, text: str) -> None:
        try:
            click.echo(text)
        except OSError as error:
            self.reader_left = isinstance(error, BrokenPipeError)
            if not self.reader_left:
                self.tell(f"warning: cannot print the results: {error.strerror}; detection goes on")
            with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), sys.stdout.fileno())
