"""Collect one signal's samples, however they arrive, into whole windows."""

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from apnea_edge.arrays import Floats, Ints
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.plural import counted
from apnea_edge.signals.grid import WINDOW_S, WINDOW_US
from apnea_edge.signals.table import MAX_DAYS, MAX_RATE_HZ, SIGNALS
from apnea_edge.streaming.arguments import as_samples

BLOCK_WINDOWS = 256  # the most that are processed at once, which bounds memory
PERIOD_SAMPLES = 64  # without a stated rate, the period is the median of this many first steps
C_CONSTANTS = "PERIOD_SAMPLES"


def whole_windows(end_us: int) -> int:
    """The windows of a night. A clock that runs a hair fast must not cost it the last one."""
    return (end_us + 1000) // WINDOW_US


def close_feeds(feeds: Collection["Feed"]) -> int:
    """End the night for all signals at once, after the last sample of any. Returns that time."""
    end_us = max(feed.end_us() for feed in feeds)
    for feed in feeds:
        feed.close(end_us)
    return end_us


def _checked_rate(rate_hz: Any) -> float:
    try:
        if 0 < rate_hz <= MAX_RATE_HZ:
            return float(rate_hz)
    except (TypeError, ValueError):
        pass
    raise ApneaEdgeError(f"a rate is a number above 0 and up to {MAX_RATE_HZ} Hz, not {rate_hz!r}")


class Feed:
    """Gives each sample a time in microseconds, and releases it once its window is over."""

    def __init__(self, signal: str, rate_hz: float | None) -> None:
        """Without `rate_hz`, samples need times, unless each is the length of a heartbeat."""
        self.signal = signal
        self.late_samples = 0
        self.windows = 0  # released so far
        self._kind = SIGNALS[signal]
        self._shape = () if self._kind.axes == 1 else (self._kind.axes,)
        self._rate_hz = None if rate_hz is None else _checked_rate(rate_hz)
        if self._rate_hz is not None:
            self._check_period(1 / self._rate_hz)
        self._steps_us: list[int] = []
        self._last_us = -1
        self._settled_us = 0  # no later sample may lie before this
        self._anchor_us = self._counted = 0  # samples without times follow on from the anchor
        self._times: list[Ints] = []
        self._values: list[Floats] = []
        # Single samples wait in plain lists, as NumPy costs more per call than they are worth.
        self._loose: list[Any] = []
        self._loose_times_s: list[float] = []
        self._room = 0
        self._due_s = 0.0

    @property
    def period_s(self) -> float | None:
        """The time from one sample to the next, as stated or as seen at the start."""
        if self._rate_hz is not None:
            return 1 / self._rate_hz
        return sorted(self._steps_us)[len(self._steps_us) // 2] / 1e6 if self._steps_us else None

    def end_us(self) -> int:
        """The end of the last sample, or the time to which the feed was advanced."""
        self._gather()
        if self._last_us < 0 or self._kind.per_beat:
            return self._settled_us
        return max(self._last_us + round((self.period_s or 0) * 1e6), self._settled_us)

    def add_one(self, value: Any, time_s: float | None) -> bool:
        """Take one sample; say whether it may have completed a window."""
        if time_s is None:
            if self._loose_times_s:
                self._gather()
            self._loose.append(value)
            if len(self._loose) < self._room:
                return False
        else:
            if len(self._loose) != len(self._loose_times_s):
                self._gather()
            self._loose.append(value)
            self._loose_times_s.append(time_s)
            if time_s < self._due_s and len(self._loose) < 4096:
                return False
        self._gather()
        return True

    def add(self, values: Any, times_s: Any) -> None:
        """Take many samples, with their times or to follow on at the rate."""
        self._gather()
        self._store(values, times_s)

    def advance(self, time_s: float) -> None:
        """Declare that no sample before `time_s` is still to come."""
        self._gather()
        time_us = int(self._to_us(np.array([time_s], np.float64))[0])
        if time_us > self._settled_us:
            self._settled_us = self._anchor_us = time_us
            self._counted = 0
            self._plan()

    def close(self, night_end_us: int = 0) -> int:
        """Mark the end of the night, from which on no value is held, and return its time."""
        end_us = max(self.end_us(), night_end_us)
        if self._rate_hz is None and self._steps_us:
            self._check_period(self.period_s or 0)
        self._times.append(np.array([end_us]))
        self._values.append(np.full((1, *self._shape), np.nan))
        return end_us

    def release(self, until: int | None = None) -> Iterator[tuple[Ints, Floats, int]]:
        """Times, values and window count of the windows that are over, or of all to `until`."""
        until = self._settled_us // WINDOW_US if until is None else until
        if until <= self.windows:
            return
        times = np.concatenate(self._times or [np.empty(0, np.int64)])
        values = np.concatenate(self._values or [np.empty((0, *self._shape))])
        while self.windows < until:
            count = min(until - self.windows, BLOCK_WINDOWS)
            start_us = self.windows * WINDOW_US
            cut = int(times.searchsorted(start_us + count * WINDOW_US))
            self.windows += count
            yield times[:cut] - start_us, values[:cut], count
            times, values = times[cut:], values[cut:]
        self._times, self._values = [times.copy()], [values.copy()]

    def _gather(self) -> None:
        if self._loose:
            values, times_s = self._loose, self._loose_times_s
            self._loose, self._loose_times_s = [], []
            self._store(values, times_s or None)

    def _store(self, samples: Any, times_s: Any) -> None:
        values = self._as_values(samples)
        if not len(values):
            return
        if times_s is None:
            times = self._count_on(values)
        else:
            times = self._to_us(np.asarray(times_s, np.float64).ravel())
            if len(times) != len(values):
                raise ApneaEdgeError(
                    f"{counted(len(values), 'sample')} came with {counted(len(times), 'time')}"
                )
            in_order = times >= np.maximum(np.maximum.accumulate(times), self._settled_us)
            if not in_order.all():
                self.late_samples += int(np.count_nonzero(~in_order))
                times, values = times[in_order], values[in_order]
                if not len(times):
                    return
            self._settled_us = self._anchor_us = int(times[-1])
            self._counted = 1
        self._learn_period(times)
        self._last_us = int(times[-1])
        self._times.append(times)
        self._values.append(values)
        self._plan()

    def _as_values(self, samples: Any) -> Floats:
        values = as_samples(samples, self.signal)
        if values.shape == self._shape:
            return values[np.newaxis]
        if values.size and values.shape[1:] != self._shape:
            wanted = f"rows of {self._shape[0]} axes" if self._shape else "a flat series"
            raise ApneaEdgeError(f"{self.signal} needs {wanted}, not the shape {values.shape}")
        return values

    def _count_on(self, values: Floats) -> Ints:
        """Times for samples that came without any."""
        if self._kind.per_beat:
            lengths_s = np.where(values > 0, values, 0) / 1000
            times = self._anchor_us + np.cumsum(self._to_us(lengths_s))
            self._check_reach(times[-1] / 1e6)
            self._settled_us = self._anchor_us = int(times[-1])
            return times
        if self._rate_hz is None:
            raise ApneaEdgeError(f"{self.signal} samples need times, or the detector a rate")
        places = np.arange(self._counted, self._counted + len(values) + 1)
        times = self._anchor_us + np.rint(places * 1e6 / self._rate_hz).astype(np.int64)
        self._check_reach(times[-1] / 1e6)
        self._counted += len(values)
        self._settled_us = int(times[-1])
        return times[:-1]

    def _plan(self) -> None:
        """Work out how many single samples can wait before a window may be over."""
        self._due_s = (self._settled_us // WINDOW_US + 1) * WINDOW_S - 1e-6
        steady = None if self._kind.per_beat else self._rate_hz
        self._room = math.floor((self._due_s - self._settled_us / 1e6) * (steady or 0))

    def _to_us(self, times_s: Floats) -> Ints:
        self._check_reach(float(np.abs(times_s).max(initial=0)))
        return np.rint(times_s * 1e6).astype(np.int64)

    def _check_reach(self, time_s: float) -> None:
        if not time_s <= MAX_DAYS * 86400:
            raise ApneaEdgeError(
                f"{self.signal} has a time that is no number, or over {MAX_DAYS} days from the "
                "first sample; times are in seconds"
            )

    def _learn_period(self, times: Ints) -> None:
        wanted = PERIOD_SAMPLES - len(self._steps_us)
        if self._rate_hz is None and wanted:
            steps = np.diff(times, prepend=self._last_us if self._last_us >= 0 else times[0])
            self._steps_us += steps[steps > 0][:wanted].tolist()
            if len(self._steps_us) == PERIOD_SAMPLES:
                self._check_period(self.period_s or 0)

    def _check_period(self, period_s: float) -> None:
        if self._kind.is_too_slow(period_s):
            raise ApneaEdgeError(
                f"{self.signal} has one value every {period_s:.3g} s; "
                f"events need one every {1 / self._kind.slowest_hz:g} s or faster"
            )
