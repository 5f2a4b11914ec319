"""`--nights`: which nights there are, where each begins and ends, and their pages."""

import json
import shutil
import sqlite3
import sys
from contextlib import closing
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
from apnea_edge.recordings.recording import Chunk
from apnea_edge.sensors.source import Notice, Samples, Start
from apnea_edge.tables.warnings import Warn

HOUR_S = 3600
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
