import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apnea_edge import ApneaEdgeError, Detector, load_bundle, read_recording, score, simulate_night
from apnea_edge.bundle import IndexSpread
from apnea_edge.recordings.recording import Channel, Recording
from apnea_edge.spec import EventRule


def night(hours=3, **options):
    return simulate_night(hours, {"spo2": 1}, **options).channels["spo2"].load().values


def summary_of(values, rate=1, times_s=None):
    detector = Detector("spo2", rate)
    detector.push(values, times_s)
    return detector.finish()


def decisions(summary):
    return np.array([window.apnea for window in summary.windows])


@given(
    cuts=st.lists(st.integers(0, 1500), max_size=30),
    rate=st.sampled_from([0.2, 0.25, 1, 1.7, 12.8]),
    holes=st.lists(st.tuples(st.integers(0, 1500), st.integers(1, 90)), max_size=4),
    timed=st.booleans(),
)
def test_results_are_the_same_for_any_chunking(cuts, rate, holes, timed):
    times = np.arange(1500) / rate
    values = night(2.2, events_per_hour=50)[600 + times.astype(int) % 7000]
    for first, length in holes:
        values[first : first + length] = (0, np.nan, 127)[length % 3]
    whole = summary_of(values, rate)

    detector = Detector("spo2", rate)
    windows, events = [], []
    for place, part in enumerate(np.split(np.arange(1500), sorted(cuts))):
        for rows in [part] if place % 2 else part:  # every other part goes in one by one
            windows += detector.push(values[rows], times[rows] if timed else None)
            events += detector.take_events()
    windows += detector.flush()
    assert detector.finish() == whole
    assert tuple(windows) == whole.windows
    assert tuple(events + detector.take_events()) == whole.events


def test_a_sample_just_before_a_windows_end_stays_in_it_for_any_chunking():
    times, values = np.arange(1, 241) * 5 - 1e-6, night()[600:1800:5]
    whole, singly = Detector("spo2", origin_s=0), Detector("spo2", origin_s=0)
    whole.push(values, times)
    for value, time_s in zip(values, times, strict=True):
        singly.push(value, time_s)
    assert whole.finish() == singly.finish()


def test_a_window_is_answered_60_s_after_its_end():
    detector = Detector("spo2", rate=1)
    answered = {
        window.start_s: second + 1
        for second, value in enumerate(night(0.1))
        for window in detector.push(value)
    }
    assert answered == {start: start + 90 for start in range(0, 271, 30)}


def test_the_simulated_events_are_found():
    recording = simulate_night(8)
    summary = score(recording)
    assert summary.event_count == pytest.approx(len(recording.annotations), rel=0.05)
    assert summary.severity == "moderate"
    assert summary.rei_range[0] < summary.rei < summary.rei_range[1]
    assert json.loads(json.dumps(summary.to_json(), allow_nan=False))["valid_s"] == 28800


def test_a_low_index_from_spo2_says_that_oximetry_cannot_rule_apnea_out():
    summary = summary_of(night(5, events_per_hour=0))
    assert (summary.rei, summary.severity) == (0, "normal")
    assert any("oximetry cannot rule apnea out" in warning for warning in summary.warnings)


def test_a_normal_index_beside_many_desaturations_is_not_left_to_stand():
    bundle = load_bundle("spo2")
    deaf = replace(bundle, spec=replace(bundle.spec, events=EventRule(threshold=1)))
    summary = score(simulate_night(5, events_per_hour=40), deaf)
    assert summary.rei < 5
    assert summary.severity is None
    assert "signs_disagree" in summary.warning_codes


def test_a_range_across_a_severity_boundary_is_pointed_out():
    bundle = replace(load_bundle("spo2"), index_spread=IndexSpread(13, 0))
    near, far = (score(simulate_night(3, events_per_hour=n), bundle) for n in (15, 60))
    assert any("crosses a severity boundary" in warning for warning in near.warnings)
    assert far.rei_range == pytest.approx((far.rei - 13, far.rei + 13))
    assert "borderline" not in far.warning_codes


@pytest.mark.parametrize("off", [0, np.nan, 127, 255, -1, 3.2, np.inf])
def test_finger_off_time_does_not_dilute_the_event_index(off):
    values = night()
    clean = summary_of(values)
    holed = summary_of(np.insert(values, 4500, np.full(3600, off)))
    assert holed.duration_s == clean.duration_s + 3600
    assert holed.valid_s == pytest.approx(clean.valid_s, abs=30)
    assert holed.rei == pytest.approx(clean.rei, abs=0.1)
    assert holed.oximetry.min == clean.oximetry.min
    assert {window.probability for window in holed.windows[150:270]} == {None}


def test_a_gap_in_the_timestamps_is_missing_time():
    values = night()
    times = 1.7e9 + np.arange(len(values)) + 3600 * (np.arange(len(values)) >= 4500)
    summary = summary_of(values, None, times)
    assert (summary.duration_s, summary.valid_s, summary.sample_period_s) == (14400, 10800, 1)


def test_under_an_hour_gives_events_but_no_index():
    summary = summary_of(night(0.9))
    assert summary.events
    assert (summary.rei, summary.severity, summary.oximetry.odi3) == (None, None, None)


def test_no_signal_is_never_an_index_of_zero():
    assert summary_of(np.zeros(28800)).rei is None
    assert summary_of([]).rei is None
    with pytest.raises(ApneaEdgeError, match="no usable spo2"):
        score(Recording("off", "test", {"spo2": Channel.of("spo2", np.full(9000, 3.0), 1)}))


def test_a_stuck_sensor_is_pointed_out():
    assert "frozen" in summary_of(np.full(7200, 97)).warning_codes


def test_samples_out_of_order_are_left_out_with_a_warning():
    values, times = night(0.2), np.arange(720.0)
    summary = summary_of(np.insert(values, 300, 50), None, np.insert(times, 300, 10))
    clean = summary_of(values, None, times)
    assert "1 spo2 sample came out of order and was left out" in summary.warnings[-1]
    assert replace(summary, warnings=clean.warnings) == clean


def test_advancing_releases_the_windows_of_a_silent_sensor():
    detector = Detector("spo2")
    assert not detector.push(night(0.1)[:60], np.arange(60))
    windows = detector.advance(180)
    assert [window.probability is None for window in windows] == [False, False, True, True]


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda: Detector("spo2", rate=1 / 60), "every 5 s or faster"),
        (lambda: Detector("spo2").push([96] * 99, np.arange(99) * 60), "every 5 s or faster"),
        (lambda: Detector("spo2", rate=float("nan")), "rate"),
        (lambda: Detector("spo2").push(96), "need times"),
        (lambda: Detector("spo2", 1).push(["high"]), "must be numbers"),
        (lambda: Detector("spo2", 1).push(np.ones((9, 3))), "flat series"),
        (lambda: Detector("spo2").push([96, 96], [0]), "2 samples came with 1 time$"),
        (lambda: Detector("spo2").push([96, 96], [0, 1e12]), "100 days"),
        (lambda: Detector("spo2").push([96, 96], [0, np.nan]), "no number"),
        (lambda: Detector("spo2", 1).push(1, signal="resp"), "takes spo2"),
        (lambda: Detector("spo2", 1, engine="gpu"), "unknown engine"),
    ],
)
def test_misuse_names_its_cause(act, cause):
    with pytest.raises(ApneaEdgeError, match=cause):
        act()


def test_a_finished_detector_takes_no_more_samples():
    detector = Detector("spo2", 1)
    assert detector.finish() == detector.finish()
    with pytest.raises(ApneaEdgeError, match="finished"):
        detector.push(96)


@pytest.fixture(scope="module")
def real(data):
    return read_recording(data / "tao2025/06.edf").channels["spo2"].load().values


def test_a_real_night_is_decided_alike_at_1_and_16_hz(real):
    jitter = np.random.default_rng(0).normal(0, 0.05, len(real) * 16)
    fast = summary_of(np.repeat(real, 16) + jitter, 16)
    assert np.mean(decisions(fast) == decisions(summary_of(real))) >= 0.995


@pytest.mark.parametrize("period_s", [2, 4])
def test_a_slowly_sampled_night_keeps_its_index(real, period_s):
    slow = summary_of(real[::period_s], 1 / period_s)
    assert slow.rei == pytest.approx(summary_of(real).rei, rel=0.15)


def test_both_engines_decide_a_real_night_alike(data):
    recording = read_recording(data / "tao2025/22.edf")
    first, second = (decisions(score(recording, engine=name)) for name in ("litert", "onnx"))
    assert np.mean(first == second) >= 0.99
