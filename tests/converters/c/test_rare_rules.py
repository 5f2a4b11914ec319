"""Rules that neither the real nights nor the troubled ones reach: see tools/branch_coverage.py."""

import numpy as np
import pytest
from converters.c.agreement import assert_same, night_of
from converters.c.calls import INVALID, OK, Firmware, told

from apnea_edge import load_bundle, simulate_night


def test_hypopneas_that_spo2_overrules_are_pointed_out_alike(native):
    seconds = np.arange(4 * 5400) / 4
    size = np.where(seconds % 150 > 125, 0.4, 1)
    pace = np.random.default_rng(0).uniform(0.2, 0.3, len(seconds) // 16 + 1).repeat(16)
    belt = size * np.sin(2 * np.pi * np.cumsum(pace[: len(seconds)]) / 4)
    calm = simulate_night(1.5, {"spo2": 1}, events_per_hour=0).channels["spo2"].load().values
    bundles = [load_bundle("spo2"), load_bundle("resp")]
    night = night_of(spo2=(calm, 1), resp=(belt, 4))
    summary = assert_same(bundles, night, native("spo2+resp").replay)
    assert "uncounted_hypopneas" in summary.warning_codes


def test_minutes_of_heartbeats_fill_in_alike_while_the_finger_is_off(native):
    channels = simulate_night(1.5, {"spo2": 1, "rr_ms": None}, events_per_hour=50).channels
    spo2, beats = (channels[name].load() for name in ("spo2", "rr_ms"))
    values = np.where(spo2.times_s // 1800 == 1, np.nan, spo2.values)
    night = night_of(spo2=(values, 1), rr_ms=(beats.values, None, beats.times_s))
    bundles = [load_bundle("spo2"), load_bundle("rr")]
    events = assert_same(bundles, night, native("spo2+rr").replay).events
    minutes_s = [event.start_s for event in events if event.kind == "minute"]
    assert len(minutes_s) > 5
    assert 1740 <= min(minutes_s) <= max(minutes_s) <= 3600


@pytest.mark.parametrize("model", ["rr", "spo2+rr"])
def test_a_calm_night_that_mostly_heartbeats_scored_is_normal_in_neither(native, model):
    channels = simulate_night(4.5, {"spo2": 1, "rr_ms": None}, events_per_hour=0).channels
    spo2, beats = (channels[name].load() for name in ("spo2", "rr_ms"))
    values = np.where(spo2.times_s < 5400, spo2.values, np.nan)
    night = night_of(spo2=(values, 1), rr_ms=(beats.values, None, beats.times_s))
    summary = assert_same(list(map(load_bundle, model.split("+"))), night, native(model).replay)
    assert "heartbeats_only" in summary.no_grade_because


def test_heartbeats_in_batches_are_timed_by_their_own_lengths(native):
    beats_ms = np.rint(simulate_night(0.3, {"rr_ms": None}).channels["rr_ms"].load().values)
    ends_us = np.cumsum(beats_ms * 1000).astype(int).tolist()
    singly, batched = Firmware(native("rr")), Firmware(native("rr"))
    assert singly.advance(0) == batched.advance(0) == OK
    for end_us, length_ms in zip(ends_us, beats_ms, strict=True):
        singly.push(end_us, length_ms)
    for first in range(0, len(beats_ms), 7):
        part = slice(first, first + 7)
        assert batched.push_batch(ends_us[part][-1], 0, beats_ms[part]) == OK
    night = batched.finish()
    assert night.figures["valid_s"] > 900
    assert told(night) == told(singly.finish())


def test_a_batch_of_over_23_hours_is_refused(native):
    assert Firmware(native("spo2")).push_batch(0, 0.01, np.full(900, 96)) == INVALID
