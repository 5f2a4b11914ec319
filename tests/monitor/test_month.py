"""`--nights` through a simulated month of power cuts, full disks and wrong clocks."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from monitor.test_unattended import HOUR_S, off, slept
from monitor.wire import (
    assert_same_night,
    samples,
)

from apnea_edge import read_recording, score
from apnea_edge.journal.host_clock import Moment
from apnea_edge.journal.writer import JournalWriter
from apnea_edge.monitor.night.live_night import NightSettings
from apnea_edge.monitor.unattended import UnattendedMonitor
from apnea_edge.nights import nights_folder
from apnea_edge.nights.publishing import PublishJob
from apnea_edge.recordings.recording import Channel, Chunk, Recording
from apnea_edge.sensors.source import Samples, Silence, Start

DAY_S = 86_400
UNIX_S = 1_790_000_000


@dataclass
class Day:
    """What goes wrong. Times count from noon, and the sleeper lies down 11 h later."""

    kill_s: int | None = None
    power_cut_s: int | None = None  # for a minute
    shutdown_s: int | None = None  # and off until just before the next bedtime
    plug_pulled_s: int | None = None  # the same, without a word to the monitor
    disk_full_s: range = range(0)
    try_ons_s: tuple[int, ...] = ()
    network: bool = True
    hours: float = 1.5


class PowerOff(Exception):
    pass


class Bedroom:
    """A computer with a clock that stands still without power, a sleeper, and a service manager."""

    BED_S, STEP_S = 11 * HOUR_S, 300

    def __init__(self, folder, days):
        self.folder, self.days = folder, days
        self.now_s, self.boots, self.booted_s, self.clock_error_s = 0, 0, -40, 0
        self.reading = off(len(days) * DAY_S + DAY_S)
        self.nights, self.troubles = [], {}
        for number, day in enumerate(days):
            noon_s = number * DAY_S
            for at_s in day.try_ons_s:
                self.reading[noon_s + at_s :][:200] = slept(0.1)[:200]
            if day.hours:
                values = slept(day.hours, number)
                self.reading[noon_s + self.BED_S :][: len(values)] = values
                self.nights.append(self.reading[noon_s + self.BED_S :][: len(values)])
            for kind in ("kill_s", "power_cut_s", "shutdown_s", "plug_pulled_s"):
                if getattr(day, kind):
                    self.troubles[noon_s + getattr(day, kind)] = kind

    @property
    def today(self):
        return self.days[min(self.now_s // DAY_S, len(self.days) - 1)]

    def clock(self):
        if self.today.network:
            self.clock_error_s = 0
        unix_s = UNIX_S + self.now_s + self.clock_error_s
        return Moment(f"boot {self.boots}", self.now_s - self.booted_s, unix_s, self.today.network)

    def disk_is_full(self):
        return self.now_s % DAY_S in self.today.disk_full_s

    def publish(self):
        if not self.disk_is_full():
            list(PublishJob(str(self.folder)).run(self.clock))

    def messages(self):
        began_s = self.now_s
        yield Start({"spo2": None})
        while self.now_s < len(self.days) * DAY_S:
            trouble = self.troubles.get(self.now_s)
            if trouble == "shutdown_s":
                return
            if trouble:
                raise PowerOff
            worn = np.isfinite(self.reading[self.now_s : self.now_s + self.STEP_S])
            # The first sample of a run comes alone, as it does from a device.
            step_s = 1 if self.now_s == began_s else self.STEP_S - self.now_s % self.STEP_S
            at = np.arange(self.now_s, self.now_s + step_s)
            self.now_s += step_s
            if worn.any() or at[0] // DAY_S % 2:
                yield Samples([Chunk("spo2", (at - began_s) * 1.0, self.reading[at])])
            else:  # on every other day the sensor is switched off
                yield Silence("the sensor was lost", self.now_s - began_s - 1)

    def run_monitor(self):
        settings = NightSettings(live=True, clock=self.clock)
        with closing(UnattendedMonitor(settings, self.folder, self.publish)) as monitor:
            try:
                monitor.run(self.messages())
            except PowerOff:
                # The files as they are now, without the tidying that `close` does.
                shutil.copytree(self.folder, self.folder.with_name("as it was"))
            else:
                self.publish()
                return
        shutil.rmtree(self.folder)
        self.folder.with_name("as it was").rename(self.folder)

    def live(self):
        while self.now_s < len(self.days) * DAY_S:
            self.run_monitor()
            trouble = self.troubles.pop(self.now_s, None)
            if trouble:
                self.recover_from(trouble)

    def recover_from(self, trouble):
        away_s = {"kill_s": 5, "power_cut_s": 60}.get(trouble)
        away_s = away_s or (self.BED_S - self.STEP_S - self.now_s) % DAY_S
        self.reading[self.now_s :][:away_s] = np.nan
        self.now_s += away_s
        if trouble != "kill_s":
            self.boots, self.booted_s = self.boots + 1, self.now_s - 40
            self.clock_error_s -= away_s - 60


def test_a_month_of_mishaps_ends_with_exactly_the_nights_that_were_slept(tmp_path, monkeypatch):
    bed_s, up_s = Bedroom.BED_S, Bedroom.BED_S + 5400
    mishaps = [
        Day(hours=8, shutdown_s=bed_s + 8 * HOUR_S + 300, network=False),
        Day(hours=4, shutdown_s=bed_s + 4 * HOUR_S, network=False),
        Day(plug_pulled_s=up_s + 900, network=False),
        Day(power_cut_s=bed_s + 1800, network=False),
        Day(try_ons_s=(3 * HOUR_S, bed_s - 1800, up_s + 2400)),
        Day(kill_s=bed_s + 600),
        Day(hours=0, try_ons_s=(bed_s,), plug_pulled_s=bed_s + 300),
        Day(disk_full_s=range(bed_s + 900, bed_s + 2700)),
        Day(disk_full_s=range(bed_s - 900, up_s + 4 * HOUR_S)),
        Day(power_cut_s=bed_s + 300),
        Day(kill_s=up_s + 1800),
        Day(plug_pulled_s=up_s),
        Day(hours=0, try_ons_s=(bed_s,), shutdown_s=bed_s + 600),
        Day(kill_s=bed_s + 900, power_cut_s=bed_s + 3000, try_ons_s=(bed_s - 900,)),
        Day(hours=0.5),
    ]
    bedroom, write = Bedroom(tmp_path / "nights", mishaps * 2), JournalWriter._write
    bedroom.folder.mkdir()

    def write_if_there_is_room(writer):
        if bedroom.disk_is_full():
            raise sqlite3.OperationalError("database or disk is full")
        write(writer)

    monkeypatch.setattr(JournalWriter, "_write", write_if_there_is_room)
    bedroom.live()
    journals, index = nights_folder.journals(bedroom.folder), bedroom.folder / "index.html"
    assert len(journals) == len(bedroom.nights) == 26
    catalogue = nights_folder.read_catalogue(bedroom.folder)
    for journal, night in zip(journals, bedroom.nights, strict=True):
        kept = samples(journal)
        known = np.isfinite(kept.values)
        np.testing.assert_array_equal(kept.values[known], night[np.isfinite(night)])
        # Without a network, the length of a power cut is a guess.
        slack_s = 10 if "pause_guessed" in score(read_recording(journal)).warning_codes else 0
        assert abs(kept.times_s[known] - np.flatnonzero(np.isfinite(night))).max() <= slack_s
        summary, row = score(read_recording(journal)), catalogue[journal.name]["row"]
        assert (row["rei"], row["valid_s"]) == (summary.rei, summary.valid_s)
        if not slack_s:
            # The minutes between taking the sensor off and a stop belong to the night.
            after_s = int(kept.times_s[-1] - kept.times_s[known][-1])
            assert after_s <= 1800
            at = np.flatnonzero(np.isfinite(night))
            values = np.concatenate((night[at], off(after_s)))
            times_s = np.concatenate((at, at[-1] + 1.0 + np.arange(after_s)))
            measured = {"spo2": Channel.of("spo2", values, 1, times_s)}
            assert_same_night(summary.to_json(), score(Recording("", "", measured)).to_json())
        assert journal.with_suffix(".html").name in index.read_text()
    assert index.read_text().count("</a> *") == 8
    assert {path.suffix for path in bedroom.folder.glob("night-*")} == {".db", ".html"}
    tried_on = [samples(path).values for path in bedroom.folder.glob("set-aside/*.db")]
    assert [np.isfinite(values).sum() for values in tried_on] == [200] * 6
