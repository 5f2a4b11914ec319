"""Collect one signal's samples, however they arrive, into whole windows."""

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from apnea_edge.arrays import Bools, Floats, Ints
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.plural import counted
from apnea_edge.signals.grid import WINDOW_US
from apnea_edge.streaming.intake.arguments import LARGEST_S, as_samples
from apnea_edge.streaming.intake.clock import SECOND_US, TrustedClock
from apnea_edge.streaming.intake.pace import RateCheck, Spo2Scale
from apnea_edge.tables.signals import MAX_DAYS, MAX_RATE_HZ, SIGNALS, SPO2
from apnea_edge.tables.warnings import Warn

BLOCK_WINDOWS = 512  # the most that are processed at once, which bounds memory
PERIOD_SAMPLES = 64  # without a stated rate, the period is the median of this many first steps
MAX_US = MAX_DAYS * 86400 * SECOND_US
HOPELESS_US = 3600 * SECOND_US  # so long a push of only slow samples is refused at once


def whole_windows(end_us: int) -> int:
    """Count the windows of a night. A clock that runs a hair fast must not cost it the last one."""
    return (end_us + 1000) // WINDOW_US


def close_feeds(feeds: Collection["SampleBuffer"]) -> int:
    """End the night for all signals at once, after the last sample of any. Returns that time."""
    end_us = max(feed.end_us() for feed in feeds)
    for feed in feeds:
        feed.close(end_us)
    return end_us


def _to_us(times_s: Floats) -> Ints:
    """Whole microseconds, kept small enough to be subtracted from each other."""
    times_us: Ints = np.rint(times_s.clip(-LARGEST_S, LARGEST_S) * 1e6).astype(np.int64)
    return times_us


def _checked_rate(rate_hz: Any) -> float:
    try:
        if 0 < rate_hz <= MAX_RATE_HZ:
            return float(rate_hz)
    except (TypeError, ValueError):
        pass
    raise ApneaEdgeError(f"a rate is a number above 0 and up to {MAX_RATE_HZ} Hz, not {rate_hz!r}")


class SampleBuffer:
    """Gives each sample a time in microseconds, and releases it once its window is over."""

    def __init__(self, signal: str, rate_hz: float | None, *, optional: bool = False) -> None:
        """Start with no sample.

        Args:
            signal: Its name in the table of signals.
            rate_hz: Without it, samples need times, unless each is the length of a heartbeat.
            optional: Whether the night can do without it, so that a slow rate is no error.
        """
        self.signal = signal
        self._optional = optional
        self.clock = TrustedClock()  # may be replaced before the first sample
        self.windows = 0  # released so far
        self._kind = SIGNALS[signal]
        self._shape = () if self._kind.axes == 1 else (self._kind.axes,)
        self._rate_hz = None if rate_hz is None else _checked_rate(rate_hz)
        if self._rate_hz is not None and self._seems_slow() and not optional:
            raise self._too_slow()
        self._pace = RateCheck(self._kind)
        self._scale = Spo2Scale() if self._kind is SPO2 else None
        self._steps_us: list[int] = []
        self._period_known = False
        self._last_us = -1
        self._anchor_us = self._counted = 0  # samples without times follow on from the anchor
        self._times: list[Ints] = []
        self._values: list[Floats] = []
        # Single samples wait in plain lists, as NumPy costs more per call than they are worth.
        self._loose: list[Any] = []
        self._loose_times_s: list[float] = []
        self._room = 0  # for those without times
        self._quiet_from_s = self._quiet_until_s = 0.0  # for those with times

    @property
    def period_s(self) -> float | None:
        """The time from one sample to the next, as stated or as seen at the start."""
        if self._rate_hz is not None:
            return 1 / self._rate_hz
        return sorted(self._steps_us)[len(self._steps_us) // 2] / 1e6 if self._steps_us else None

    def end_us(self) -> int:
        """Find the end of the last sample, or the time to which the feed was advanced."""
        self._gather()
        if self._last_us < 0 or self._kind.per_beat:
            return self.clock.settled_us
        return max(self._last_us + round((self.period_s or 0) * 1e6), self.clock.settled_us)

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
            if self._quiet_from_s <= time_s < self._quiet_until_s and len(self._loose) < 4096:
                return False
        self._gather()
        return True

    def add(self, values: Any, times_s: Any) -> None:
        """Take many samples, with their times or to follow on at the rate."""
        self._gather()
        last_us = self._last_us
        self._store(values, times_s)
        if self._last_us - max(last_us, 0) >= HOPELESS_US:
            self._check_pace()

    def advance(self, time_s: float) -> None:
        """Declare that no sample before `time_s` is still to come."""
        self._gather()
        settled_us = self.clock.settled_us
        confirmed = self.clock.advance(int(_to_us(np.array([time_s]))[0]))
        self._check_reach(settled_us)
        if confirmed:
            self._keep_timed(*confirmed)
        if self.clock.settled_us > settled_us:
            self._anchor_us, self._counted = self.clock.settled_us, 0
        self._plan()

    def close(self, night_end_us: int = 0) -> int:
        """Mark the end of the night, from which on no value is held, and return its time."""
        own_end_us = self.end_us()
        if self._optional and night_end_us:  # its last sample lasts no longer than the night
            own_end_us = self._last_us
        end_us = max(own_end_us, night_end_us)
        self.clock.close()
        self._check_pace()
        self._times.append(np.array([end_us]))
        self._values.append(np.full((1, *self._shape), np.nan))
        return end_us

    def release(self, until: int | None = None) -> Iterator[tuple[Ints, Floats, int]]:
        """Yield times, values and count of the windows that are over, or of all to `until`."""
        until = self.clock.settled_us // WINDOW_US if until is None else until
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

    def warnings(self) -> list[str]:
        """Say what was wrong with the samples and their times."""
        warnings = self._pace.warnings()
        if self._rate_hz is None and self._pace.has_wrong_unit(self._last_us):
            warnings.append(Warn.TIME_UNIT.format(signal=self.signal))
        if self._scale:
            warnings += self._scale.warnings()
        late = self.clock.late_samples
        if late:
            samples, were = counted(late, f"{self.signal} sample"), "was" if late == 1 else "were"
            warnings.append(Warn.LATE.format(samples=samples, were=were))
        return warnings

    def _gather(self) -> None:
        if self._loose:
            values, times_s = self._loose, self._loose_times_s
            self._loose, self._loose_times_s = [], []
            self._store(values, times_s or None)

    def _store(self, samples: Any, times_s: Any) -> None:
        values = self._as_values(samples)
        if not len(values):
            return
        settled_us = self.clock.settled_us
        if times_s is None:
            times = self._count_on(values)
            self._check_reach(settled_us)
            self._keep(times, values)
        else:
            timestamps_us = _to_us(np.asarray(times_s, np.float64).ravel())
            if len(timestamps_us) != len(values):
                given = counted(len(timestamps_us), "time")
                raise ApneaEdgeError(f"{counted(len(values), 'sample')} came with {given}")
            times, values = self.clock.place(timestamps_us, values)
            self._check_reach(settled_us)
            if len(times):
                self._keep_timed(times, values)
        self._plan()

    def _keep_timed(self, times: Ints, values: Floats) -> None:
        self._keep(times, values, self._pace.keeps(self._last_us, times))
        self._anchor_us, self._counted = self._last_us, 1

    def _keep(self, times: Ints, values: Floats, kept: Bools | None = None) -> None:
        if self._rate_hz is None and not self._period_known:
            self._learn_period(times)
        self._last_us = int(times[-1])
        if self._scale:
            self._scale.take(values)
        self._times.append(times if kept is None else times[kept])
        self._values.append(values if kept is None else values[kept])

    def _as_values(self, samples: Any) -> Floats:
        values = as_samples(samples, self.signal)
        if values.shape == self._shape:
            return values[np.newaxis]
        if values.size and values.shape[1:] != self._shape:
            wanted = f"rows of {self._shape[0]} axes" if self._shape else "a flat series"
            raise ApneaEdgeError(f"{self.signal} needs {wanted}, not the shape {values.shape}")
        return values

    def _count_on(self, values: Floats) -> Ints:
        """Make times for samples that came without any."""
        if self._kind.per_beat:
            lengths_us = _to_us(np.where(values > 0, values, 0) / 1000)
            if lengths_us.sum(dtype=np.float64) > MAX_US:
                raise self._too_long()
            times = self._anchor_us + np.cumsum(lengths_us)
            self.clock.settled_us = self._anchor_us = int(times[-1])
            return times
        if self._rate_hz is None:
            raise ApneaEdgeError(f"{self.signal} samples need times, or the detector a rate")
        places = np.arange(self._counted, self._counted + len(values) + 1)
        times = self._anchor_us + np.rint(places * 1e6 / self._rate_hz).astype(np.int64)
        self._counted += len(values)
        self.clock.settled_us = int(times[-1])
        return times[:-1]

    def _plan(self) -> None:
        """Work out which single samples can wait, as they will not end a window."""
        due_us = (self.clock.settled_us // WINDOW_US + 1) * WINDOW_US - 1
        quiet_us = self.clock.quiet_timestamps_us(due_us)
        self._quiet_from_s, self._quiet_until_s = quiet_us.start / 1e6, quiet_us.stop / 1e6
        steady = None if self._kind.per_beat else self._rate_hz
        self._room = math.floor((due_us - self.clock.settled_us) / 1e6 * (steady or 0))

    def _learn_period(self, times: Ints) -> None:
        """Take the period from the first steps. If they are too long, try the next ones."""
        steps = np.diff(times, prepend=self._last_us if self._last_us >= 0 else times[0])
        steps = steps[steps > 0]
        while len(steps) and not self._period_known:
            if len(self._steps_us) == PERIOD_SAMPLES:
                self._steps_us.clear()
            wanted = PERIOD_SAMPLES - len(self._steps_us)
            self._steps_us += steps[:wanted].tolist()
            self._period_known = len(steps) >= wanted and not self._seems_slow()
            steps = steps[wanted:]

    def _seems_slow(self) -> bool:
        return self._kind.is_too_slow(self.period_s or 0)

    def _check_reach(self, settled_before_us: int) -> None:
        if self.clock.settled_us > MAX_US:
            self.clock.settled_us = settled_before_us
            raise self._too_long()

    def _check_pace(self) -> None:
        """Refuse a stream that is slow throughout. A slow stretch is only left out."""
        slow_throughout = self._pace.never_fast and self._seems_slow() and not self._pace.batched
        if slow_throughout and not self._optional:
            raise self._too_slow(wrong_unit=self._pace.has_wrong_unit(self._last_us))

    def _too_long(self) -> ApneaEdgeError:
        return ApneaEdgeError(
            f"{self.signal} has a time over {MAX_DAYS} days from the first; times are in seconds"
        )

    def _too_slow(self, *, wrong_unit: bool = False) -> ApneaEdgeError:
        advice = ", and times must be in seconds" if wrong_unit else ""
        return ApneaEdgeError(
            f"{self.signal} has one value every {self.period_s:.3g} s; "
            f"events need one every {1 / self._kind.slowest_hz:g} s or faster{advice}"
        )
