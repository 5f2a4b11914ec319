import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from signals.waves import breaths, front_end, kinds, on_chest, trusted


@pytest.mark.parametrize("rate_hz", [10, 200])
@pytest.mark.parametrize("unit", [1, 9.81, 1000])
@pytest.mark.parametrize("gravity", [0, 1])
def test_a_pause_is_found_in_any_unit_with_or_without_gravity(rate_hz, unit, gravity):
    times, wave = breaths(300, [(150, 25, 0)], rate_hz)
    block, measures = front_end(times, on_chest(wave, gravity=(0, 0, gravity)) * unit)
    (event,) = block.candidates
    assert (event.kind, event.start_s) == ("apnea", pytest.approx(150, abs=3))
    assert measures.breaths_per_min == pytest.approx(60 / 4.1, rel=0.03)
    assert trusted(block).all()


def test_uneven_timestamps_give_the_same_events():
    times, wave = breaths(300, [(150, 25, 0)], 100)
    keep = np.random.default_rng(0).random(len(times)) < 0.15
    block, _ = front_end(times[keep], on_chest(wave)[keep])
    assert kinds(block) == ["apnea"]
    assert trusted(block)[1:].all()


@pytest.mark.parametrize("turn_s", [2, 10])
def test_a_turn_is_missing_and_the_new_axis_is_followed(turn_s):
    times, wave = breaths(600, [(340, 20, 0)], 25)
    angles = np.pi / 4 * (1 - np.cos(np.pi * np.clip((times - 300) / turn_s, 0, 1)))
    turned = Rotation.from_rotvec(np.outer(angles, (0, 1, 0))).apply(on_chest(wave, (1, 0, 0)))
    block, _ = front_end(times, turned)
    assert not trusted(block)[301 + turn_s // 10 : 300 + turn_s].any()
    assert trusted(block)[308 + turn_s :].all()
    assert [(one.kind, one.start_s) for one in block.candidates] == [
        ("apnea", pytest.approx(340, abs=3))
    ]


def test_an_apnea_that_ends_in_a_jolt_is_kept():
    times, wave = breaths(400, [(200, 30, 0), (230, 3, 60)], 25)
    block, _ = front_end(times, on_chest(wave))
    assert kinds(block) == ["apnea"]
    assert not trusted(block)[232]


def test_the_gasp_after_a_long_apnea_is_no_movement():
    times, wave = breaths(420, [(200, 80, 0), (280, 12, 2)], 25)
    assert trusted(front_end(times, on_chest(wave))[0]).all()


def test_handling_at_the_start_sets_no_baseline():
    times, wave = breaths(120, [(70, 20, 0)], 25)
    values = on_chest(wave)
    values[:400] += np.random.default_rng(0).normal(0, 0.5, (400, 3))
    assert [one.start_s for one in front_end(times, values)[0].candidates] == [
        pytest.approx(70, abs=3)
    ]


def test_a_sensor_on_the_bedside_table_is_not_monitoring():
    times, wave = breaths(3600, rate_hz=25)
    block, measures = front_end(times, on_chest(wave * 0))
    assert not trusted(block)[120:].any()
    assert measures.breaths_per_min is None
