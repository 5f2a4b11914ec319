"""What `monitor` prints while it runs: JSON lines, a live view, or plain lines for a log."""

import json
import os
import sys
import time
from contextlib import suppress
from typing import Any

import click

from apnea_edge.monitor.live_night import Gap, Update, summary_json
from apnea_edge.report.terminal import summary_text
from apnea_edge.report.wording import printable
from apnea_edge.sensors.source import Notice
from apnea_edge.streaming.results import Event, Summary, Window

_REDRAW_S = 0.5


class Printer:
    """Prints a night as it goes. A lost screen or a full log never stops it; a closed pipe does."""

    def __init__(self, source: str, as_json: bool) -> None:
        """Choose the form: JSON if asked, a view of `source` on a terminal, or else lines."""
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

    def hear(self, update: Update) -> None:
        """Print what has happened, or keep it for the view."""
        if isinstance(update, Notice):
            self.tell(f"warning: {update.text}" if update.lasting else update.text)
        elif self._live:
            self._view.hear(update)
        elif self._as_json and isinstance(update, Window | Event | Gap):
            self._print(json.dumps({"type": type(update).__name__.lower(), **update.to_json()}))
        elif isinstance(update, Event):
            self._print(f"{update.kind} at {update.start_s} s, for {update.duration_s} s")
        elif isinstance(update, Gap):
            self._print(
                f"gap at {update.start_s:.0f} s, for {update.duration_s:.0f} s: {update.cause}"
            )

    def tell(self, text: str) -> None:
        """Print a line to standard error."""
        with suppress(OSError):
            print(printable(text), file=sys.stderr, flush=True)

    def redraw(self) -> None:
        """Refresh the view, if it is time."""
        if self._live and time.monotonic() - self._drawn_s >= _REDRAW_S:
            self._drawn_s = time.monotonic()
            with suppress(OSError):
                self._live.refresh()

    def close(self) -> None:
        """Take the view down."""
        live, self._live = self._live, None
        if live:
            with suppress(OSError):
                live.stop()

    def summary(self, summary: Summary, title: str, journal: str | None) -> None:
        """Print the night's last word."""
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
