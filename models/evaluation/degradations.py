"""Degrade a real signal in the ways that sensors, libraries and loggers do.

Each function takes one value a second, with NaN for no reading, and gives as many back.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import isnan

import numpy as np
from numpy.random import Generator

from apnea_edge.arrays import Floats, Ints

Change = Callable[[Floats, float, Generator], Floats]


@dataclass(frozen=True, slots=True)
class Degradation:
    """One way to degrade a signal, with the strengths at which it is tried."""

    name: str
    change: Change
    strengths: Sequence[float]
    unit: str
    leaves_trace: bool = True  # if not, the result looks like another person's real night


def _instants(length: int, period_s: float, random: Generator, even: bool) -> Ints:
    """Choose the seconds at which a slow sensor measures. Uneven ones vary a little, or wholly."""
    count = 2 * int(length / period_s) + 2
    if even:
        gaps_s = np.full(count, period_s)
    elif random.random() < 0.5:
        gaps_s = period_s * random.uniform(0.5, 1.5, count)
    else:
        gaps_s = random.exponential(period_s, count)
    seconds = np.unique(np.concatenate(([0], np.cumsum(gaps_s).astype(np.int64))))
    return np.asarray(seconds[seconds < length])


def _hold(values: Floats, seconds: Ints) -> Floats:
    return np.repeat(values[seconds], np.diff(seconds, append=len(values)))


def _interpolate(values: Floats, seconds: Ints) -> Floats:
    known = seconds[~np.isnan(values[seconds])]
    if not len(known):
        return _hold(values, seconds)
    return np.interp(np.arange(len(values)), known, values[known])


def _interpolate_whole(values: Floats, seconds: Ints) -> Floats:
    return np.round(_interpolate(values, seconds))


def _thin(values: Floats, seconds: Ints) -> Floats:
    thinned = np.full(len(values), np.nan)
    thinned[seconds] = values[seconds]
    return thinned


def _slowed(fill: Callable[[Floats, Ints], Floats], even: bool) -> Change:
    return lambda values, period_s, random: fill(
        values, _instants(len(values), period_s, random, even)
    )


def _spell_starts(length: int, percent: float, random: Generator) -> Ints:
    """Give each second the start of the spell that it lies in, or -1. Spells take `percent`."""
    cycle_s = random.choice((60, 120, 300, 600, 1800, 3600))
    count = 2 * length // cycle_s + 2
    cycles_s = (cycle_s * random.uniform(0.7, 1.3, count)).astype(np.int64)
    starts = np.repeat(np.cumsum(cycles_s) - cycles_s, cycles_s)[:length]
    inside = np.arange(length) - starts < np.repeat(cycles_s, cycles_s)[:length] * percent / 100
    return np.where(inside, starts, -1)


def _freeze(values: Floats, percent: float, random: Generator) -> Floats:
    starts = _spell_starts(len(values), percent, random)
    return np.where(starts < 0, values, values[starts])


def _drop_out(values: Floats, percent: float, random: Generator) -> Floats:
    return np.where(_spell_starts(len(values), percent, random) < 0, values, np.nan)


def _level_above(values: Floats, percent: float) -> float:
    """Find the whole point under which so much of the night lies."""
    known = values[~np.isnan(values)]
    return float(np.round(np.percentile(known, percent))) if len(known) else 0.0


def _shift(values: Floats, points: float, _: Generator) -> Floats:
    return np.minimum(values + points, 100)


def _cut_above(values: Floats, percent: float, _: Generator) -> Floats:
    return np.minimum(values, _level_above(values, 100 - percent))


def _cut_below(values: Floats, percent: float, _: Generator) -> Floats:
    return np.maximum(values, _level_above(values, percent))


def _discard_below(values: Floats, percent: float, _: Generator) -> Floats:
    return np.where(np.round(values) < _level_above(values, percent), np.nan, values)


def _round_to(values: Floats, step: float, random: Generator) -> Floats:
    offset = random.integers(int(step))
    return np.minimum(np.round((np.round(values) - offset) / step) * step + offset, 100)


def _add_noise(values: Floats, deviation: float, random: Generator) -> Floats:
    return np.minimum(np.round(values + random.normal(0, deviation, len(values))), 100)


def _add_glitches(values: Floats, percent: float, random: Generator) -> Floats:
    errors = random.integers(-15, 8, len(values)) * (random.random(len(values)) < percent / 100)
    return np.minimum(values + errors, 100)


def _follow(values: Floats, show: Callable[[float, float], float]) -> Floats:
    """Show each reading as `show(the last shown, the reading)` makes it."""
    shown, last = [], np.nan
    for value in np.round(values).tolist():
        last = value if isnan(last) or isnan(value) else show(last, value)
        shown.append(last)
    return np.round(shown)


def _ignore_small_changes(values: Floats, points: float, _: Generator) -> Floats:
    return _follow(values, lambda last, value: value if abs(value - last) >= points else last)


def _limit_slope(values: Floats, seconds_a_point: float, _: Generator) -> Floats:
    most = 1 / seconds_a_point
    return _follow(values, lambda last, value: last + max(-most, min(value - last, most)))


def _running_mean(values: Floats, seconds: int) -> Floats:
    filled = _interpolate(values, np.arange(len(values)))
    padded = np.pad(filled, seconds, "edge")
    means = np.convolve(padded, np.ones(seconds) / seconds, "same")[seconds:-seconds]
    return np.where(np.isnan(values), np.nan, means)


def _average(values: Floats, seconds: float, _: Generator) -> Floats:
    return np.round(_running_mean(values, int(seconds)))


def _scale_falls(values: Floats, percent: float, _: Generator) -> Floats:
    top = _level_above(values, 90)
    return np.round(top + (values - top) * percent / 100)


_PERIODS_S = (10, 15, 20, 30, 45, 60, 120)
_SHARES = (5, 20, 40, 60, 80, 95)
SPO2_DEGRADATIONS = (
    Degradation("held", _slowed(_hold, True), _PERIODS_S, "s"),
    Degradation("held unevenly", _slowed(_hold, False), _PERIODS_S, "s"),
    Degradation("interpolated", _slowed(_interpolate_whole, True), _PERIODS_S, "s"),
    Degradation("interpolated unevenly", _slowed(_interpolate, False), _PERIODS_S, "s"),
    Degradation("thinned", _slowed(_thin, True), (10, 30, 120), "s"),
    Degradation("thinned unevenly", _slowed(_thin, False), (10, 30, 120), "s"),
    Degradation("frozen", _freeze, (20, 40, 60, 70, 80, 90), "% of the time"),
    Degradation("shifted", _shift, (-8, -4, 2, 4, 6, 8), "points"),
    Degradation("cut off above", _cut_above, _SHARES, "% of the time"),
    Degradation("cut off below", _cut_below, _SHARES, "% of the time"),
    Degradation("rounded", _round_to, (2, 3, 4), "points"),
    Degradation("noise", _add_noise, (1, 2, 3), "points"),
    Degradation("dropouts", _drop_out, (10, 25, 40, 70), "% of the time"),
    Degradation("low readings discarded", _discard_below, (5, 20, 40), "% of the time"),
    Degradation("small changes ignored", _ignore_small_changes, (2, 3, 4), "points"),
    Degradation("glitches", _add_glitches, (0.1, 1, 3), "% of the readings"),
    Degradation("slope limited", _limit_slope, (5, 10, 20), "s a point"),
    Degradation("averaged", _average, (8, 16, 30), "s", leaves_trace=False),
    Degradation("falls scaled down", _scale_falls, (75, 50), "%", leaves_trace=False),
)


def _breath_size(values: Floats) -> float:
    """Measure the deviation of a belt, without its drift."""
    return float(np.nanstd(values - _running_mean(values, 15)))


def _amplify(values: Floats, gain: float, _: Generator) -> Floats:
    return values * gain


def _clip(values: Floats, percent: float, _: Generator) -> Floats:
    return np.clip(values, *np.nanpercentile(values, (percent / 2, 100 - percent / 2)))


def _clip_above(values: Floats, percent: float, _: Generator) -> Floats:
    return np.minimum(values, np.nanpercentile(values, 100 - percent))


def _add_belt_noise(values: Floats, sizes: float, random: Generator) -> Floats:
    return values + random.normal(0, sizes * _breath_size(values), len(values))


def _add_hum(values: Floats, sizes: float, random: Generator) -> Floats:
    """Add mains hum, which sampling has folded to the rate of a breath."""
    phases = np.cumsum(random.normal(random.uniform(0.15, 0.35), 0.005, len(values)))
    return values + sizes * _breath_size(values) * np.sin(2 * np.pi * phases)


def _quantize(values: Floats, sizes: float, _: Generator) -> Floats:
    step = sizes * _breath_size(values) or 1
    return np.round(values / step) * step


BELT_DEGRADATIONS = (
    Degradation("gain", _amplify, (1e-12, 1e-9, 1e-6, -1, 256, 1000, 65536, 1e9), "times"),
    Degradation("clipped", _clip, (10, 30, 50, 70, 90), "% of the time"),
    Degradation("clipped above", _clip_above, (20, 50, 80), "% of the time"),
    Degradation("noise", _add_belt_noise, (0.05, 0.1, 0.2, 0.3, 0.5, 1, 2), "deviations"),
    Degradation("hum", _add_hum, (0.2, 0.5, 1, 2), "deviations", leaves_trace=False),
    Degradation("coarse steps", _quantize, (0.5, 1, 2, 4), "deviations"),
    Degradation("frozen", _freeze, (20, 60, 90), "% of the time", leaves_trace=False),
)
