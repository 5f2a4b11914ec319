"""Simulated nights, and copies of them in which a sensor could not have shown apnea."""

import numpy as np
from signals.waves import breaths, recording

from apnea_edge import simulate_night

SECONDS = np.arange(5 * 3600)


def simulated(events_per_hour):
    night = simulate_night(5, {"spo2": 1}, events_per_hour=events_per_hour)
    return night.channels["spo2"].load().values


def held(values, every_s):
    return values[SECONDS - SECONDS % every_s]


def interpolated(values, seconds):
    return np.interp(SECONDS, seconds, values[seconds])


def frozen(values, for_s, every_s):
    return np.where(SECONDS % every_s < for_s, held(values, every_s), values)


def stalled(values):
    """Of each 800 s, it follows 240. Then it stands still twice, with a step of a point between."""
    phase = SECONDS % 800
    return np.where(phase < 240, values, np.median(CALM) - (phase < 520))


def slope_limited(values, seconds_a_point):
    shown = [values[0]]
    for value in values[1:]:
        shown.append(shown[-1] + np.clip(value - shown[-1], -1, 1) / seconds_a_point)
    return np.rint(shown)


def locking_on(between, seconds_a_point):
    """A minute of readings every 20 min, from 11 points low. `between` them is a code or no row."""
    times = np.arange(7200.0)
    values = np.minimum(np.floor(85 + times % 1200 / seconds_a_point), 96)
    in_burst = times % 1200 < 60
    if between is None:
        return recording(spo2=(times[in_burst], values[in_burst]))
    return recording(spo2=(times, np.where(in_burst, values, between)))


CALM = simulated(0)
# A fall of 6 points every 150 s, on a calm night's wavering.
ILL = CALM - np.rint(np.interp(SECONDS % 150, [0, 100, 128, 140], [0, 0, 6, 0]))
ILL_AT_TIMES = CALM - np.rint(np.interp(SECONDS % 800, [0, 100, 128, 140], [0, 0, 12, 0]))
NOISE = np.random.default_rng(0).normal(size=len(SECONDS))
UNEVEN = np.unique(np.random.default_rng(0).integers(len(SECONDS), size=len(SECONDS) // 35))
# Each with the code of the warning that must withhold its grade.
BLIND_SPO2 = {
    "held": (held(ILL, 60), "too_slow"),
    "interpolated": (np.rint(interpolated(ILL, SECONDS[::60])), "too_slow"),
    "interpolated with decimals": (interpolated(ILL, SECONDS[::45]), "too_slow"),
    "interpolated unevenly": (interpolated(ILL, UNEVEN), "unproven"),
    "freezes that end in jumps": (frozen(ILL, 470, 530), "freezes"),
    "freezes that end gently": (interpolated(frozen(ILL, 410, 530), SECONDS[::8]), "freezes"),
    "long freezes of a calm night": (frozen(CALM, 310, 400), "freezes"),
    "gentle freezes that leave under 5 falls an hour": (stalled(ILL_AT_TIMES), "freezes"),
    "noisy tips under a ceiling": (np.minimum(np.rint(CALM + 4 + 1.5 * NOISE), 98), "at_ceiling"),
    "ceiling": (np.minimum(ILL + 8, 99), "at_ceiling"),
    "floor": (np.maximum(ILL, 95), "at_floor"),
    "steps of 3.5": (np.rint(CALM / 3.5) * 3.5, "coarse_steps"),
    "held noise": (held(np.rint(CALM + 1.5 * NOISE), 12), "rough"),
    "interpolated noise": (np.rint(interpolated(CALM + 2 * NOISE, SECONDS[::15])), "rough"),
    "a point in 12 s at most": (slope_limited(ILL, 12), "unproven"),
}


def belt(rate_hz, pause_s=20):
    """4.5 h with 18 pauses an hour, in breaths whose amplitude is 1."""
    pauses = [(start_s, pause_s, 0.02) for start_s in range(150, 16200, 200)]
    return breaths(16200, pauses, rate_hz)[1]


def noisy_belt(rate_hz, deviation):
    values = belt(rate_hz)
    return values + np.random.default_rng(1).normal(0, deviation, len(values))


# Each with its rate, and the code of the warning that must withhold its grade.
BLIND_BELTS = {
    "noise above the band": (noisy_belt(10, 1.5), 10, "pauses_hidden"),
    "noise within the band": (noisy_belt(1, 0.5), 1, "pauses_hidden"),
    "clipped": (np.minimum(belt(4, pause_s=0), 0.6), 4, "clipped"),
    "mostly clipped": (np.clip(belt(4), -0.3, 0.3), 4, "mostly_junk"),
}
