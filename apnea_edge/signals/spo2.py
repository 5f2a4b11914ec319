"""The SpO2 front end: one clean value a second, in hundredths of a point."""

from bisect import bisect_left

import numpy as np

from apnea_edge.arrays import Floats, Ints
from apnea_edge.signals.desaturation import DesaturationFinder
from apnea_edge.signals.front_end import Block, Measures, Oximetry
from apnea_edge.signals.grid import EMPTY, MISSING, WINDOW_S, Hold, bin_means, to_fixed
from apnea_edge.signals.table import SPO2
from apnea_edge.warning_table import Warn

LOWEST, HIGHEST = (round(100 * percent) for percent in SPO2.usable or ())
STEP = 50  # falls are measured in half points: through an analogue output, 3 can read as 2.97
ODI_DEPTHS = (300, 400)
HOLD_S = 5  # the slowest oximeter that can show an event gives a value every 5 s
FALL_AT_ONCE = 300  # a body cannot fall by more than this plus FALL_PER_S for each second
FALL_PER_S = 200
REPEAT_S = 3  # an oximeter may repeat a reading this long, and then show all of the fall at once
SETTLED = 200  # after an artefact, a reading counts once it is this close to the one before
DOUBTFUL = 600  # a sensor off the finger reads this much too low between its dropouts
DOUBT_S = 45  # so such a reading counts only once it has lasted this long
C_CONSTANTS = """LOWEST HIGHEST STEP ODI_DEPTHS HOLD_S FALL_AT_ONCE FALL_PER_S REPEAT_S SETTLED
    DOUBTFUL DOUBT_S"""


class ArtefactFilter:
    """Finds falls that no body produces, and the slopes out of a dropout."""

    def __init__(self) -> None:
        """Start with no reading to compare with."""
        self._good = MISSING  # the last reading that was kept
        self._good_s = 0
        self._seen = MISSING  # the last reading, kept or not
        self._lost_s = -DOUBT_S  # the last second of a dropout
        self._unsettled = False

    def clean(self, means: Ints, first_s: int) -> Ints:
        """Mark the artefacts as MISSING among `means`, which has one place for each second."""
        places = np.flatnonzero(means != EMPTY)
        values = means[places]
        steep = np.concatenate(([self._good], values[:-1])) - values > FALL_AT_ONCE + FALL_PER_S
        suspects = [*np.flatnonzero(steep | (values == MISSING)).tolist(), len(values)]
        at = 0
        while at < len(values):
            # Up to the next suspect all readings are good, and only the last few leave a trace.
            ahead = suspects[bisect_left(suspects, at)] - REPEAT_S
            if ahead > at and not self._unsettled:
                at = ahead
                self._good = self._seen = values.item(at - 1)
                self._good_s = first_s + places.item(at - 1)
            if not self._keeps(first_s + places.item(at), values.item(at)):
                means[places[at]] = MISSING
            at += 1
        return means

    def _keeps(self, second: int, value: int) -> bool:
        if value == self._good and not self._unsettled:
            self._good_s = max(self._good_s, second - REPEAT_S)
        elif value == MISSING:
            self._unsettled, self._lost_s = True, second
        else:
            fall = self._good - value
            possible = FALL_AT_ONCE + FALL_PER_S * (second - self._good_s)
            doubtful = fall > DOUBTFUL and second - self._lost_s < DOUBT_S
            moving = abs(value - self._seen) > SETTLED
            self._unsettled = fall > possible or (self._unsettled and (moving or doubtful))
            self._seen = value
            if not self._unsettled:
                self._good, self._good_s = value, second
        return not self._unsettled


class Spo2FrontEnd:
    """Cleans SpO2 into the trace `spo2`, sums up the night, and proposes falls as events."""

    def __init__(self, event_depth: int = ODI_DEPTHS[0]) -> None:
        """Propose each fall of at least `event_depth` hundredths of a point."""
        self._hold = Hold(HOLD_S)
        self._event_depth = int(event_depth)
        if not STEP <= self._event_depth <= 2000:
            raise ValueError(f"event_depth lies from {STEP} to 2000")
        self._finders = {
            depth: DesaturationFinder(depth) for depth in (*ODI_DEPTHS, self._event_depth)
        }
        self._second = 0
        self._artefacts = ArtefactFilter()
        self._last = MISSING
        self._counts = dict.fromkeys(ODI_DEPTHS, 0)
        self._valid_s = self._total = self._t90_s = self._highest = 0
        self._lowest = HIGHEST

    def process(self, times_us: Ints, values: Floats, windows: int) -> Block:
        """Take the samples of the next whole windows."""
        fixed = to_fixed(values, 100)
        fixed = np.where((fixed < LOWEST) | (fixed > HIGHEST), MISSING, np.minimum(fixed, 10000))
        means = bin_means(times_us, fixed, WINDOW_S, windows)
        trace = self._hold.fill(self._artefacts.clean(means, self._second))
        valid = trace != MISSING
        self._tally(trace[valid])

        coarse = np.where(valid, (trace + STEP // 2) // STEP * STEP, MISSING)
        notable = coarse != np.concatenate(([self._last], coarse[:-1]))
        notable[WINDOW_S - 1 :: WINDOW_S] = True
        places = np.flatnonzero(notable)
        points = list(zip((places + self._second).tolist(), coarse[places].tolist(), strict=True))
        found = {depth: finder.follow(points) for depth, finder in self._finders.items()}
        for depth in self._counts:
            self._counts[depth] += len(found[depth])
        self._last = int(coarse[-1])
        self._second += len(trace)
        return Block({"spo2": trace}, valid, found[self._event_depth])

    def measures(self) -> Measures:
        """The oximetry of the night so far."""
        if not self._valid_s:
            return Measures()
        hours = self._valid_s / 3600
        odi3, odi4 = (
            round(count / hours, 1) if hours >= 1 else None for count in self._counts.values()
        )
        mean = round(self._total / self._valid_s / 100, 2)
        stuck = hours >= 1 and self._lowest == self._highest
        return Measures(
            Oximetry(odi3, odi4, mean, self._lowest / 100, self._t90_s),
            warnings=(Warn.STUCK.say(),) if stuck else (),
        )

    def _tally(self, values: Ints) -> None:
        self._valid_s += len(values)
        self._total += int(values.sum())
        self._t90_s += int(np.count_nonzero(values < 9000))
        self._lowest = int(values.min(initial=self._lowest))
        self._highest = int(values.max(initial=self._highest))
