"""A rhythm that cannot show apnea is named and gets no grade, and real hearts keep their time."""

import numpy as np
import pytest
from signals.heart_streams import rhythms, simulated

from apnea_edge import Detector, read_recording, score

RHYTHMS = rhythms(9000, np.random.default_rng(5))


def night_of(intervals_ms):
    detector = Detector("rr")
    detector.push(intervals_ms)
    return detector.finish()


def share_with(fault, windows):
    return np.mean([window.fault == fault for window in windows])


@pytest.mark.parametrize("name", RHYTHMS)
def test_a_rhythm_that_hides_apnea_is_named_and_not_scored(name):
    intervals_ms, fault = RHYTHMS[name]
    summary = night_of(intervals_ms)
    assert summary.severity is None
    assert fault in summary.warning_codes
    assert share_with(fault, summary.windows) > 0.9


@pytest.mark.parametrize("name", ["fibrillation", "paced, with jitter"])
def test_a_spell_of_it_costs_little_of_the_time_around_it(name):
    intervals_ms, fault = RHYTHMS[name]
    sinus, spell = simulated("rr_ms", 60)[1], intervals_ms[:4000]
    windows = night_of(np.concatenate((sinus, spell, sinus))).windows
    assert share_with(None, windows[:119] + windows[-110:]) == 1
    assert share_with(fault, windows[140:-121]) > 0.95


def test_a_night_with_many_early_beats_gets_no_grade():
    intervals_ms = simulated("rr_ms", 120, events_per_hour=60)[1]
    assert night_of(intervals_ms).severity
    intervals_ms[:-1:8] -= 380
    intervals_ms[1::8] += 380
    summary = night_of(intervals_ms)
    assert summary.severity is None
    assert "odd_beats" in summary.warning_codes


@pytest.mark.parametrize(("kind", "fault"), [("paced", "paced"), ("fibrillation", "irregular")])
def test_the_rhythm_is_judged_in_an_ecg_too(kind, fault):
    beats = np.cumsum(RHYTHMS[kind][0][:600]) / 10
    spikes = np.zeros(int(beats[-1]) + 50)
    spikes[np.rint(beats).astype(int)] = 1
    detector = Detector("rr", {"ecg": 100})
    detector.push(np.convolve(spikes, [-0.1, 0.4, 1, 0.4, -0.2]))
    assert share_with(fault, detector.finish().windows[5:]) > 0.9


# b04 and c03 come close to fibrillation, and a04 drifts least.
@pytest.mark.parametrize("name", ["b04", "c03", "a04"])
def test_the_real_hearts_closest_to_a_limit_keep_their_time(data, name):
    summary = score(read_recording(data / "apnea-ecg" / f"{name}.qrs"))
    assert share_with(None, summary.windows) > 0.97
