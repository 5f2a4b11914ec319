"""Clocks as devices have them. Each night goes through C and Python, which must agree."""

import numpy as np
import pytest
from converters.c.agreement import Reference, assert_agree
from converters.c.calls import INVALID, NO_VALUE, OK, TOO_SLOW, Firmware, told
from hypothesis import given, settings
from hypothesis import strategies as st

from apnea_edge import ApneaEdgeError, Detector, load_bundle, simulate_night

SECOND, HOUR, DAY = 10**6, 3600 * 10**6, 86400 * 10**6
VALUES = simulate_night(2.5, {"spo2": 1}, events_per_hour=25).channels["spo2"].load().values
STAMPS = np.arange(len(VALUES)) * SECOND
PLACES = np.arange(len(VALUES))


def in_c(native, stamps, values=VALUES):
    firmware = Firmware(native("spo2"))
    statuses = {firmware.push(*sample) for sample in zip(stamps.tolist(), values, strict=True)}
    assert INVALID not in statuses
    return firmware.finish()


def in_both(native, stamps, values=VALUES):
    night, python = in_c(native, stamps, values), Reference(load_bundle("spo2"))
    python.push(values, stamps / 1e6)
    assert_agree(python.finish(), night)
    return night


@pytest.fixture(scope="module")
def clean(native):
    night = in_both(native, STAMPS)
    assert night.figures["rei"] > 15
    return night


@pytest.mark.parametrize("error", [DAY, -DAY, HOUR, -HOUR, 90 * SECOND, 1_800_000_000 * SECOND])
def test_a_lone_wrong_stamp_costs_only_its_sample(error, native, clean):
    night = in_both(native, np.where(PLACES == 4000, STAMPS + error, STAMPS))
    without = in_c(native, np.delete(STAMPS, 4000), np.delete(VALUES, 4000))
    assert told(night) == told(without)
    assert night.figures["rei"] == clean.figures["rei"]
    assert night.warning_codes == clean.warning_codes | {"late"}


@pytest.mark.parametrize(
    "stamps",
    [
        (STAMPS + 123_456_789).astype(np.uint32),
        STAMPS.astype(np.int32),
        (STAMPS // 1000 + 2**32 - 10**6).astype(np.uint32) * np.int64(1000),
    ],
    ids=["micros", "signed micros", "millis"],
)
def test_a_clock_that_wraps_changes_nothing(stamps, native, clean):
    night = in_both(native, stamps.astype(np.int64))
    assert (told(night), night.warning_codes) == (told(clean), clean.warning_codes)


def test_a_stamp_from_just_before_a_wrap_that_comes_after_it_is_only_late(native, clean):
    stamps = STAMPS % 2**32
    first_after = int(np.argmax(np.diff(stamps) < 0)) + 1
    stamps[first_after + 1] = stamps[first_after - 1]
    night = in_both(native, stamps)
    assert night.figures["duration_s"] == clean.figures["duration_s"]
    assert night.warning_codes == clean.warning_codes | {"late"}


def test_a_signal_that_follows_a_setting_into_its_own_past_loses_only_the_overlap(native):
    firmware = Firmware(native("spo2+resp"))
    python = Reference([load_bundle("spo2"), load_bundle("resp")])
    for second in range(900):
        jumps_s = {"spo2": 10**9, "resp": 10**9 - 3} if second >= 600 else {"spo2": 0, "resp": 0}
        for place, (signal, jump_s) in enumerate(jumps_s.items()):
            value = VALUES[second] if signal == "spo2" else np.sin(1.5 * second)
            firmware.push((second + jump_s) * SECOND, value, place)
            python.push(value, second + jump_s, signal)
    summary = assert_agree(python.finish(), firmware.finish())
    assert summary.duration_s == 900
    assert {"late", "clock_set"} <= set(summary.warning_codes)


@pytest.mark.parametrize(
    ("at_s", "jump"),
    [
        (10, 1_800_000_000 * SECOND),
        (1, -DAY),
        (4000, -HOUR),
        (4000, 99 * DAY),
        (3000, -3000 * SECOND),
    ],
    ids=["from 1970", "first stamp", "summer time ends", "99 days", "reboot"],
)
def test_a_clock_that_is_set_gives_only_a_warning(at_s, jump, native, clean):
    night = in_both(native, np.where(at_s <= PLACES, STAMPS + jump, STAMPS))
    assert (told(night), night.warning_codes) == (told(clean), clean.warning_codes | {"clock_set"})


@pytest.mark.parametrize("gap_s", [61, 3900, 4530, 22 * 3600 + 47])
def test_a_gap_keeps_its_length_and_its_windows(gap_s, native, clean):
    night = in_both(native, np.where(PLACES >= 4000, STAMPS + gap_s * SECOND, STAMPS))
    assert night.figures["duration_s"] == len(VALUES) + gap_s
    assert night.figures["rei"] == pytest.approx(clean.figures["rei"], abs=1)


@pytest.mark.parametrize("slow_s", [600, 3000])
def test_only_a_slow_stretch_is_lost(slow_s, native, clean):
    kept = (slow_s <= PLACES) | (PLACES % 10 == 0)
    night = in_both(native, STAMPS[kept], VALUES[kept])
    assert night.figures["valid_s"] == pytest.approx(len(VALUES) - slow_s, abs=5)
    later = [one for one in clean.events if one.start_s > slow_s + 300]
    assert (night.events[-len(later) :], night.figures["rei"] > 15) == (later, True)
    assert "slow" in night.warning_codes


@pytest.mark.parametrize(
    ("stamps", "values", "code"),
    [
        (STAMPS // (10 * SECOND) * 10 * SECOND, VALUES, "batched"),
        (STAMPS // (10 * SECOND) * 10 * SECOND + PLACES % 10 * 40, VALUES, "batched"),
        (STAMPS // 1000, VALUES, "time_unit"),
        (STAMPS // SECOND, VALUES, "time_unit"),
        (STAMPS, VALUES / 100, "spo2_unit"),
        (STAMPS, VALUES * 10, "spo2_unit"),
    ],
    ids=["one stamp a batch", "stamped on arrival", "ms", "s", "fraction", "tenths"],
)
def test_a_night_that_is_fed_wrongly_names_the_cause(stamps, values, code, native):
    firmware, python = Firmware(native("spo2")), Detector("spo2")
    for stamp, value in zip(stamps.tolist(), values.tolist(), strict=True):
        firmware.push(stamp, value)
        python.push(value, stamp / 1e6)
    causes = {code, "nothing_scored", "short"}
    assert firmware.finish().warning_codes == set(python.finish().warning_codes) == causes


def test_times_a_thousand_times_too_large_are_named(native):
    assert "time_unit" in in_c(native, STAMPS[:99] * 1000, VALUES[:99]).warning_codes
    with pytest.raises(ApneaEdgeError, match="times must be in seconds"):
        Detector("spo2").push(VALUES[:99], STAMPS[:99] / 1000)


@pytest.mark.parametrize("jitter_s", [0, 3])
def test_batches_stamped_on_arrival_give_the_night_of_single_samples(jitter_s, native, clean):
    firmware, random = Firmware(native("spo2")), np.random.default_rng(0)
    for batch, last_us in zip(VALUES.reshape(-1, 10), STAMPS[9::10], strict=True):
        arrival_us = int(last_us + random.uniform(0, jitter_s) * SECOND) % 2**32
        assert firmware.push_batch(arrival_us, 1, batch) == OK
    night = firmware.finish()
    assert (told(night), night.warning_codes) == (told(clean), clean.warning_codes)


@pytest.mark.parametrize("drift", [0.97, 1.03])
def test_batches_of_a_sensor_that_is_off_its_rate_keep_to_the_clock(drift, native, clean):
    firmware = Firmware(native("spo2"))
    for batch, last_us in zip(VALUES.reshape(-1, 10), STAMPS[9::10], strict=True):
        assert firmware.push_batch(int(last_us * drift), 1, batch) == OK
    figures = firmware.finish().figures
    assert figures["duration_s"] == pytest.approx(len(VALUES) * drift, abs=6)
    assert figures["event_count"] == pytest.approx(clean.figures["event_count"], abs=2)


def test_a_batch_needs_a_rate_that_shows_events(native):
    firmware = Firmware(native("spo2"))
    for rate_hz in (0, -1, np.nan, 1e9):
        assert firmware.push_batch(0, rate_hz, VALUES[:30]) == INVALID
    assert firmware.push_batch(0, 1 / 60, VALUES[:30]) == TOO_SLOW


def test_whole_numbers_give_the_night_of_doubles(native):
    whole = np.where(PLACES // 200 == 7, np.nan, VALUES.round())
    firmware = Firmware(native("spo2"))
    for stamp, value in zip(STAMPS.tolist(), np.nan_to_num(whole, nan=NO_VALUE), strict=True):
        assert firmware.push_int(stamp, value) == OK
    assert told(firmware.finish()) == told(in_c(native, STAMPS, whole))


@pytest.mark.parametrize("jump", [0, 1_800_000_000 * SECOND, -HOUR])
def test_two_signals_in_batches_stay_in_step_when_one_misses_the_setting(jump, native):
    rates = {"spo2": 1, "resp": 4}
    channels = simulate_night(0.6, rates, events_per_hour=40).channels
    batches = [one.load().values.reshape(-1, 20 * rates[name]) for name, one in channels.items()]

    def night_with(jump):
        firmware = Firmware(native("spo2+resp"))
        python = Reference([load_bundle(name) for name in rates])
        for step in range(len(batches[0])):
            start_us = step * 20 * SECOND + (jump if step >= 50 else 0)
            for place, (signal, rate_hz) in enumerate(rates.items()):
                stamps = start_us + np.arange(20 * rate_hz) * SECOND // rate_hz
                if signal == "spo2" or not 45 <= step < 60:
                    firmware.push_batch(int(stamps[-1]), rate_hz, batches[place][step], place)
                    python.push(batches[place][step], stamps / 1e6, signal)
        night = firmware.finish()
        assert_agree(python.finish(), night)
        return night

    night = night_with(jump)
    assert len(night.events) > 10
    assert told(night) == told(night_with(0))


JUMPS_S = [0.5, 7, 59, 61, 299, 301, 700, 3600, 2**32 / 1e6, 4000, 86400, 1e9]
TROUBLES = st.tuples(
    st.integers(1, 1500),
    st.sampled_from(["wrong", "set", "advance", "slow", "bunch"]),
    st.sampled_from([*JUMPS_S, *(-one for one in JUMPS_S)]),
    st.integers(1, 90),
)


@settings(max_examples=60)
@given(st.lists(TROUBLES, max_size=6), st.sampled_from([1, 7, 2000]))
def test_python_and_c_follow_any_clock_alike(native, troubles, chunk):
    stamps, kept, advances = STAMPS[:1600].copy(), np.ones(1600, bool), {}
    for at, kind, jump_s, length in troubles:
        jump = round(jump_s * SECOND)
        if kind == "advance":
            advances[at] = jump
        elif kind == "slow":
            kept[at : at + 3 * length] = PLACES[at : min(at + 3 * length, 1600)] % 8 == 0
        elif kind == "bunch":
            stamps[at : at + 3 * length] = stamps[at : at + 3 * length] // (8 * SECOND) * 8 * SECOND
        else:
            stamps[at : at + 1 + length % 3 if kind == "wrong" else None] += jump
    firmware, python = Firmware(native("spo2")), Reference(load_bundle("spo2"), 1)
    edges = sorted({*range(chunk, 1600, chunk), *advances})
    for places in np.split(PLACES[:1600], edges):
        if places[0] in advances:
            time_us = int(stamps[places[0]]) + advances[places[0]]
            firmware.advance(time_us)
            python.windows += python.detector.advance(time_us / 1e6)
        used = places[kept[places]]
        for place in used:
            firmware.push(int(stamps[place]), VALUES[place])
        if len(used) == 1:
            python.push(VALUES[used[0]], stamps[used[0]] / 1e6)
        else:
            python.push(VALUES[used], stamps[used] / 1e6)
    for stamp in stamps[-1] + STAMPS[1:4]:  # both end one usual period after the last sample
        firmware.push(int(stamp), 95)
        python.push(95, stamp / 1e6)
    assert_agree(python.finish(), firmware.finish())
