"""From a front end's traces to the integer features that a model is fed."""

import math

import numpy as np

from apnea_edge.arrays import Floats, Ints
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.signals.grid import MISSING, WINDOW_S, Hold, bin_means, last_where, to_fixed
from apnea_edge.spec import Input
from apnea_edge.tables.signals import SIGNALS, Signal

RAW = "raw"


def raw_hold_bins(signal: Signal, per_window: int) -> int:
    """Count the empty bins for which a sample stands: five of the slowest periods, or 5 s."""
    hold_s = min(5 / (signal.slowest_hz or 1), 5)
    return max(1, round(hold_s * per_window / WINDOW_S))


class RawTrace:
    """The samples themselves, put on a grid at the model's rate."""

    def __init__(self, signal: str, per_window: int) -> None:
        """Start a grid of `per_window` bins in 30 s."""
        self._signal = SIGNALS[signal]
        if self._signal.axes != 1:
            raise ApneaEdgeError(f"{signal} has several axes, so it has no raw trace")
        self._per_window = per_window
        self._hold = Hold(raw_hold_bins(self._signal, per_window))

    def process(self, times_us: Ints, values: Floats, windows: int) -> Ints:
        """Make the trace of the next `windows` windows, from their samples."""
        if self._signal.usable:
            low, high = self._signal.usable
            values = np.where((values >= low) & (values <= high), values, np.nan)
        fixed = to_fixed(values, self._signal.raw_steps)
        return self._hold.fill(bin_means(times_us, fixed, self._per_window, windows))


def resample(trace: Ints, size: int) -> Ints:
    """Average the usable values under each of `size` even steps, rounded."""
    if size % len(trace) == 0:
        return trace if size == len(trace) else np.repeat(trace, size // len(trace))
    trace = np.repeat(trace, size // math.gcd(size, len(trace)))
    # With a column for each step, NumPy adds up all steps at once.
    steps = np.ascontiguousarray(trace.reshape(size, -1).T)
    usable = steps != MISSING
    counts, sums = usable.sum(0), (steps * usable).sum(0)
    return np.where(counts, (sums + counts // 2) // np.maximum(counts, 1), MISSING)


class Feature:
    """One input channel, computed as its trace streams by."""

    def __init__(self, entry: Input) -> None:
        """Start at the input's resting level."""
        self.entry = entry
        self._level = entry.offset if entry.rest is None else entry.rest
        self._previous = MISSING
        resting = self._level if entry.feature == "level" else 0
        self.at_rest = int(self._bound(np.array([resting]))[0])

    def process(self, trace: Ints) -> Ints:
        """Compute the feature for each value of the next stretch of the trace."""
        usable = trace != MISSING
        if self.entry.feature == "slope":
            previous = np.concatenate(([self._previous], trace[:-1]))
            self._previous = int(trace[-1])
            return self._bound(np.where(usable & (previous != MISSING), trace - previous, 0))
        if not usable.all():
            source = last_where(usable)
            trace = np.where(source < 0, self._level, trace[source])
        self._level = int(trace[-1])
        return self._bound(trace)

    def _bound(self, values: Ints) -> Ints:
        limit = self.entry.limit
        return np.minimum(np.maximum(values - self.entry.offset, -limit), limit)
