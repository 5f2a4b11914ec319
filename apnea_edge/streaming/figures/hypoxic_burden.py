"""The area of a night's desaturations. Values are hundredths of a point, and times are seconds.

It is of the kind that needs oximetry alone, as AODmax of Levy et al. 2021 is. Each desaturation of
3 points or more adds the area between SpO2 and its peak. That ends when SpO2 is back within a
point, when the next desaturation begins, or 120 s after the trough.
"""

from collections.abc import Sequence

import numpy as np

from apnea_edge.arrays import Ints
from apnea_edge.signals.front_end import Candidate
from apnea_edge.signals.grid import WINDOW_S
from apnea_edge.signals.lookback import Lookback
from apnea_edge.signals.spo2.spo2 import STEP

RECOVERED = 100  # this close to the peak
LONGEST_RECOVERY_S = 120
HISTORY_S = 270  # a desaturation is known this soon after its peak, even across a dropout
C_CONSTANTS = "RECOVERED LONGEST_RECOVERY_S"


class DesaturationArea:
    """Adds up the area as SpO2 streams by.

    A desaturation is found once SpO2 has begun to rise again. Its area so far is added then, in
    place of what the one before it has been given since this one's peak. The rest of its recovery
    is added as it comes. C loops over the seconds; here that would put the default engine behind
    pobm (benchmarks/speed.py).
    """

    def __init__(self) -> None:
        """Start with no desaturation."""
        self._levels = Lookback(np.zeros(HISTORY_S, np.int64))  # 0 where there is no value
        self._given = Lookback(np.zeros(HISTORY_S, np.int64))  # to recoveries, by second
        self._peak = 0  # of the recovery under way, or 0
        self._last = 0  # its last second, counted from the next that will come

    def process(self, trace: Ints, desaturations: Sequence[Candidate], first_s: int) -> Ints:
        """Take whole windows of clean SpO2 and what was found in them; return each one's area."""
        levels = (np.maximum(trace, 0) + STEP // 2) // STEP * STEP
        history = self._levels.join(levels)
        if not (desaturations or self._peak):
            self._given.join(np.zeros_like(levels))
            return np.zeros(len(levels) // WINDOW_S, np.int64)
        # As counts and places, a 32-bit NumPy refuses 64-bit integers.
        rows = [(one.start_s, one.duration_s, one.found_s, one.peak) for one in desaturations]
        start_s, duration_s, found_s, peaks = np.array(rows, np.intp).reshape(-1, 4).T
        starts = start_s - first_s
        troughs = starts + duration_s
        # Only the window in which it is found matters, so take the first second that can be.
        found = np.maximum(troughs + 1, (found_s - first_s) // WINDOW_S * WINDOW_S)

        area = self._recoveries(levels, peaks, troughs, found)
        given = self._given.join(area)

        spans = HISTORY_S + np.stack((starts + 1, found), axis=1).ravel()  # from peak to found

        def before_found(series: Ints) -> Ints:
            return np.add.reduceat(series, spans)[::2] if desaturations else spans

        under_peaks = peaks * before_found(np.sign(history)) - before_found(history)
        area[found] += under_peaks - before_found(given)
        by_window: Ints = area.reshape(-1, WINDOW_S).sum(1)
        return by_window

    def _recoveries(self, levels: Ints, peaks: Ints, troughs: Ints, found: Ints) -> Ints:
        """Give each second's area under the peak of the latest desaturation found by then."""
        firsts = np.concatenate(([0], found))
        lengths = np.diff(firsts, append=len(levels))
        peaks = np.concatenate(([self._peak], peaks))
        lasts = np.concatenate(([self._last], troughs + LONGEST_RECOVERY_S))
        depths = np.repeat(peaks, lengths) - levels
        recovered = np.append(np.flatnonzero(depths <= RECOVERED), len(levels))
        ends = np.minimum(recovered[recovered.searchsorted(firsts)], lasts + 1)
        self._peak = int(peaks[-1]) if ends[-1] == len(levels) else 0
        self._last = int(lasts[-1]) - len(levels)
        under_way = np.arange(len(levels)) < np.repeat(ends, lengths)
        area: Ints = depths * (under_way & (levels > 0))
        return area
