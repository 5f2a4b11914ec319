"""Times for samples that a device sends without any."""

import numpy as np

from apnea_edge.arrays import Floats

MAX_LAG_S = 2  # a count that is further behind the clock has missed samples
TOLERANCE_S = 1
REVIEW_S = 20
SLEW_S = 60
PLAYBACK_LEAD_S = 60


class Pacer:
    """Counts a device's ticks, which come evenly, and steers by their arrival, which does not.

    A device that is faster or slower than `rate_hz` is followed. Input that gets a minute ahead of
    the clock is being played back, and is only counted. With no rate, arrival alone decides.
    For `beats`, a tick is a millisecond, and time 0 is where the first interval begins.
    """

    def __init__(self, rate_hz: float | None, beats: bool = False) -> None:
        """Begin counting with the first samples."""
        self._rate_hz = 1000 if beats else rate_hz
        self._ticks = 0.0 if beats else -1.0
        self._scale = 1.0
        self._base_s = self._last_s = self._floor_s = 0.0
        self._zero_s = 0.0  # the computer's clock at time 0
        self._arrived_s: float | None = None
        self._review = (0.0, 0.0)  # when the latest review was, and the ticks since
        self._broken = False

    def stamp(self, ticks: Floats, now_s: float) -> Floats:
        """Times for samples that arrive at `now_s`, each `ticks` after the one before it."""
        if self._rate_hz is None:
            if self._arrived_s is None:
                self._zero_s = now_s
            times = np.full(len(ticks), max(round(now_s - self._zero_s, 3), self._floor_s))
        else:
            times = self._count(np.cumsum(ticks), self._rate_hz, now_s)
        self._last_s, self._arrived_s, self._broken = float(times[-1]), now_s, False
        return times

    def interrupt(self, now_s: float) -> float | None:
        """Note that the device is silent; return a time that no later sample will precede."""
        if self._arrived_s is None:
            return None
        self._broken = True
        self._floor_s = self._last_s + max(now_s - self._arrived_s - MAX_LAG_S, 0)
        return self._floor_s

    def _count(self, counts: Floats, rate_hz: float, now_s: float) -> Floats:
        tick_s = self._scale / rate_hz
        times = self._base_s + (self._ticks + counts) * tick_s
        if self._arrived_s is None:
            lag_s = 0.0
        elif self._broken:
            lag_s = max(self._last_s + now_s - self._arrived_s - times[0], 0)
        elif (lag_s := now_s - self._zero_s - times[-1]) <= MAX_LAG_S:
            lag_s = 0.0
        skipped = round(lag_s / tick_s)
        times += skipped * tick_s
        self._ticks += counts[-1] + skipped
        if self._arrived_s is None or self._broken:
            self._zero_s, self._review = now_s - times[-1], (now_s, 0.0)
        else:
            self._steer(float(times[-1]), counts[-1] / rate_hz, now_s)
        return times

    def _steer(self, time_s: float, counted_s: float, now_s: float) -> None:
        reviewed_s, before_s = self._review
        self._review = (reviewed_s, counted_s := before_s + counted_s)
        if now_s - reviewed_s < REVIEW_S:
            return
        self._review = (now_s, 0.0)
        lead_s, pace = time_s - (now_s - self._zero_s), counted_s / (now_s - reviewed_s)
        astray = abs(lead_s) > TOLERANCE_S or self._scale != 1 or not 0.7 < pace < 1.4
        if astray and lead_s < PLAYBACK_LEAD_S and pace > 0.1:
            self._base_s, self._ticks = time_s, 0.0
            self._scale = max(1 - lead_s / SLEW_S, 0.5) / pace
