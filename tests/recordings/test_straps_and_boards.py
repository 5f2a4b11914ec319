"""Heartbeat files of chest straps, and tables that tell their rate or columns in a title."""

import numpy as np
import pytest
from recordings import layouts
from recordings.layouts import BREATHS, RR_MS, SPO2, START, beats, saved

from apnea_edge import ApneaEdgeError, read_recording

BEATS = {
    "elite hrv": (beats("{ms}"), START),
    "elite hrv, from windows": (beats("{ms}").replace("\n", "\r\n").encode("utf-16"), START),
    "seconds alone": (beats("{s}"), START),
    "time and interval": (beats("{at_s} {s}"), START),
    "time and interval, decimal commas": (beats("{at_s};{s}").replace(".", ","), START),
    "both in ms": (beats("{at_ms}\t{ms}"), START),
    "polar hrm": (layouts.polar(), START),
    "hrv logger": (beats("{t}, {ms}, {at_ms}", "date, rr, since start"), START),
    "time in ms without a unit": (beats("{at_ms},{ms}", "time,RR"), None),
    "rr in seconds": (beats("{s}", "RR (s)"), None),
    "polar sensor logger": (
        beats(
            "{t:%FT%T.%f};{ms};10;0;1;1;60",
            "Phone timestamp;PP-interval [ms];error estimate [ms];blocker;contact;contact;hr [bpm]",
        ),
        START,
    ),
}


@pytest.mark.parametrize("layout", BEATS)
def test_every_layout_gives_the_same_beats(tmp_path, layout):
    content, start = BEATS[layout]
    recording = read_recording(saved(tmp_path, content, "2024-01-05 23-50-04.txt"))
    loaded = recording.channels["rr_ms"].load()
    np.testing.assert_array_equal(loaded.values, RR_MS)
    np.testing.assert_allclose(loaded.times_s, np.cumsum(RR_MS) / 1000, atol=1e-5)
    assert recording.start == start


def test_numbers_without_a_header_are_said_to_be_taken_as_beats(tmp_path):
    assert (
        "taken as times between beats" in read_recording(saved(tmp_path, beats("{ms}"))).warnings[0]
    )


@pytest.mark.parametrize(
    ("values", "rate_hz"), [(SPO2[:99], None), (SPO2[:99] / 100, None), (BREATHS, 10)]
)
def test_other_numbers_without_a_header_are_no_beats(tmp_path, values, rate_hz):
    with pytest.raises(ApneaEdgeError, match="no header"):
        read_recording(saved(tmp_path, "".join(f"{x:g}\n" for x in values)), rate_hz=rate_hz)


def test_opensignals_gives_its_belt_and_not_its_raw_light(tmp_path):
    recording = read_recording(saved(tmp_path, layouts.open_signals()))
    assert (list(recording.channels), recording.warnings, recording.start) == (["resp"], (), START)
    assert recording.channels["resp"].rate_hz == 10
    np.testing.assert_array_equal(recording.channels["resp"].load().values, BREATHS)


@pytest.mark.parametrize(
    "content", [layouts.actigraph(), layouts.actigraph(header="")], ids=range(2)
)
def test_actigraph_states_its_rate_and_start(tmp_path, content):
    recording = read_recording(saved(tmp_path, content))
    assert (recording.channels["accel"].rate_hz, recording.start) == (10, START)
    np.testing.assert_array_equal(recording.channels["accel"].load().values[:, 0], BREATHS / 1e4)


@pytest.mark.parametrize("title", ["# Sample rate: 12.5 Hz", "Sampling frequency (Hz),12.5"])
def test_a_rate_in_a_title_needs_no_option(tmp_path, title):
    path = saved(tmp_path, f"{title}\nn,resp\n" + "".join(f"0,{x}\n" for x in BREATHS))
    assert read_recording(path).channels["resp"].rate_hz == 12.5
    assert read_recording(path, rate_hz=5).channels["resp"].rate_hz == 5
