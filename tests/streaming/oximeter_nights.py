"""Simulated SpO2 at 1 Hz, and the mishaps that befall an oximeter."""

import numpy as np

from apnea_edge import simulate_night

HOUR = 3600


def simulated(events_per_hour, hours=6, seed=0):
    night = simulate_night(hours, {"spo2": 1}, events_per_hour=events_per_hour, seed=seed)
    return night.channels["spo2"].load().values.copy()


def sawtooth(period_s, depth, top=96, hours=5, falling=0.65):
    """A fall of `depth` points in each period, in whole points."""
    phase = np.arange(hours * HOUR) % period_s / period_s
    return np.rint(top - depth * np.minimum(phase / falling, (1 - phase) / (1 - falling)))


def frozen(values, start_s, length_s, jitter=0.0):
    values = values.copy()
    stretch = values[start_s : start_s + length_s]
    stretch[:] = 95 + np.random.default_rng(0).uniform(-jitter, jitter, len(stretch))
    return values


def noisy(values, start_s, length_s, deviation, seed=0):
    values = values.copy()
    stretch = values[start_s : start_s + length_s]
    stretch += np.random.default_rng(seed).normal(0, deviation, len(stretch))
    return np.minimum(np.rint(values), 100)


def dropping_out(values, start_s, length_s, every_s, for_s):
    values = values.copy()
    stretch = values[start_s : start_s + length_s]
    stretch[np.arange(len(stretch)) % every_s < for_s] = 0
    return values


def mishaps():
    """One night of each kind, by name."""
    severe, healthy = simulated(60), simulated(0)
    return {
        "freeze": frozen(severe, 2 * HOUR, 3 * HOUR),
        "short freezes": np.repeat([95.0, 96, 94, 96, 95, 97], 3000),
        "noise": noisy(healthy, HOUR, HOUR, 2),
        "noise in events": noisy(severe, HOUR, 5 * HOUR, 4),
        "faint noise": noisy(healthy, 0, 6 * HOUR, 0.5),
        "dropouts": dropping_out(severe, 0, 6 * HOUR, 47, 13),
        "low oxygen": healthy - 10,
        "quick": sawtooth(20, 4),
        "deep": sawtooth(100, 57, top=92),
        "periodic": np.rint(93 + 2 * np.sin(np.arange(5 * HOUR) / 14)),
        "short": healthy[: 2 * HOUR],
    }
