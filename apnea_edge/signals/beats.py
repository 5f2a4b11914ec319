"""The heartbeat front end: from RR intervals to clean, evenly spaced traces."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apnea_edge.arrays import Bools, Floats, Ints
from apnea_edge.signals.front_end import Block, Measures
from apnea_edge.signals.grid import MISSING, WINDOW_S, WINDOW_US
from apnea_edge.signals.lookback import Lookback
from apnea_edge.warning_table import Warn

RATE_HZ = 6  # models can take 1, 2 or 3 Hz from it
SHORTEST_MS, LONGEST_MS = 300, 2000
NEIGHBOURS = 5  # an interval is judged against the median of this many before it
JUMP = 0.3  # a missed, doubled or early beat is off by more than this share
STEP = 0.15  # but a heart that speeds up on waking moves by less than this from beat to beat
RUN = 16  # unless most of this many intervals are normal, the ones that seem so are chance

BRIDGE_US = 4_500_000  # the longest span between clean beats that is interpolated
TANGENT_US = 2_000_000  # a beat further away than this does not shape the curve
LATE_US = 1_500_000  # a strap sends its beats about once a second
LAG_US = BRIDGE_US + TANGENT_US + LATE_US  # by then, all that a point depends on has arrived

USUAL_S = 180  # the span of the mean that `swing` and `amplitude` are measured against
SPREAD_S = 600
LEAST_SPREAD = 8  # thousandths; below this, beat timing errors are most of the swing

# Breathing ripples the intervals. The ripple fades in an apnea, and swells in the gasps after it.
RIPPLE_STEPS = {"quick": 6, "slow": 14}  # second differences over 1 s and 2.3 s
RIPPLE_S = 3
RIPPLE_USUAL_S = 300
RIPPLE_FLOOR, RIPPLE_TYPICAL = 12, 40  # thousandths of the interval

JUDGED_BEATS = 300  # the rhythm is not judged on fewer
IRREGULAR = 0.15  # share of intervals left out
RIGID_MS = 2.0  # mean change from beat to beat


class BeatSorter:
    """Tells normal intervals from artefacts and ectopic beats, by the ones before them."""

    def __init__(self) -> None:
        """Start as after a run of normal intervals."""
        self._recent = np.empty(0)
        self._verdicts = Lookback(np.ones(RUN - 1, np.bool_))
        self._seen = self._kept = self._change_us = 0

    def normal(self, intervals_ms: Floats) -> Bools:
        """For each of the next intervals, whether it is normal."""
        possible = (intervals_ms >= SHORTEST_MS) & (intervals_ms <= LONGEST_MS)
        new = intervals_ms[possible]
        self._seen += int(np.count_nonzero(~np.isnan(intervals_ms)))
        if not len(new):
            return possible
        series = np.concatenate((self._recent if len(self._recent) else [new[0]] * NEIGHBOURS, new))
        self._recent = series[-NEIGHBOURS:]
        before = sliding_window_view(series[:-1], NEIGHBOURS)
        off = np.abs(new / np.median(before, axis=1) - 1)
        change = np.abs(new - before[:, -1])
        # Two halves of a doubled beat also follow each other closely, so a drift has its limit.
        kept = (off <= JUMP) | ((change <= STEP * new) & (off <= JUMP + STEP / 2))
        kept &= sliding_window_view(self._verdicts.join(kept), RUN).sum(axis=1) > RUN // 2
        self._kept += int(np.count_nonzero(kept))
        self._change_us += int(np.rint(change[kept] * 1000).sum())
        possible[possible] = kept
        return possible

    def warnings(self) -> tuple[str, ...]:
        """What is wrong with the night's rhythm, if anything."""
        if self._seen < JUDGED_BEATS:
            return ()
        left_out = 1 - self._kept / self._seen
        if left_out > IRREGULAR:
            return (Warn.IRREGULAR.say(),)
        if self._change_us < RIGID_MS * 1000 * self._kept:
            return (Warn.PACED.say(),)
        return ()


class _Spline:
    """A cubic Hermite curve through the beats, which needs only two of them on each side."""

    def __init__(self, columns: int) -> None:
        self._times = np.empty(0, np.int64)
        self._rows = np.empty((0, columns))

    def process(self, times_us: Ints, rows: Floats, windows: int) -> Floats:
        """One row per step, `LAG_US` late; NaN where beats are too far apart."""
        times = np.concatenate((self._times, times_us))
        rows = np.concatenate((self._rows, rows))
        kept = times >= windows * WINDOW_US - 2 * LAG_US
        self._times, self._rows = times[kept] - windows * WINDOW_US, rows[kept]

        steps = np.arange(windows * WINDOW_S * RATE_HZ, dtype=np.int64)
        grid = (2 * steps + 1) * 500_000 // RATE_HZ - LAG_US
        curve = np.full((len(grid), rows.shape[1]), np.nan)
        spans = np.diff(times)
        after = times.searchsorted(grid, "right")
        inside = np.concatenate(([False], spans <= BRIDGE_US, [False]))[after]
        right = after[inside]
        left = right - 1
        near = np.concatenate(([False], spans <= TANGENT_US, [False]))
        span = spans[left, np.newaxis]

        def tangent(first: Ints, last: Ints) -> Floats:
            return (rows[last] - rows[first]) / (times[last] - times[first])[:, np.newaxis] * span

        start = tangent(np.where(near[left], left - 1, left), right)
        end = tangent(left, np.where(near[right + 1], right + 1, right))
        rise = rows[right] - rows[left]
        x = (grid[inside] - times[left])[:, np.newaxis] / span
        cubic = start + x * (3 * rise - 2 * start - end + x * (start + end - 2 * rise))
        curve[inside] = rows[left] + x * cubic
        return curve


class _TrailingMean:
    """The mean of the known values in the last `span_s`. It is NaN where the newest is."""

    def __init__(self, span_s: int) -> None:
        self._span = span_s * RATE_HZ
        self._values = Lookback(np.full(self._span, np.nan))

    def process(self, values: Floats) -> Floats:
        series, span = self._values.join(values), self._span
        known = ~np.isnan(series)
        # Whole numbers add up exactly, however the stream is cut.
        sums = np.cumsum(np.where(known, series, 0))
        counts = np.cumsum(known)
        means = (sums[span:] - sums[:-span]) / np.maximum(counts[span:] - counts[:-span], 1)
        return np.where(known[span:], means, np.nan)


class _Ripple:
    """The logarithm of the swing's curvature, in thousandths, and its change from the usual."""

    def __init__(self, steps: int) -> None:
        self._steps = steps
        self._swing = Lookback(np.full(2 * steps, np.nan))
        self._smooth, self._usual = _TrailingMean(RIPPLE_S), _TrailingMean(RIPPLE_USUAL_S)

    def process(self, swing: Floats) -> tuple[Floats, Floats]:
        series = self._swing.join(swing)
        bend = np.abs(swing - 2 * series[self._steps : -self._steps] + series[: len(swing)])
        size = np.rint(np.log((self._smooth.process(bend) + RIPPLE_FLOOR) / RIPPLE_TYPICAL) * 1000)
        return size, size - self._usual.process(size)


def _trace(values: Floats) -> Ints:
    known = np.abs(values) < 1e9
    return np.where(known, np.rint(np.where(known, values, 0)).astype(np.int64), MISSING)


class BeatTraces:
    """Turns clean beats into traces. A row is a beat's interval, and maybe its R amplitude."""

    def __init__(self, amplitude: bool = False) -> None:
        """With `amplitude`, the rows have a second column, and the traces one more."""
        self._spline = _Spline(columns=2 if amplitude else 1)
        self._usual = _TrailingMean(USUAL_S)
        self._spread = _TrailingMean(SPREAD_S)
        self._ripples = {name: _Ripple(steps) for name, steps in RIPPLE_STEPS.items()}
        self._usual_height = _TrailingMean(USUAL_S) if amplitude else None
        self._heard_us = -WINDOW_US

    def process(self, times_us: Ints, heard_us: Ints, rows: Floats, windows: int) -> Block:
        """The beats happened at `times_us`, and became known at `heard_us`."""
        curve = self._spline.process(times_us, rows, windows)
        rr = np.rint(curve[:, 0])
        swing = np.rint((rr / self._usual.process(rr) - 1) * 1000)
        spread = np.maximum(self._spread.process(np.abs(swing)), LEAST_SPREAD)
        traces = {"rr": rr, "swing": swing, "scaled_swing": swing / spread * 1000}
        for name, ripple in self._ripples.items():
            traces[f"{name}_ripple"], traces[f"{name}_ripple_change"] = ripple.process(swing)
        if self._usual_height:
            usual = self._usual_height.process(curve[:, 1])
            traces["amplitude"] = (curve[:, 1] / np.where(usual > 0, usual, np.nan) - 1) * 1000

        heard = np.concatenate(([self._heard_us], heard_us))
        self._heard_us = int(heard[-1]) - windows * WINDOW_US
        ends_us = np.arange(1, windows * WINDOW_S + 1, dtype=np.int64) * 1_000_000
        valid = ends_us - heard[heard.searchsorted(ends_us) - 1] <= BRIDGE_US
        return Block({name: _trace(values) for name, values in traces.items()}, valid)


class BeatFrontEnd:
    """Turns RR intervals into traces at 6 Hz, 8 s late. It proposes no events.

    `rr` is the interval in ms. `swing` is its departure from the mean of the last 3 minutes, in
    thousandths. `scaled_swing` is that in thousandths of its mean size over the last 10 minutes.
    `quick_ripple` and `slow_ripple` measure the mark of breathing; each also has a `_change`.
    """

    def __init__(self) -> None:
        """It has no options."""
        self._sorter = BeatSorter()
        self._traces = BeatTraces()
        self._last_us = -WINDOW_US

    def process(self, times_us: Ints, values: Floats, windows: int) -> Block:
        """Take the samples of the next `windows` windows, as `FrontEnd.process` describes."""
        normal = self._sorter.normal(values)
        beats_us = self._retime(times_us, values, windows)[normal]
        return self._traces.process(beats_us, times_us[normal], values[normal, np.newaxis], windows)

    def measures(self) -> Measures:
        """The warnings about the rhythm so far."""
        return Measures(warnings=self._sorter.warnings())

    def _retime(self, stamps_us: Ints, intervals_ms: Floats, windows: int) -> Ints:
        """Space out beats that carry the time of their packet, or a time in whole seconds."""
        times, last = [], self._last_us
        lengths_us = np.rint(np.nan_to_num(intervals_ms).clip(0, 1e6) * 1000).astype(np.int64)
        for stamp, length in zip(stamps_us.tolist(), lengths_us.tolist(), strict=True):
            due = last + length
            last = due if 0 <= stamp - due < LATE_US else max(stamp, last + 1)
            times.append(last)
        self._last_us = last - windows * WINDOW_US
        return np.array(times, np.int64)
