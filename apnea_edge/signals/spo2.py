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


class Spo2FrontEnd:
    """Offers the trace `spo2`, and proposes each fall of `event_depth` as an event."""

    def __init__(self, event_depth: int = ODI_DEPTHS[0]) -> None:
        self._hold = Hold(HOLD_S)
        self._event_depth = int(event_depth)
        if not STEP <= self._event_depth <= 2000:
            raise ValueError(f"event_depth lies from {STEP} to 2000")
        self._finders = {
            depth: DesaturationFinder(depth) for depth in (*ODI_DEPTHS, self._event_depth)
        }
        self._second = 0
        self._cleaning = (MISSING, 0, MISSING, -DOUBT_S, False)
        self._last = MISSING
        self._counts = dict.fromkeys(ODI_DEPTHS, 0)
        self._valid_s = self._total = self._t90_s = self._highest = 0
        self._lowest = HIGHEST

    def process(self, times_us: Ints, values: Floats, windows: int) -> Block:
        fixed = to_fixed(values, 100)
        fixed = np.where((fixed < LOWEST) | (fixed > HIGHEST), MISSING, np.minimum(fixed, 10000))
        trace = self._hold.fill(self._drop_artefacts(bin_means(times_us, fixed, WINDOW_S, windows)))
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

    def _drop_artefacts(self, means: Ints) -> Ints:
        """Mark falls that no body produces, and the slopes out of a dropout, as MISSING."""
        good, good_s, seen, lost_s, unsettled = self._cleaning
        places = np.flatnonzero(means != EMPTY)
        values = means[places]
        steep = np.concatenate(([good], values[:-1])) - values > FALL_AT_ONCE + FALL_PER_S
        suspects = [*np.flatnonzero(steep | (values == MISSING)).tolist(), len(values)]
        dropped = []
        at = 0
        while at < len(values):
            # Up to the next suspect all readings are good, and only the last few leave a trace.
            if not unsettled and (ahead := suspects[bisect_left(suspects, at)] - REPEAT_S) > at:
                at = ahead
                good = seen = values.item(at - 1)
                good_s = self._second + places.item(at - 1)
            second, value = self._second + places.item(at), values.item(at)
            at += 1
            if value == good and not unsettled:
                if second - good_s > REPEAT_S:
                    good_s = second - REPEAT_S
            elif value == MISSING:
                unsettled, lost_s = True, second
            else:
                fall = good - value
                unsettled = fall > FALL_AT_ONCE + FALL_PER_S * (second - good_s) or (
                    unsettled
                    and (
                        abs(value - seen) > SETTLED
                        or (fall > DOUBTFUL and second - lost_s < DOUBT_S)
                    )
                )
                seen = value
                if unsettled:
                    dropped.append(second - self._second)
                else:
                    good, good_s = value, second
        self._cleaning = (good, good_s, seen, lost_s, unsettled)
        means[dropped] = MISSING
        return means

    def _tally(self, values: Ints) -> None:
        self._valid_s += len(values)
        self._total += int(values.sum())
        self._t90_s += int(np.count_nonzero(values < 9000))
        self._lowest = int(values.min(initial=self._lowest))
        self._highest = int(values.max(initial=self._highest))
