"""`apnea-edge download` in a process of its own, with a simulated ring behind a mock of BlueZ."""

import json
import shutil
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from monitor.wire import wait_for
from sensors.simulated_ring import OLDER, RING_S, SimulatedRing, older_file, ring_s_file

from apnea_edge import simulate_night
from apnea_edge.nights.ring_nights import RingNights
from apnea_edge.reading.ring_files import origin_path

UNIT = Path(__file__).parents[2] / "deploy" / "apnea-edge-download.service"


def stored_night(family, day):
    start = datetime(2026, 1, 1, 23) + timedelta(days=day)
    spo2 = np.rint(simulate_night(1.2, seed=day).channels["spo2"].load().values)
    spo2 = np.nan_to_num(spo2).astype(int).tolist()
    data = older_file(start, spo2[::4]) if family == OLDER else ring_s_file(start, spo2)
    return f"{start:%Y%m%d%H%M%S}", data


def start_download(folder, *options):
    command = [sys.executable, "-m", "apnea_edge", "download", "--nights", folder, "--json"]
    return subprocess.Popen([*command, *options], stdout=-1, stderr=-1, text=True)


def download(folder, *options):
    with start_download(folder, *options) as process:
        output, messages = process.communicate()
    assert process.returncode == 0, messages
    return [json.loads(line) for line in output.splitlines()], messages


def test_two_rings_nights_are_kept_as_given_and_scored_as_detect_does(bluez, run, tmp_path):
    older = SimulatedRing(OLDER, dict([stored_night(OLDER, 0)]), ["lost_link"], serial="../../1")
    older.files["../../<b>x"] = stored_night(OLDER, 1)[1]
    newer = SimulatedRing(RING_S, dict([stored_night(RING_S, 0)]), ["key"])
    newer.clock_error_s = -3610
    for ring in (older, newer):
        bluez.add_ring(ring)
    folder = tmp_path / "deep" / "nights"
    results, messages = download(folder)
    given = {
        (ring.serial, name): data for ring in (older, newer) for name, data in ring.files.items()
    }
    assert len(results) == 3
    detected = run("detect", *(one["file"] for one in results), "--json").stdout.splitlines()
    for result, line in zip(results, detected, strict=True):
        path = Path(result["file"])
        assert path.parent == folder
        assert path.read_bytes() == given[result["ring"]["serial"], result["ring"]["name"]]
        assert json.loads(line).items() <= result.items()
        assert result["event_count"] > 10
    assert "the clock of O2Ring S 0541 was 1 h behind" in messages
    assert len(list(folder.glob("*.html"))) == 4
    assert download(folder) == ([], "there is no new night\n")
    assert not older.connected


def test_a_kill_leaves_no_half_file_and_the_next_run_takes_up_the_link(bluez, tmp_path):
    ring = SimulatedRing(OLDER, dict(stored_night(OLDER, day) for day in range(2)))
    gadget = bluez.add_ring(ring)
    with start_download(tmp_path) as process:
        # In the middle of the second file
        gadget.on_write = lambda: len(ring.requests) == 20 and process.kill()
        process.communicate()
    assert (process.returncode, ring.connected) == (-9, True)
    assert [path.read_bytes() for path in tmp_path.glob("ring-*.dat")] == [*ring.files.values()][:1]
    with start_download(tmp_path, "--wait") as process:
        wait_for(lambda: len(list(tmp_path.glob("*.html"))) == 3)
        process.terminate()
        output, messages = process.communicate()
    assert (process.returncode, len(output.splitlines()), ring.connected) == (0, 1, False), messages
    assert sorted(path.read_bytes() for path in tmp_path.glob("ring-*.dat")) == sorted(
        ring.files.values()
    )


def test_a_kill_at_any_line_of_storing_leaves_a_whole_file_or_none(tmp_path):
    name, data = stored_night(OLDER, 0)
    (tmp_path / "night").write_bytes(data)
    script = Path(__file__).with_name("killed_store.py")
    subprocess.run([sys.executable, script, tmp_path / "night", name], cwd=tmp_path, check=True)
    folders = list(tmp_path.glob("killed*"))
    assert len(folders) > 40
    whole = 0
    for folder in folders:
        nights = RingNights(folder, print)
        assert nights.kept("1", name) in (None, data)
        for path in folder.glob("*.dat"):
            whole += 1
            assert json.loads(origin_path(path).read_text())["name"] == name
        nights.store(data, serial="1", device="O2Ring 1", name=name)
        assert nights.kept("1", name) == data
    assert 0 < whole < len(folders)


def test_a_ring_for_children_gets_no_grade(bluez, tmp_path):
    bluez.add_ring(SimulatedRing(OLDER, dict([stored_night(OLDER, 0)]), name="KidsO2 0541"))
    [result], _ = download(tmp_path)
    assert (result["severity"], result["no_grade_because"]) == (None, ["child_device"])


@pytest.mark.parametrize("address", ["O2Ring", "serial:x"])
def test_a_ring_is_named_as_a_bluetooth_source_is(address, run, tmp_path):
    done = run("download", address, "--nights", tmp_path)
    assert done.returncode == 2
    assert f"name a ring as in ble:{address}" in done.stderr


def test_systemd_accepts_the_unit(need):
    analyze = need(shutil.which("systemd-analyze"), "systemd-analyze")
    done = subprocess.run([analyze, "verify", UNIT], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_users_files_of_the_names_that_a_download_writes_are_kept(bluez, tmp_path):
    bluez.add_ring(SimulatedRing(OLDER, dict([stored_night(OLDER, 0)]), []))
    download(tmp_path / "first")
    folder = tmp_path / "mine"
    folder.mkdir()
    theirs = {path.name: f"my own {path.name}" for path in (tmp_path / "first").iterdir()}
    assert len(theirs) >= 3  # the night, its page and the index
    for name, text in theirs.items():
        (folder / name).write_text(text)
    with start_download(folder) as process:
        assert "Traceback" not in process.communicate()[1]
    found = {path.read_bytes() for path in folder.iterdir() if path.is_file()}
    assert [name for name, text in theirs.items() if text.encode() not in found] == []
