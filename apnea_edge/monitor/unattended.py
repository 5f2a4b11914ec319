"""The monitor of `--nights`, which finds out by itself when a night begins and when it is over."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.journal.host_clock import Moment
from apnea_edge.journal.reader import Journal, load_journal
from apnea_edge.monitor.loop import Monitor
from apnea_edge.monitor.night.live_night import NO_NIGHT, LiveNight, NightSettings, can_go_on_with
from apnea_edge.monitor.night.updates import NightEnded, NightSoFar
from apnea_edge.nights import nights_folder
from apnea_edge.nights.worn_time import EDGE_S, IDLE_S
from apnea_edge.recordings.chunks import first_time_s, later_than, shifted, split_after
from apnea_edge.recordings.recording import Chunk
from apnea_edge.sensors.source import Message, Notice, Samples, Silence, Start
from apnea_edge.signals.grid import WINDOW_S
from apnea_edge.tables.signals import SIGNALS
from apnea_edge.tables.warnings import Warn

UNTIL_NOON_S = 12 * 3600  # a sensor that has been worn for this long is never taken off
LONGEST_NIGHT_S = 24 * 3600
LOOK_EVERY_S = 300
_REVIEW_EVERY_S = 10
_PIECE_S = 120  # input that comes faster than real time is judged in pieces of this length
_MOST_UNSAVED = 7


class UnattendedMonitor(Monitor):
    """A monitor that opens a journal in `folder` at the first reading, and sets try-ons aside.

    `publish` is called, and must return at once, when pages are missing or a command is due.
    """

    def __init__(self, settings: NightSettings, folder: Path, publish: Callable[[], None]) -> None:
        """Begin by waiting for a reading."""
        super().__init__(settings)
        self._folder, self._publish = folder, publish
        self._start: Start | None = None
        self._notices: list[Notice] = []  # the lasting ones, which hold for each night of this run
        self._first_s = 0.0  # the source's time at the night's beginning
        self._reviewed_s = self._look_s = -float("inf")
        self._no_night_because = Warn.NO_SAMPLES.format()
        self._unsaved: list[LiveNight] = []  # over, and waiting for room on the disk

    def close(self) -> None:
        """Release the journals."""
        super().close()
        for night in self._unsaved:
            night.close()

    def _take(self, message: Message | None) -> None:
        if isinstance(message, Samples):
            self._take_samples(message)
        else:
            self._take_other(message)
        if self._night:
            self._review(self._night, self._night.now_s())
        elif not self.over:
            self._look_after_folder()
        if self._unsaved:
            self._save_earlier_nights()

    def _take_other(self, message: Start | Silence | Notice | None) -> None:
        if isinstance(message, Start):
            self._start = message
        elif isinstance(message, Silence) and message.until_s is not None:
            message = Silence(message.cause, message.until_s - self._first_s)
        elif isinstance(message, Notice) and message.lasting and message not in self._notices:
            self._notices.append(message)
        if self._night:
            self._night.take(message)
        elif isinstance(message, Notice | Silence):
            self._settings.report(message)

    def _take_samples(self, samples: Samples) -> None:
        rest = list(samples.chunks)
        while rest and not self.over:
            night = self._night
            if night is None:
                rest = self._begin(rest, samples.zero_s)
                continue
            next_s = first_time_s(rest)
            if not self._review(night, next_s - self._first_s + night.offset_s):
                piece, rest = split_after(rest, next_s + _PIECE_S)
                night.take(self._from_beginning(piece, samples.zero_s))

    def _from_beginning(self, chunks: Sequence[Chunk], zero_s: float | None) -> Samples:
        moved = [shifted(chunk, -self._first_s) for chunk in chunks]
        return Samples(moved, None if zero_s is None else zero_s + self._first_s)

    def _begin(self, chunks: Sequence[Chunk], zero_s: float | None) -> list[Chunk]:
        """Open a night if there is a reading, and return the samples that belong to it."""
        reading_s = _first_reading_s(chunks)
        if reading_s is None or self._start is None:
            return []
        self._first_s, self._reviewed_s = reading_s, 0
        if not self._settings.live:  # recorded input is scored on the windows of its file
            self._first_s = reading_s // WINDOW_S * WINDOW_S if reading_s > EDGE_S else 0
        chunks, start = later_than(chunks, self._first_s - 1e-7), self._start
        if start.start:
            start = replace(start, start=start.start + timedelta(seconds=self._first_s))
        night = self.open(self._tonights_journal(start, self._from_beginning(chunks, zero_s)))
        if night.journal:
            night.journal.set_meta(unattended=True)
        night.keep_warnings(notice.text for notice in self._notices)
        night.take(start)
        return chunks

    def _tonights_journal(self, start: Start, first: Samples) -> Path:
        """Find the journal whose night goes on with the `first` samples, or else name a new one."""
        now, fitting = self._settings.clock(), []
        for path, journal in self._cut_off_nights():
            if _belongs(journal, start, first):
                then = Moment.of(journal.clock)
                fitting.append((now.same_boot(then), then.unix_s, path))
        return max(fitting)[2] if fitting else nights_folder.new_journal(self._folder, now)

    def _cut_off_nights(self) -> Iterator[tuple[Path, Journal]]:
        """Yield the journals that may still be continued."""
        for path in nights_folder.recent_journals(self._folder):
            if nights_folder.is_due(path):
                continue
            with suppress(ApneaEdgeError):  # a damaged file must not cost tonight as well
                journal = load_journal(path)
                if journal and nights_folder.may_go_on(journal, self._settings.clock()):
                    yield path, journal

    def _review(self, night: LiveNight, now_s: float) -> bool:
        """End the night if it is over at `now_s`, and say whether it has ended."""
        if abs(now_s - self._reviewed_s) < _REVIEW_EVERY_S:
            return False
        self._reviewed_s = now_s
        if not (night.worn.is_over(now_s) or self._is_too_long(night, now_s)):
            return False
        if night.worn.is_no_night(now_s):
            self._set_aside(night)
        elif self._is_saved(night) and not self._unsaved:
            self.over = True
        else:
            # To exit now would lose what waits in memory.
            self._settings.report(self._end(night, over=True))
        return True

    def _is_too_long(self, night: LiveNight, now_s: float) -> bool:
        if now_s < UNTIL_NOON_S:
            return False
        now = self._settings.clock()
        is_noon = now.synchronised and time.localtime(now.unix_s).tm_hour == 12
        until_noon = self._settings.live and is_noon
        return now_s - night.worn.bedtime_s >= (UNTIL_NOON_S if until_noon else LONGEST_NIGHT_S)

    def _is_saved(self, night: LiveNight) -> bool:
        if night.journal:
            night.journal.commit()
        return not (night.journal and night.journal.fault)

    def _set_aside(self, night: LiveNight) -> None:
        if night.journal:
            night.journal.set_meta(over=True)
            night.journal.close(move=nights_folder.set_aside)
        self._night = None
        self._settings.report(NightSoFar())
        if night.journal:
            self._no_night_because = Warn.TRY_ON.format(path=night.journal.path)
            self._settings.report(Notice(self._no_night_because, lasting=False))

    def _end(self, night: LiveNight, over: bool) -> NightEnded:
        if over and night.path:
            nights_folder.mark_due(night.path)
            for path, journal in self._cut_off_nights():
                if journal.meta.get("unattended"):
                    nights_folder.mark_due(path)  # a whole night has followed it
        summary = night.finish(over=over)
        self._night, self._look_s = None, -float("inf")
        if self._is_saved(night):
            night.close()
        else:
            self._unsaved.append(night)
            if len(self._unsaved) > _MOST_UNSAVED:
                self._unsaved.pop(0).close()
        return NightEnded(summary, night.path)

    def _finish(self) -> NightEnded:
        night = self._night
        if night and not self.fault:
            night.catch_up()
            if night.worn.is_no_night(night.now_s()):
                self._set_aside(night)
        if self._night:
            # A clean stop ends the night. After a fault of the source, a restart goes on with it.
            return self._end(self._night, over=not self.fault)
        warnings = (self._no_night_because, *(notice.text for notice in self._notices))
        return NightEnded(replace(NO_NIGHT, warnings=warnings), None)

    def _look_after_folder(self) -> None:
        now_s = self._settings.clock().uptime_s
        if now_s - self._look_s >= LOOK_EVERY_S:
            self._look_s = now_s
            if nights_folder.needs_publishing(self._folder):
                self._publish()

    def _save_earlier_nights(self) -> None:
        night = self._unsaved[0]
        if night.journal and night.path:
            night.journal.tick()
            if not night.journal.fault:
                nights_folder.mark_due(night.path)
                self._unsaved.pop(0).close()
                self._publish()


def _first_reading_s(chunks: Sequence[Chunk]) -> float | None:
    readings_s = [
        float(chunk.times_s[at])
        for chunk in chunks
        if not SIGNALS[chunk.signal].comes_with
        for at in np.nonzero(np.isfinite(chunk.values))[0][:1]
    ]
    return min(readings_s, default=None)


def _belongs(journal: Journal, start: Start, first: Samples) -> bool:
    """Tell whether the source's signals, its ring and its own times, if any, fit the journal."""
    clock, ahead_s = journal.clock, 0.0
    if not clock.real_time and first.zero_s is not None and clock.zero_s is not None:
        ahead_s = first.zero_s - clock.zero_s - clock.reading_s
    rings = {start.device, journal.meta.get("device")} - {None}
    return ahead_s < IDLE_S and len(rings) < 2 and can_go_on_with(journal.meta["signals"], start)
