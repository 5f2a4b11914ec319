"""Put samples that come at any rate on an even grid of integers."""

import numpy as np

from apnea_edge.arrays import Bools, Floats, Ints

WINDOW_S = 30
WINDOW_US = WINDOW_S * 1_000_000

MISSING = -(1 << 62)  # the sensor gave no usable reading
EMPTY = MISSING + 1  # no sample fell in this bin


def to_fixed(values: Floats, units: int) -> Ints:
    """Round values to whole multiples of 1 / `units`. NaN, and overflows, become MISSING."""
    usable = np.abs(values) < 2.0**44 / units
    return np.where(usable, np.rint(np.where(usable, values, 0) * units), MISSING).astype(np.int64)


def bins_of(times_us: Ints, per_window: int) -> Ints:
    """Find each time's bin.

    Times are rounded to a microsecond, so a sample on a bin's edge can lie just before it. It then
    goes into that bin, but never into the next window, which may come in another batch.
    """
    nudged_us: Ints = times_us + (times_us % WINDOW_US != WINDOW_US - 1)
    return nudged_us * per_window // WINDOW_US


def bin_means(times_us: Ints, values: Ints, per_window: int, windows: int) -> Ints:
    """Average each bin's usable values, rounded; times count from the first window's start."""
    size = per_window * windows
    bins = bins_of(times_us, per_window)
    usable = values != MISSING
    means = np.full(size, EMPTY, np.int64)
    if not usable.all():
        means[bins] = MISSING
        bins, values = bins[usable], values[usable]
    begins_bin = bins[1:] != bins[:-1]
    if begins_bin.all():  # as with one sample a second: there is nothing to average
        means[bins] = values
    else:
        firsts = np.flatnonzero(np.concatenate(([True], begins_bin)))
        counts = np.concatenate((firsts[1:], [len(bins)])) - firsts
        means[bins[firsts]] = (np.add.reduceat(values, firsts) + counts // 2) // counts
    return means


def last_where(flags: Bools) -> Ints:
    """Find, for each place, the index of the latest true flag up to it, or -1."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), -1))


class Hold:
    """Lets a value stand for up to `limit` empty bins after it. Other empty bins are MISSING."""

    def __init__(self, limit: int) -> None:
        """Start with no value."""
        self._limit = limit
        self._value = MISSING
        self._age = 0

    def fill(self, means: Ints) -> Ints:
        """Put a value or MISSING into each empty bin of the next `means`."""
        filled = means != EMPTY
        if filled.all():
            self._value, self._age = int(means[-1]), 0
            return means
        source = last_where(filled)
        age = np.arange(len(means)) - source + np.where(source < 0, self._age, 0)
        values = np.where(source < 0, self._value, means[source])
        self._value, self._age = int(values[-1]), int(age[-1])
        return np.where(age <= self._limit, values, MISSING)
