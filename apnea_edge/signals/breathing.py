"""From the slope of any breathing waveform to traces, valid seconds, events and a rate."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apnea_edge.arrays import Bools, Ints
from apnea_edge.signals.front_end import Block, Measures
from apnea_edge.signals.grid import MISSING, WINDOW_S
from apnea_edge.signals.lookback import Lookback
from apnea_edge.signals.pauses import HIGHEST, LONGEST_S, REDUCED, PauseFinder
from apnea_edge.signals.rhythm import BreathCounter, RhythmTest
from apnea_edge.signals.slope import RATE_HZ
from apnea_edge.warning_table import Warn

SPAN_S = 5  # an amplitude is the span of the slope over this long
WHOLE_S = 4  # after a gap, this much signal gives an amplitude again
MEAN_S = 48  # the memory of the mean amplitude
# A coarse sensor can stand quite still in an apnea, so a flat line is given up in stages:
RAIL_S = 2  # at once, if the signal came to it with a jump
JUMP = 150  # percent of the baseline
FLAT_S = 12  # as monitored time
DEAD_S = 42  # as an event
# Noise has an amplitude too. A signal counts for this long after it last behaved like breathing.
TRUST_S = 300
FIRST_TRUST_S = 120
C_CONSTANTS = "SPAN_S WHOLE_S MEAN_S RAIL_S JUMP FLAT_S DEAD_S TRUST_S FIRST_TRUST_S"


class Breathing:
    """The part that belts, airflow and accelerometers share. Its two traces are free of gain.

    `amplitude`, at 1 Hz, is in percent of its own recent mean. `wave`, at 4 Hz, is the slope in
    percent of the baseline amplitude.
    """

    def __init__(self, apnea_percent: int) -> None:
        """An apnea is a fall to `apnea_percent` of the baseline."""
        if not (isinstance(apnea_percent, int) and 0 < apnea_percent < REDUCED):
            raise ValueError(f"apnea_percent is a whole number above 0 and below {REDUCED}")
        self._finder = PauseFinder(apnea_percent)
        self._rhythm = RhythmTest()
        self._counter = BreathCounter()
        self._slope = Lookback(np.zeros((SPAN_S - 1) * RATE_HZ, np.int64))
        self._second = self._whole_s = self._flat_s = self._doubted_s = 0
        self._mean = self._mean_s = 0
        self._trust_s = FIRST_TRUST_S
        self._railed = self._proven = False

    def process(self, slope: Ints, present: Bools, restart: Bools | None = None) -> Block:
        """Take whole windows. At a second of `restart`, all that came before was no breathing."""
        spans = sliding_window_view(self._slope.join(slope), SPAN_S * RATE_HZ)[::RATE_HZ]
        seconds = zip(
            np.ptp(spans, axis=1).tolist(),
            np.count_nonzero(slope.reshape(-1, RATE_HZ), axis=1).tolist(),
            present.tolist(),
            [False] * len(present) if restart is None else restart.tolist(),
            strict=True,
        )
        rhythmic = iter(self._rhythm.process(slope))
        rows = []
        for span, changes, is_present, restarts in seconds:
            percent, monitored = self._step(span, changes, is_present, restarts)
            rows.append((percent, monitored, self._finder.baseline or span or 1))
            self._second += 1
            if self._second % WINDOW_S == 0 and next(rhythmic):
                self._trust_s, self._proven = TRUST_S, True

        amplitude, flags, baseline = np.array(rows, np.int64).T
        valid = flags != 0
        usable = np.repeat(valid, RATE_HZ)
        wave = (slope * 100 // np.repeat(baseline, RATE_HZ)).clip(-HIGHEST, HIGHEST)
        self._counter.process(wave, usable)
        found, self._finder.found = self._finder.found, []
        traces = {"amplitude": amplitude, "wave": np.where(usable, wave, MISSING)}
        return Block(traces, valid, found)

    def measures(self) -> Measures:
        """The breathing rate, unless the signal was never more than noise."""
        warning = Warn.NO_RHYTHM.say(minutes=self._doubted_s // 60)
        noise = self._doubted_s and not self._proven
        return Measures(
            breaths_per_min=None if noise else self._counter.per_minute(),
            warnings=(warning,) if self._doubted_s >= TRUST_S else (),
        )

    def _step(self, span: int, changes: int, present: bool, restart: bool) -> tuple[int, bool]:
        """One second's `amplitude`, and whether it is monitored time."""
        finder = self._finder
        if restart:
            finder.forget()
            self._whole_s = self._mean_s = 0
        if not present:
            finder.interrupt(self._second)
            self._whole_s = 0
            return MISSING, False

        self._flat_s = 0 if changes else self._flat_s + 1
        self._railed = self._flat_s >= RAIL_S and (
            self._railed or not finder.baseline or finder.percent(span) >= JUMP
        )
        if self._railed or self._flat_s > DEAD_S:
            finder.rule_out()
            self._whole_s = 0
            return MISSING, False

        amplitude = MISSING
        self._whole_s += 1
        if self._whole_s >= WHOLE_S:
            amplitude = self._against_mean(span)
            deep_s = finder.step(self._second, span)
            if deep_s:
                self._trust_s = TRUST_S if deep_s < LONGEST_S else 0
        if self._flat_s > FLAT_S:
            return amplitude, False
        if not self._trust_s:
            self._doubted_s += 1
            return amplitude, False
        self._trust_s -= 1
        return amplitude, True

    def _against_mean(self, span: int) -> int:
        """The span in percent of its mean. A jolt moves that mean as HIGHEST percent would."""
        self._mean_s = min(self._mean_s + 1, MEAN_S) if self._mean else 1
        bounded = span if self._mean_s == 1 else min(span, self._mean * (HIGHEST // 100) + MEAN_S)
        self._mean += (bounded - self._mean) // self._mean_s
        return min(span * 100 // (self._mean or 1), HIGHEST)
