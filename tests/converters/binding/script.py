"""One script of calls for the programs that drive each wrapper, and the check of what they print.

A line is `push SIGNAL TIME_US VALUE...`, `batch SIGNAL LAST_US RATE_HZ VALUE...`, `advance all
TIME_US`, or `reboot`, which saves the detector and goes on with a restored one. At its end, a
program finishes the night. It prints each window, each event and the summary as a line of JSON.
The summary's figures stand under their JSON keys or their C names.
"""

import json
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from converters.c.agreement import figure_at

from apnea_edge import load_bundle, read_recording, simulate_night
from apnea_edge.tables.figures import FIGURES

REAL_NIGHTS = {
    "spo2": "ucddb/ucddb024.rec",
    "resp": "apnea-ecg/a01r.hea",
    "rr": "apnea-ecg/b01.hea",
}
CURVE = ("--spo2-curve", "110,-25")
LIGHT_EXPORT = ("convert", "spo2", "--sensor", "red_ir", *CURVE)
BATCH = 10
START_US = 1_800_000_000_000_000


def call(*command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=280, **options
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    return done.stdout


def apnea_edge(*arguments):
    return call(sys.executable, "-m", "apnea_edge", *arguments)


def detect(path, model):
    # Unless a belt is named, the file's reader warns of the others, which a wrapper never sees.
    belt = ["--channel", "Resp A", "--channel", "SpO2"] if path.name == "a01r.hea" else []
    options = ["--model", model, *belt, "--engine", "native", "--json"]
    return json.loads(apnea_edge("detect", path, *options))


@cache
def real_night(data, model):
    """The script for a night, with a reboot and an hour in batches, and what `detect` gives."""
    path = data / REAL_NIGHTS[model]
    (signal,) = load_bundle(model).spec.signals
    channels = read_recording(path).channels
    channel = channels[signal]
    samples = channel.load()
    times_us = START_US + np.rint(samples.times_s * 1e6).astype(int)
    values = [repr(value).replace("nan", "NaN") for value in samples.values.tolist()]
    lines = [f"push {signal} {time} {value}" for time, value in zip(times_us, values, strict=True)]
    if channel.rate_hz:
        lines[4000:7600] = [
            f"batch {signal} {times_us[at + BATCH - 1]} {channel.rate_hz} "
            + " ".join(values[at : at + BATCH])
            for at in range(4000, 7600, BATCH)
        ]
    for name in {"spo2", "pulse"} & channels.keys() - {signal}:
        measured = channels[name].load()
        stamps = START_US + np.rint(measured.times_s * 1e6).astype(int)
        pairs = zip(stamps.tolist(), measured.values.tolist(), strict=True)
        lines += [f"push {name} {time} {value!r}".replace("nan", "NaN") for time, value in pairs]
    lines.sort(key=lambda line: int(line.split()[2]))
    lines.insert(len(lines) // 2, "reboot")
    if samples.times_s[0]:  # as the first heartbeat comes after the recording's start
        lines.insert(0, f"advance all {START_US}")
    return "\n".join(lines) + "\n", detect(path, model)


@cache
def light_night():
    """The script for simulated red and infrared, with a reboot, and what `detect` gives."""
    light = simulate_night(0.4, {"red_ir": 25}, events_per_hour=40).channels["red_ir"].load()
    rows = np.column_stack((np.rint(light.times_s * 1e6), light.values)).astype(int)
    lines = [f"push red_ir {time} {red} {infrared}" for time, red, infrared in rows.tolist()]
    lines.insert(len(lines) // 2, "reboot")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "light.csv")
        np.savetxt(path, rows, "%d", ",", header="time_us,red,ir", comments="")
        detected = apnea_edge("detect", path, *CURVE, "--engine", "native", "--json")
    return "\n".join(lines) + "\n", json.loads(detected)


def gathered(output):
    """A program's lines in the shape of `detect --json`, less what later windows took back."""
    windows, events = [], []
    *found, summary = map(json.loads, output.splitlines())
    for line in found:
        if line.pop("type") == "event":
            events.append(line)
            continue
        taken = windows[len(windows) - line["takes_back"] :]
        for window in taken:
            window.update(probability=None, apnea=None)
        if taken:
            events = [e for e in events if e["start_s"] + e["duration_s"] <= taken[0]["start_s"]]
        windows.append(line)
    return {**summary, "windows": windows, "events": events}


def assert_same_night(found, detected):
    def rounded(window):
        probability = window.get("probability")
        return window["start_s"], probability and round(probability, 4), window.get("apnea")

    def in_order(events):
        keys = ("start_s", "duration_s", "kind", "lowest_spo2")
        return sorted(tuple(map(event.get, keys)) for event in events)

    assert any(window["probability"] is not None for window in detected["windows"])
    assert list(map(rounded, found["windows"])) == list(map(rounded, detected["windows"]))
    assert in_order(found["events"]) == in_order(detected["events"])
    for row in FIGURES:
        if row.is_number and row.name != "duration_s":
            flat = found.get(row.name, found.get(row.path))
            figure = figure_at(found, row.path) if row.group in found else flat
            assert figure == figure_at(detected, row.path), row.name
    for key in ("severity", "usable_s", "no_grade_because"):
        assert found.get(key) == detected[key], key
    codes = [sorted(night["warning_codes"]) for night in (found, detected)]
    assert codes[0] == codes[1], codes
