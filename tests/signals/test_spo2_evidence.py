"""A night of SpO2 is normal only if it could have shown desaturations. All nights are simulated."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from signals.blind_nights import BLIND_SPO2, CALM, ILL, NOISE, SECONDS, locking_on

from apnea_edge import score, simulate_night
from apnea_edge.models.evaluation.trials import as_recording
from apnea_edge.signals.spo2.spo2_evidence import Spo2Evidence


def scored(values, rate_hz=1):
    return score(as_recording("spo2", values, rate_hz))


@pytest.mark.parametrize("period_s", [1, 2, 4])
def test_a_calm_night_that_moves_as_a_body_does_is_normal(period_s):
    assert scored(CALM[::period_s], 1 / period_s).severity == "normal"


def test_a_long_night_without_a_fall_needs_no_fast_step():
    assert score(simulate_night(10, events_per_hour=0)).severity == "normal"


def test_the_night_that_is_degraded_here_is_moderate():
    assert scored(ILL).severity == "moderate"


@pytest.mark.parametrize("name", BLIND_SPO2)
def test_a_signal_that_could_not_show_events_has_no_grade_and_its_cause_is_named(name):
    values, cause = BLIND_SPO2[name]
    summary = scored(values)
    assert summary.severity is None
    assert cause in summary.no_grade_because


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_periodic_breathing_keeps_its_grade_though_it_falls_as_fast_as_it_rises(jitter):
    depth = 7 + np.sin(SECONDS / 500)
    values = 96 - depth * np.sin(np.pi * SECONDS / 60) ** 2 + jitter * NOISE
    assert scored(np.rint(values)).severity == "severe"


def test_the_warning_of_a_floor_gives_its_level():
    assert any("stops at 95" in text for text in scored(BLIND_SPO2["floor"][0]).warnings)


def test_an_oximeter_at_its_ceiling_is_not_said_to_be_frozen():
    values = np.minimum(CALM + 3, 99)
    values[3600:7500] = 99
    codes = set(scored(values).warning_codes)
    assert {"at_ceiling", "saturated"} <= codes
    assert not {"frozen", "stuck"} & codes


def test_a_glitch_does_not_hide_a_ceiling():
    values = BLIND_SPO2["ceiling"][0].copy()
    values[500::1000] = 100
    assert "at_ceiling" in scored(values).no_grade_because


def test_a_ceiling_costs_no_grade_where_the_events_still_show():
    summary = scored(np.minimum(ILL, 96))
    assert summary.severity in ("mild", "moderate")
    assert "at_ceiling" not in summary.warning_codes


def test_low_oxygen_keeps_the_grade_of_the_events_and_has_its_warning_beside_it():
    summary = scored(CALM - 8)
    assert summary.severity == "normal"
    assert "low_oxygen" in summary.warning_codes


@pytest.mark.parametrize("between", [0, None])
@pytest.mark.parametrize("seconds_a_point", [0.5, 3])
def test_the_climb_of_a_sensor_that_locks_on_is_no_low_oxygen(between, seconds_a_point):
    oximetry = score(locking_on(between, seconds_a_point)).oximetry
    assert (oximetry.min, oximetry.t90_s) == (95, 0)


def test_a_night_that_begins_low_and_stays_low_loses_only_seconds():
    assert scored(np.full(600, 86.0)).oximetry.t90_s >= 590


@given(cuts=st.lists(st.integers(0, 5000), max_size=6))
def test_the_evidence_is_the_same_for_any_chunking(cuts):
    readings = (ILL[:5000] * 100).astype(np.int64)
    whole, parts = Spo2Evidence(), Spo2Evidence()
    whole.process(readings)
    for part in np.split(readings, sorted(cuts)):
        parts.process(part)
    assert parts.judge(5000, 30) == whole.judge(5000, 30)
    assert repr(vars(parts)) == repr(vars(whole))
