"""What programs really hand to a Detector."""

import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from apnea_edge import ApneaEdgeError, Detector, simulate_night

VALUES = simulate_night(0.3, {"spo2": 1}, events_per_hour=50).channels["spo2"].load().values
SECONDS = np.arange(len(VALUES))
START = datetime(2026, 3, 1, 23, 55)
STAMPS = np.datetime64(START, "s") + SECONDS
TIMES = {
    "datetimes": [START + timedelta(seconds=second) for second in SECONDS.tolist()],
    "datetimes with a zone": [one.replace(tzinfo=UTC) for one in STAMPS.tolist()],
    "timedeltas": [timedelta(seconds=second) for second in SECONDS.tolist()],
    "timedelta64[ms]": (SECONDS * 1000).astype("timedelta64[ms]"),
    **{unit: STAMPS.astype(f"datetime64[{unit}]") for unit in ("s", "ms", "us", "ns")},
}


def summary_of(values, times):
    detector = Detector("spo2")
    detector.push(values, times)
    return detector.finish()


@pytest.mark.parametrize("kind", TIMES)
def test_any_kind_of_time_gives_the_night_of_seconds(kind):
    times, expected = TIMES[kind], summary_of(VALUES, SECONDS)
    assert expected.events
    assert summary_of(VALUES, times) == expected
    singly = Detector("spo2", origin_s=times[0])
    for value, time in zip(VALUES, times, strict=True):
        singly.advance(time)
        singly.push(value, time)
    assert singly.finish() == expected


def test_a_masked_sample_is_no_reading():
    hidden = (SECONDS >= 300) & (SECONDS < 600)
    masked = np.ma.array(VALUES, mask=hidden)
    expected = summary_of(np.where(hidden, np.nan, VALUES), SECONDS)
    assert expected.valid_s == len(VALUES) - 300
    assert summary_of(masked, SECONDS) == expected
    singly = Detector("spo2")
    for second in SECONDS:
        singly.push(masked[second], second)
    assert singly.finish() == expected


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda: Detector("spo2", rate="1"), "a rate is a number .* not '1'"),
        (lambda: Detector("spo2", rate=[1, 2]), "a rate is a number"),
        (lambda: Detector("spo2", origin_s="noon"), "seconds or datetimes"),
        (lambda: Detector("spo2").push(96, "noon"), "seconds or datetimes"),
        (lambda: Detector("spo2").push(96, np.datetime64("NaT", "s")), "no number"),
        (lambda: Detector("spo2").push(STAMPS, VALUES), "samples must be numbers"),
        (lambda: Detector("spo2", 1).push([10**400]), "samples must be numbers"),
        (lambda: Detector("spo2").advance([1, 2]), "one time"),
    ],
)
def test_a_wrong_argument_is_named(act, cause):
    with pytest.raises(ApneaEdgeError, match=cause):
        act()


def test_a_refused_time_costs_no_other_sample():
    detector = Detector("spo2")
    for second, value in enumerate(VALUES):
        detector.push(value, second)
        with pytest.raises(ApneaEdgeError, match="no number"):
            detector.push(value, np.nan)
    assert detector.finish() == summary_of(VALUES, SECONDS)


def test_a_thread_for_each_sensor_gives_the_night_of_one_thread():
    rates = {"spo2": 1, "resp": 4}
    night = simulate_night(1.1, rates)

    def summary_with(threads):
        detector = Detector(["spo2", "resp"], rates)

        def feed(signal):
            for part in night.channels[signal].load().values.reshape(-1, 30 * rates[signal]):
                detector.push(part, signal=signal)

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(feed, rates))
        return detector.finish()

    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        assert summary_with(2) == summary_with(1)
    finally:
        sys.setswitchinterval(interval_s)
