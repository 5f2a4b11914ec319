"""`--nights`: which nights there are, where each begins and ends, and their pages."""

import json
import shutil
import sqlite3
import sys
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from monitor.wire import (
    assert_same_night,
    csv_rows,
    detected,
    results,
    samples,
    start_monitor,
    wait_for,
)

from apnea_edge import read_recording, score, simulate_night
from apnea_edge.journal.host_clock import Moment
from apnea_edge.journal.lock import is_locked
from apnea_edge.journal.reader import load_journal
from apnea_edge.journal.writer import JournalWriter
from apnea_edge.monitor.night.live_night import NightSettings
from apnea_edge.monitor.unattended import UnattendedMonitor
from apnea_edge.nights import nights_folder
from apnea_edge.nights.journal_scoring import end_cut_off_night
from apnea_edge.nights.publishing import PublishJob
from apnea_edge.recordings.recording import Channel, Chunk, Recording
from apnea_edge.sensors.source import Notice, Samples, Silence, Start
from apnea_edge.tables.warnings import Warn

HOUR_S, DAY_S = 3600, 86_400
UNIX_S = 1_790_000_000
RELEASED = Path(__file__).parents[1] / "releases" / "0.1.0" / "journal.db"


def slept(hours, seed=0):
    night = simulate_night(hours, {"spo2": 1}, events_per_hour=5 + seed, seed=seed)
    return np.nan_to_num(night.channels["spo2"].load().values, nan=96)


def off(seconds):
    return np.full(seconds, np.nan)


def follow(folder, values, signal="spo2", rate_hz=1):
    """The nights in these samples, with the monitor started again after each."""
    chunk, ended = Chunk(signal, np.arange(len(values)) / rate_hz, values), []
    pieces = iter(np.array_split(np.arange(len(values)), len(values) // (600 * rate_hz) + 1))
    while True:
        monitor = UnattendedMonitor(NightSettings(), folder, lambda: None)
        messages = (Samples([Chunk(signal, chunk.times_s[at], values[at])]) for at in pieces)
        with closing(monitor):
            ended.append(
                monitor.run(x for part in ([Start({signal: None})], messages) for x in part)
            )
        if not monitor.over:
            return [one for one in ended if one.journal]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ([], [off(7800)]),
        ([off(19_980)], [off(1900)]),
        ([np.full(20, 97.0), off(880)], [off(3000), np.full(40, 97.0), off(7800)]),
    ],
    ids=["then off", "stopped after", "between two try-ons"],
)
def test_a_night_runs_from_its_first_to_its_last_reading(before, after, tmp_path):
    night = slept(1.5)
    [ended] = follow(tmp_path, np.concatenate([*before, night, *after]))
    np.testing.assert_array_equal(samples(ended.journal).values, night)
    assert_same_night(ended.summary.to_json(), detected(spo2=night))
    assert ended.summary.duration_s == len(night)
    assert "gaps" not in ended.summary.warning_codes
    assert list(tmp_path.glob("*.db")) == [ended.journal]


def test_a_visit_to_the_bathroom_stays_within_the_night(tmp_path):
    night = np.concatenate((slept(0.5), off(1500), slept(0.5, 1)))
    [ended] = follow(tmp_path, np.concatenate((night, off(7800))))
    np.testing.assert_array_equal(samples(ended.journal).values, night)


def noisy(values, deviation):
    noise = np.random.default_rng(0).normal(0, deviation, len(values))
    return np.minimum(np.round(values + noise), 100)


def lying_belt(seconds):
    return np.random.default_rng(0).normal(0, 0.004, 4 * seconds)


def breathed(hours):
    return simulate_night(hours, {"resp": 4}).channels["resp"].load().values


FAULTY_NIGHTS = {
    "frozen after 2 h": lambda: np.concatenate((slept(2), np.full(6 * HOUR_S, 95.0))),
    "frozen for 3 h at first": lambda: np.concatenate((np.full(3 * HOUR_S, 95.0), slept(2))),
    "frozen throughout": lambda: np.full(3 * HOUR_S, 97.0),
    "noisy after 4.5 h": lambda: np.concatenate((slept(4.5, 0), noisy(slept(6.5, 40), 3))),
    "on for 8 min in 20": lambda: np.where(np.arange(7680) % 1200 < 480, slept(3)[:7680], np.nan),
    "on for 2 min in 32": lambda: np.where(np.arange(23160) % 1920 < 120, slept(7)[:23160], np.nan),
    "put on late": lambda: np.concatenate((off(930), slept(1.5), off(1000))),
}


@pytest.mark.parametrize("kind", FAULTY_NIGHTS)
def test_the_monitor_and_its_journal_say_of_a_faulty_night_what_detect_says(kind, tmp_path):
    night = FAULTY_NIGHTS[kind]()
    [ended] = follow(tmp_path, night)
    expected = detected(spo2=night)
    assert score(read_recording(ended.journal)).to_json() == expected
    assert ended.summary.to_json() | {"windows": 0, "events": 0} == expected | {
        "windows": 0,
        "events": 0,
    }


def test_a_journal_whose_noisy_end_an_earlier_release_left_out_gets_it_back(tmp_path):
    night = np.concatenate((slept(1.5), noisy(slept(2), 3)))
    [ended] = follow(tmp_path, np.concatenate((night, off(600))))
    with closing(sqlite3.connect(ended.journal)) as connection, connection:
        connection.execute("INSERT OR REPLACE INTO meta VALUES ('span_s', '[0, 5399]')")
    assert score(read_recording(ended.journal)).to_json() == detected(spo2=night)


def test_an_irregular_pulse_is_kept_though_none_of_it_can_be_scored(tmp_path):
    intervals_ms = np.round(
        np.clip(800 * np.random.default_rng(0).lognormal(0, 0.24, 14000), 320, 1900)
    )
    beats = Chunk("rr_ms", np.cumsum(intervals_ms) / 1000, intervals_ms)
    with closing(UnattendedMonitor(NightSettings(), tmp_path, lambda: None)) as monitor:
        ended = monitor.run([Start({"rr_ms": None}), Samples([beats])])
    assert "irregular" in ended.summary.warning_codes
    np.testing.assert_array_equal(samples(ended.journal, "rr_ms").values, intervals_ms)


def test_an_oximeter_that_holds_its_last_value_ends_the_night_after_10_hours(tmp_path):
    night = slept(3)
    ended = follow(tmp_path, np.concatenate((night, np.full(7 * HOUR_S + 600, night[-1]))))[0]
    assert abs(ended.summary.duration_s - 10 * HOUR_S) < 180
    assert abs(ended.summary.valid_s - len(night)) < 180
    assert "frozen" in ended.summary.warning_codes


def test_a_belt_that_lies_about_all_day_is_set_aside_and_stays_out_of_the_night(tmp_path):
    day = np.concatenate((lying_belt(13 * HOUR_S), breathed(7.5)))
    [ended] = follow(tmp_path, day, "resp", 4)
    assert abs(ended.summary.duration_s - 7.5 * HOUR_S) < 300
    assert ended.summary.valid_s > 0.9 * ended.summary.duration_s
    assert list(tmp_path.glob("*.db")) == [ended.journal]
    kept = [load_journal(path).recording for path in tmp_path.rglob("*.db")]
    assert sum(len(one.channels["resp"].load().values) for one in kept) == len(day)


def test_a_try_on_is_set_aside_and_kept_out_of_the_index(run, tmp_path):
    text = "spo2\n" + "97\n" * 20 + "0\n" * 7800
    result = run(
        "monitor", "--source", "-", "--rate", 1, "--nights", tmp_path, "--json", input=text
    )
    found = results(result.stdout)
    assert (result.returncode, found["journal"], found["warning_codes"]) == (0, None, ["try_on"])
    [kept] = tmp_path.rglob("night*")
    assert kept.parent.name == "set-aside"
    assert str(kept) in result.stderr
    assert samples(kept).values[:20].tolist() == [97] * 20
    assert "No night has been recorded" in (tmp_path / "index.html").read_text()


def test_a_try_on_is_moved_before_another_process_can_open_it(tmp_path, monkeypatch):
    """Else the writer of pages, which waits for the lock, leaves an empty journal in its place."""
    set_aside, were_locked = nights_folder.set_aside, []

    def watched(path):
        were_locked.append(is_locked(path))
        return set_aside(path)

    monkeypatch.setattr(nights_folder, "set_aside", watched)
    assert follow(tmp_path, np.concatenate((np.full(20, 97.0), off(7800)))) == []
    [kept] = tmp_path.glob("set-aside/*.db")
    assert not end_cut_off_night(kept.rename(tmp_path / kept.name), (), "litert")
    assert were_locked == [True, True]
    assert list(tmp_path.rglob("night*")) == [kept]


def test_a_journal_that_goes_while_the_pages_are_written_leaves_no_trace(tmp_path, monkeypatch):
    monkeypatch.setattr(nights_folder, "night_files", lambda folder: [folder / "night-gone.db"])
    list(PublishJob(str(tmp_path)).run())
    assert not list(tmp_path.glob("night*"))
    assert "night-gone" not in (tmp_path / "index.html").read_text()


def test_a_journal_gets_no_page_until_its_writer_has_let_go(tmp_path):
    [ended] = follow(tmp_path, slept(1.5))
    with closing(JournalWriter(ended.journal, print)):
        list(PublishJob(str(tmp_path)).run())
    assert not ended.journal.with_suffix(".html").exists()
    list(PublishJob(str(tmp_path)).run())
    assert ended.journal.with_suffix(".html").exists()


def test_a_childs_device_gets_no_grade_by_any_route_also_after_a_try_on(tmp_path):
    values = np.concatenate((np.full(20, 97.0), off(7780), slept(1.5, 30), off(600)))
    chunk = Chunk("spo2", np.arange(len(values)) * 1.0, values)
    messages = [Start({"spo2": 1}), Notice(Warn.CHILD_DEVICE.format()), Samples([chunk])]
    with closing(UnattendedMonitor(NightSettings(), tmp_path, lambda: None)) as monitor:
        ended = monitor.run(messages)
    for summary in (ended.summary, score(read_recording(ended.journal))):
        assert (summary.severity, summary.no_grade_because) == (None, ("child_device",))


def test_the_monitor_doubts_swapped_columns_as_detect_does(run, tmp_path):
    spo2 = np.round(slept(1.5))
    pulse = 88 + np.round(2 * np.sin(np.arange(len(spo2)) / 50))
    (tmp_path / "night.csv").write_text(
        "time,spo2,pulse\n" + csv_rows(range(len(spo2)), pulse, spo2)
    )
    with (tmp_path / "night.csv").open() as rows:
        live = run("monitor", "--source", "-", "--json", stdin=rows, cwd=tmp_path)
    expected = json.loads(run("detect", tmp_path / "night.csv", "--json").stdout)
    assert "swapped_columns" in expected["no_grade_because"]
    assert results(live.stdout)["no_grade_because"] == expected["no_grade_because"]


@pytest.mark.parametrize("options", [["--model", "spo2"], []], ids=["another model", "default"])
def test_a_killed_night_is_finished_with_its_own_model_by_another_sensors_monitor(
    options, run, tmp_path
):
    belt, night = breathed(1.2), slept(0.5)
    with start_monitor("--source", "-", "--rate", 4, "--nights", tmp_path) as monitor:
        monitor.stdin.write("resp\n" + csv_rows(belt))
        monitor.stdin.flush()
        [journal] = wait_for(lambda: list(tmp_path.glob("*.db")))
        wait_for(lambda: load_journal(journal).last_s["resp"] == (len(belt) - 1) / 4)
        monitor.kill()
    arguments = ("--source", "-", "--rate", 1, "--nights", tmp_path, *options)
    assert run("monitor", *arguments, input="spo2\n" + csv_rows(night)).returncode == 0
    expected = detected(4, resp=belt)
    assert nights_folder.read_catalogue(tmp_path)[journal.name]["row"]["rei"] == expected["rei"]
    assert load_journal(journal).meta["summary"]["model"] == "resp"
    assert len(read_recording(journal).annotations) == expected["event_count"]
    assert (tmp_path / "index.html").read_text().count('<td class="name">') == 2


def test_a_night_gets_its_page_and_its_command_beside_the_nights_of_the_release(run, tmp_path):
    folder, night = tmp_path / "my nights; $HOME", slept(1.2)
    folder.mkdir()
    shutil.copy(RELEASED, folder / "night-20260101-230000.db")
    (folder / "night-broken.db").write_bytes(b"not a journal")
    script = "import json, sys; open('calls', 'a').write(json.dumps(sys.argv[1:]))"
    result = run(
        *("monitor", "--source", "-", "--nights", folder, "--json"),
        *("--on-night", f'{sys.executable} -c "{script}" "$HOME; *"'),
        input="time,spo2\n" + csv_rows(range(len(night) + 9000), [*night, *off(9000)]),
        cwd=tmp_path,
    )
    assert result.returncode == 0
    journal = Path(results(result.stdout)["journal"])
    page, index = journal.with_suffix(".html"), (folder / "index.html").read_text()
    assert json.loads((tmp_path / "calls").read_text()) == ["$HOME; *", str(journal), str(page)]
    for part in (page.name, "night-20260101-230000.html", "night-broken.db"):
        assert part in index
    assert page.stat().st_size < 300_000
    assert (folder / "night-20260101-230000.db").read_bytes() == RELEASED.read_bytes()
    assert not nights_folder.needs_publishing(folder)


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


@pytest.mark.parametrize(("synchronised", "hours"), [(True, 14), (False, 24)])
def test_a_sensor_that_is_never_taken_off_is_cut_at_noon_if_the_clock_knows_when_that_is(
    synchronised, hours, tmp_path
):
    evening_s, values, now = datetime(2026, 1, 5, 22).timestamp(), slept(25), [0]

    def messages():
        yield Start({"spo2": 1})
        for at in np.split(np.arange(len(values)), len(values) // 120):
            now[0] = int(at[-1])
            yield Samples([Chunk("spo2", at * 1.0, values[at])])

    def clock():
        return Moment("boot", now[0], evening_s + now[0], synchronised)

    monitor = UnattendedMonitor(NightSettings(live=True, clock=clock), tmp_path, lambda: None)
    with closing(monitor):
        assert abs(monitor.run(messages()).summary.duration_s - hours * HOUR_S) <= 120
