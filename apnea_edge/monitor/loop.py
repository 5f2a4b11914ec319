"""One run of the monitor: from a source's messages to a night's summary."""

from collections.abc import Iterable
from pathlib import Path

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.monitor import nightly
from apnea_edge.monitor.host_clock import Moment
from apnea_edge.monitor.live_night import LiveNight, NightSettings
from apnea_edge.sensors.source import Message, Notice, Silence
from apnea_edge.streaming.results import Summary


class Monitor:
    """Follows messages into a night. Call `run`, then `close`.

    Attributes:
        journal: Where the night is kept, if it is.
        over: Whether an unattended night has ended by itself.
        fault: What ended the source in the middle of the night.
    """

    def __init__(
        self, settings: NightSettings, journal: Path | None = None, nights: Path | None = None
    ) -> None:
        """Open the night now or, with a folder of `nights`, at the first reading."""
        self.journal = journal
        self.over = False
        self.fault: Exception | None = None
        self._settings, self._nights = settings, nights
        self._night = None if nights else self._open()

    def run(self, messages: Iterable[Message | None]) -> Summary:
        """Follow the messages until they end or the night is over, and sum the night up."""
        try:
            self._follow(messages)
        except (ApneaEdgeError, OSError) as error:
            if self._night is None or self._night.end_s is None:
                raise
            self.fault = error
        night = self._night or self._open()
        if night.end_s is None:
            self.journal = None
        return night.finish(over=self.over)

    def close(self) -> None:
        """Release the journal."""
        if self._night:
            self._night.close()

    def _open(self) -> LiveNight:
        night = LiveNight(self.journal, self._settings)
        if self.journal:
            again = "" if night.end_s is None else ", continuing its night"
            self._settings.report(Notice(f"journal: {self.journal}{again}", lasting=False))
        return night

    def _follow(self, messages: Iterable[Message | None]) -> None:
        from_first_reading = nightly.FromFirstReading()
        for given in messages:
            for message in from_first_reading.filter(given) if self._nights else (given,):
                if self._night:
                    self._night.take(message)
                elif isinstance(message, Notice | Silence):
                    self._settings.report(message)
                elif message and self._nights:
                    self.journal = nightly.tonights_journal(self._nights, Moment.now())
                    self._night = self._open()
                    self._night.take(message)
            if self._nights and self._night and nightly.is_over(*self._night.progress()):
                self.over = True
                return
