"""Gather evidence that a night's SpO2 could have shown desaturations, had there been any.

The signal is read as a series of holds: it stays on one whole point for some seconds, and then
takes a step. docs/quality.md gives the spread of the real nights beside each limit.
"""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from apnea_edge.arrays import Floats, Ints
from apnea_edge.signals.front_end import Candidate
from apnea_edge.signals.spo2.spo2_quality import FROZEN_S, TOP_OF_SCALE
from apnea_edge.tables.warnings import Warn

BATCH_S = 1200  # readings wait until there are this many, which spares a live night most calls
LEAST_S = 1800  # of signal, and
LEAST_SWINGS = 20  # of swings, before a cause is named

# Fine: it takes steps of one point, and large steps go on rather than turn back.
SINGLE_PERCENT = 5
LARGEST_TURN = 9  # the product of two steps in a row counts up to this
ROUGH_TENTHS = 16  # its mean, in tenths; a turn is positive

# Quick: a swing, which is a series of steps one way, is soon over.
BRIEF_S = 32  # from the last step of the swing before to the first of the swing after
STEEP_STEPS = 3  # a steep one has at least this many steps, all
STEEP_S = 19  # within this long
QUICK_PERCENT = 3  # of the swings are brief or steep
LEAST_BRIEF = 5
BRIEF_TENTHS = 15  # brief swings for each desaturation, in tenths
FAST_S = 4  # a step is fast if it goes on this soon, or has two points; more may be a gap
FAST_PERCENT = 7  # as many as this share of the steps that go on,
LEAST_FALLS = 3  # in a night with this many desaturations

# Bodily: it falls more slowly than it recovers, or else from an even baseline, as in periodic
# breathing. Noise that was smoothed does neither.
FALLING_PERCENT = 120  # the time within falling swings, of that within rising ones
UNEVEN_PERCENT = 9  # the change from peak to peak of the desaturations, of their depth
MANY_PER_HOUR = 20  # desaturations; fewer say too little

# Live: a long hold ends with one point, unless SpO2 moved while the reading stood still.
LONG_HOLD_S = 20
BLIND_PERCENT = 15
STILL_S = 300  # holds this long may take
STILL_PERCENT = 67  # of the time
CHANGING_S = 30  # after a step, for this long the sensor is known to work

# Free: little time is spent on the highest and on the lowest level.
LEVEL_S = 5  # a briefer hold may be a glitch, and marks no level
CEILING_PERCENT = 40
FLOOR_PERCENT = 10
C_CONSTANTS = """LEAST_S LEAST_SWINGS SINGLE_PERCENT LARGEST_TURN ROUGH_TENTHS BRIEF_S STEEP_STEPS
    STEEP_S QUICK_PERCENT LEAST_BRIEF BRIEF_TENTHS FAST_S FAST_PERCENT LEAST_FALLS FALLING_PERCENT
    UNEVEN_PERCENT MANY_PER_HOUR LONG_HOLD_S BLIND_PERCENT STILL_S STILL_PERCENT CHANGING_S
    LEVEL_S CEILING_PERCENT FLOOR_PERCENT"""


@dataclass(slots=True)
class _Holds:
    """The time in holds: in all, near a step, in long ones, and on each level."""

    total_s: int = 0
    changing_s: int = 0
    still_s: int = 0
    level_s: Floats = field(default_factory=lambda: np.zeros(101))  # by whole point

    def add(self, levels: Ints, holds_s: Ints) -> None:
        """Count holds, but for those so long that they are faults, and no part of the night."""
        holds_s = np.where(holds_s < FROZEN_S, holds_s, 0)
        self.total_s += int(holds_s.sum())
        self.changing_s += int(np.minimum(holds_s, CHANGING_S).sum())
        self.still_s += int(holds_s[holds_s >= STILL_S].sum())
        lasting = holds_s >= LEVEL_S
        held = levels[lasting].astype(np.intp)
        self.level_s += np.bincount(held, holds_s[lasting], len(self.level_s))

    @property
    def lowest(self) -> int:
        """Give the lowest level that has been held, or 0."""
        return int((self.level_s > 0).argmax())

    @property
    def highest(self) -> int:
        """Give the highest level that has been held, or 0."""
        return int(np.flatnonzero(self.level_s).max(initial=0))

    def lies_on(self, level: int, percent: int) -> bool:
        """Tell whether at least `percent` of the time was spent on a level."""
        return bool(self.level_s[level] * 100 >= self.total_s * percent)


@dataclass(frozen=True, slots=True)
class Spo2Verdict:
    """The evidence that a night lacks, and two facts that other rules need."""

    warnings: tuple[str, ...] = ()
    changing_percent: int | None = None  # of the time lies within CHANGING_S after a step
    is_saturated: bool = False  # it lies at a ceiling that is the top of the scale


class Spo2Evidence:
    """The evidence that SpO2 changes as finely and as quickly as a body's, and is free to."""

    def __init__(self) -> None:
        """Start with no evidence."""
        self._pending = np.empty(0, np.int64)
        self._holds = _Holds()
        self._level = self._hold_s = 0  # of the hold under way
        self._step = 0  # the last one, in points
        self._steps = self._single_steps = self._turn_sum = self._blind_s = 0
        self._swings = self._brief_swings = self._steep_swings = 0
        self._fast_steps = self._falling_s = self._rising_s = 0
        self._peak = self._peak_change = self._depth_sum = 0  # of the desaturations
        self._stepped_s = 0  # the time of the last step
        self._swing = np.empty((0, 3), np.int64)  # the one under way, as `_count_swings` has it

    def process(self, readings: Ints) -> None:
        """Take the next seconds that have a reading, in hundredths of a point."""
        self._pending = np.concatenate((self._pending, readings))
        if len(self._pending) >= BATCH_S:
            self._catch_up()

    def add_desaturations(self, desaturations: Iterable[Candidate]) -> None:
        """Take the next ones of 3 points."""
        for one in desaturations:
            if self._peak:
                self._peak_change += abs(one.peak - self._peak)
            self._peak = one.peak
            self._depth_sum += one.depth

    def _catch_up(self) -> None:
        levels = (self._pending + 50) // 100
        self._pending = np.empty(0, np.int64)
        if not self._level and len(levels):
            self._level = int(levels[0])
        before = np.concatenate(([self._level], levels[:-1]))
        places = np.flatnonzero(levels != before)
        if not len(places):
            self._hold_s += len(levels)
            return
        holds_s = places - np.concatenate(([-self._hold_s], places[:-1]))
        self._holds.add(before[places], holds_s)
        self._count_steps(levels[places] - before[places], holds_s)
        self._level, self._hold_s = int(levels[-1]), len(levels) - int(places[-1])

    def judge(self, valid_s: int, desaturations: int) -> Spo2Verdict:
        """Warn of the gravest lack of evidence, which often brings others with it.

        Args:
            valid_s: The night's seconds with a reading.
            desaturations: Those of 3 points in that time.
        """
        self._catch_up()
        holds = deepcopy(self._holds)
        holds.add(np.array([self._level]), np.array([self._hold_s]))
        if holds.total_s < LEAST_S:
            # Only a night that an older release saved has more signal than evidence.
            return Spo2Verdict((Warn.UNPROVEN.format(),) if valid_s >= 2 * LEAST_S else ())
        many = desaturations * 3600 >= valid_s * MANY_PER_HOUR
        cause = self._find_distortion(holds, many) or self._find_blindness(
            holds, valid_s, desaturations
        )
        if cause is None:
            return Spo2Verdict(changing_percent=max(holds.changing_s * 100 // holds.total_s, 1))
        facts = {"level": holds.lowest} if cause is Warn.AT_FLOOR else {}
        is_saturated = cause is Warn.AT_CEILING and holds.highest * 100 >= TOP_OF_SCALE
        return Spo2Verdict((cause.format(**facts),), is_saturated=is_saturated)

    def _find_distortion(self, holds: _Holds, many_desaturations: bool) -> Warn | None:
        """Name what makes the count of events meaningless, whether it is low or high."""
        if self._swings < LEAST_SWINGS:
            return None
        if self._single_steps * 100 < self._steps * SINGLE_PERCENT:
            return Warn.COARSE_STEPS
        if (self._brief_swings + self._steep_swings) * 100 < self._swings * QUICK_PERCENT:
            return Warn.TOO_SLOW
        # Under a ceiling only the tips of the falls show, and each of those is a turn.
        at_ceiling = holds.lies_on(holds.highest, CEILING_PERCENT)
        if self._turn_sum * 10 >= self._steps * ROUGH_TENTHS and not at_ceiling:
            return Warn.ROUGH
        symmetric = self._falling_s * 100 < self._rising_s * FALLING_PERCENT
        uneven = self._peak_change * 100 > self._depth_sum * UNEVEN_PERCENT
        if many_desaturations and symmetric and uneven:
            return Warn.ROUGH
        return None

    def _find_blindness(self, holds: _Holds, valid_s: int, desaturations: int) -> Warn | None:
        """Name what could have hidden events."""
        if holds.lowest < holds.highest and holds.lies_on(holds.lowest, FLOOR_PERCENT):
            return Warn.AT_FLOOR
        if holds.lies_on(holds.highest, CEILING_PERCENT):
            return Warn.AT_CEILING
        jumps = self._blind_s * 100 >= holds.total_s * BLIND_PERCENT
        if jumps or holds.still_s * 100 >= holds.total_s * STILL_PERCENT:
            return Warn.FREEZES
        # A body makes more brief swings than deep ones. A slow sensor keeps only the deep ones.
        expected_brief = desaturations * holds.total_s * BRIEF_TENTHS // (10 * valid_s)
        if self._brief_swings < max(expected_brief, LEAST_BRIEF):
            return Warn.UNPROVEN
        # A sensor that limits its slope cannot follow a fall at the body's pace.
        onward_steps = self._steps - self._swings
        if desaturations >= LEAST_FALLS and self._fast_steps * 100 < onward_steps * FAST_PERCENT:
            return Warn.UNPROVEN
        return None

    def _count_steps(self, steps: Ints, holds_s: Ints) -> None:
        """Take steps in points, each with the hold that it ends."""
        single = np.abs(steps) == 1
        turns = -steps * np.concatenate(([self._step], steps[:-1]))
        self._single_steps += int(single.sum())
        self._blind_s += int(
            holds_s[~single & (holds_s > LONG_HOLD_S) & (holds_s < FROZEN_S)].sum()
        )
        self._turn_sum += int(turns.clip(-LARGEST_TURN, LARGEST_TURN).sum())
        onward = turns < 0
        fast = (np.abs(steps) == 2) | (onward & (holds_s <= FAST_S))
        self._fast_steps += int(np.count_nonzero(fast))
        timed = onward & (holds_s < STILL_S)
        self._falling_s += int(holds_s[timed & (steps < 0)].sum())
        self._rising_s += int(holds_s[timed & (steps > 0)].sum())
        times_s = self._stepped_s + holds_s.cumsum()
        firsts = np.flatnonzero(~onward)
        rows = (self._steps + firsts, times_s[firsts] - holds_s[firsts], times_s[firsts])
        self._count_swings(np.column_stack(rows))
        self._steps += len(steps)
        self._step, self._stepped_s = int(steps[-1]), int(times_s[-1])

    def _count_swings(self, new_swings: Ints) -> None:
        """Take a row for each: its first step's number, and the times before and of that step."""
        swings = np.concatenate((self._swing, new_swings))
        self._swing = swings[-1:]
        numbers, before_s, first_s = swings.T
        brief = first_s[1:] - before_s[:-1] <= BRIEF_S
        steep = (np.diff(numbers) >= STEEP_STEPS) & (before_s[1:] - first_s[:-1] <= STEEP_S)
        self._swings += len(brief)
        self._brief_swings += int(brief.sum())
        self._steep_swings += int((steep & ~brief).sum())
