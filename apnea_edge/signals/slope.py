"""The first stage for any breathing sensor: from quarter-second means to a smooth slope.

A slope has no offset and little drift, and the smoothing takes out the heartbeat.
"""

import numpy as np

from apnea_edge.arrays import Bools, Floats, Ints
from apnea_edge.signals.grid import EMPTY, MISSING, WINDOW_S, Hold
from apnea_edge.signals.lookback import Lookback

RATE_HZ = 4
PER_WINDOW = RATE_HZ * WINDOW_S
HOLD_BINS = 8  # bridges the bins between samples at 1 Hz, and one lost sample
LARGEST_STEP = 1 << 49  # keeps 100 times the span of the slope within 63 bits
# Boxes of 1 s, 1 s and 0.75 s in a row. They pass breathing, and have nulls at 60 and 80 a minute.
SMOOTHING = (1, 3, 6, 9, 10, 9, 6, 3, 1)
C_CONSTANTS = "RATE_HZ PER_WINDOW HOLD_BINS LARGEST_STEP"  # it takes the three boxes in turn


def truncate(values: Floats, digits: int, unit_bits: int, largest_bits: int) -> Ints:
    """Values cut toward 0, to so many binary digits and to steps of 2**-unit_bits.

    From 2**largest_bits on, they are MISSING. C does this with a few shifts of 32 bits, where
    rounding would cost it more than the rest of a sample.
    """
    usable = np.abs(values) < 2.0**largest_bits
    words = np.where(usable, values, 0.0).view(np.int64)
    cut = (words & -(1 << (53 - digits))).view(np.float64)
    return np.where(usable, (cut * 2.0**unit_bits).astype(np.int64), MISSING)


class Steps:
    """Takes the change from each bin to the next, which is 0 into and across a gap."""

    def __init__(self) -> None:
        """Start as after a gap."""
        self._hold = Hold(HOLD_BINS)
        self._levels = Lookback(np.array([MISSING]))

    def process(self, means: Ints) -> tuple[Ints, Bools]:
        """The steps, and for each second whether all of its bins have a value."""
        levels = self._hold.fill(np.where(means == MISSING, EMPTY, means))
        before = self._levels.join(levels)[:-1]
        known = levels != MISSING
        steps = np.where(known & (before != MISSING), levels - before, 0)
        return steps.clip(-LARGEST_STEP, LARGEST_STEP), known.reshape(-1, RATE_HZ).all(1)


class Filter:
    """A causal filter in whole numbers, which starts from zeros."""

    def __init__(self, taps: tuple[int, ...]) -> None:
        """The first of the `taps` weighs the newest value."""
        self._taps = np.array(taps, np.int64)
        self._values = Lookback(np.zeros(len(taps) - 1, np.int64))

    def process(self, values: Ints) -> Ints:
        """One output for each value."""
        return np.convolve(self._values.join(values), self._taps, "valid")
