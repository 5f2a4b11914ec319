"""Whether a waveform has the rhythm of breathing, and how fast that is."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apnea_edge.arrays import Bools, Ints
from apnea_edge.signals.grid import last_where
from apnea_edge.signals.lookback import Lookback
from apnea_edge.signals.slope import PER_WINDOW, RATE_HZ

SHORTEST_LAG = 6  # in bins: 40 breaths a minute
LONGEST_LAG = 48  # 5 a minute
RHYTHMIC = 200  # of at most 480
SLOW = 30  # of 120, at a lag of one bin: hum and a heartbeat change sign too often to reach it
SWING = 15  # percent of the baseline that a breath must pass, both ways
LONGEST_BREATH = 25 * RATE_HZ
FEWEST_BREATHS = 2
C_CONSTANTS = "SHORTEST_LAG LONGEST_LAG RHYTHMIC SLOW SWING LONGEST_BREATH FEWEST_BREATHS"


class RhythmTest:
    """Tells breathing from noise.

    A breath repeats the one before it, and opposes itself half a breath earlier.
    Only the sign of the slope is compared, so neither gain nor a jolt has any weight.
    """

    def __init__(self) -> None:
        """Start with no sign of a rhythm."""
        self._signs = Lookback(np.zeros(LONGEST_LAG, np.int8))
        self._lags = np.arange(SHORTEST_LAG, LONGEST_LAG + 1)
        self._scores = np.zeros(len(self._lags), np.int64)

    def process(self, slope: Ints) -> list[bool]:
        """For each window, whether it and those just before it have a rhythm."""
        signs = self._signs.join(np.sign(slope).astype(np.int8))
        stretches = sliding_window_view(signs, LONGEST_LAG + PER_WINDOW)[::PER_WINDOW]
        past = sliding_window_view(stretches, PER_WINDOW, axis=1)[:, ::-1]  # [window, lag, bin]
        likeness = (past * past[:, :1]).sum(2, dtype=np.int64)
        rhythmic = []
        contrasts = likeness[:, self._lags] - likeness[:, self._lags // 2]
        for contrast, slow in zip(contrasts, likeness[:, 1] >= SLOW, strict=True):
            self._scores = (self._scores >> 1) + contrast
            rhythmic.append(bool(slow and self._scores.max() >= RHYTHMIC))
        return rhythmic


class BreathCounter:
    """Finds the breathing rate, from a histogram of the lengths of breaths."""

    def __init__(self) -> None:
        """Start with no breaths."""
        self._lengths = np.zeros(LONGEST_BREATH + 1, np.int64)
        self._high = True
        self._since = LONGEST_BREATH + 1  # bins from the last breath's start

    def process(self, wave: Ints, usable: Bools) -> None:
        """`wave` is in percent of the baseline. A breath across an unusable bin does not count."""
        source = last_where(np.abs(wave) > SWING)
        high = np.concatenate(([self._high], np.where(source < 0, self._high, wave[source] > 0)))
        clock = self._since + np.cumsum(np.where(usable, 1, LONGEST_BREATH + 1))
        starts = np.concatenate(([0], clock[high[1:] & ~high[:-1]]))
        lengths = np.diff(starts)
        np.add.at(self._lengths, lengths[lengths <= LONGEST_BREATH], 1)
        self._high, self._since = bool(high[-1]), int(clock[-1] - starts[-1])

    def per_minute(self) -> float | None:
        """From the breaths near the median length, which leaves out pauses and stray swings."""
        total = self._lengths.sum()
        lengths = np.arange(len(self._lengths))
        median = self._lengths.cumsum().searchsorted(total / 2)
        near = self._lengths * (np.abs(lengths - median) * 3 <= median)
        if near.sum() < FEWEST_BREATHS:
            return None
        return round(float(60 * RATE_HZ * near.sum() / (near @ lengths)), 1)
