"""Find desaturations. Values are hundredths of a point, and times are seconds."""

import numpy as np

from apnea_edge.arrays import Ints
from apnea_edge.signals.front_end import Candidate
from apnea_edge.signals.grid import MISSING, WINDOW_S

LONGEST_FALL_S = 120  # a slower fall is drift
LONGEST_TROUGH_S = 60  # a fall that has not recovered by then is counted as it stands
LONGEST_DROPOUT_S = 10  # across a longer one, a peak and a trough do not belong together
RECOVERY = 200
WATCHED_S = 25  # a dropout this soon after a trough hides no event, so it is monitored time
# A model has met few falls of these kinds, so they count without its word:
CUT_DEPTH = 400  # one that a dropout cuts short, as the jerk of an arousal makes
DEEP = 1000
# So do those of a cluster. A fall that ends within QUICK_S of the last adds one to its score, up to
# twice CLUSTER; any other takes one off, and a pause clears it. From CLUSTER on, a fall counts.
CLUSTER = 6
QUICK_S = 28
CLUSTER_PAUSE_S = 90
SHORTEST_S = 5  # a briefer fall is never certain
C_CONSTANTS = """LONGEST_FALL_S LONGEST_TROUGH_S LONGEST_DROPOUT_S RECOVERY WATCHED_S CUT_DEPTH
    DEEP QUICK_S CLUSTER CLUSTER_PAUSE_S SHORTEST_S"""


def turning_points(levels: Ints, before: int) -> Ints:
    """Find the places in whole windows that a finder has to see, after the level `before`.

    They are the end of each window and each change, but for those on the way up to a higher one:
    there, the top alone leaves the finder as the whole rise would. A loop over every second makes
    a night 2.4 times as slow, which puts the default engine behind pobm (benchmarks/speed.py).
    """
    notable = levels != np.concatenate(([before], levels[:-1]))
    notable[WINDOW_S - 1 :: WINDOW_S] = True
    places = np.flatnonzero(notable)
    seen = levels[places]
    on_the_way = (seen[:-2] > MISSING) & (seen[:-2] < seen[1:-1]) & (seen[1:-1] < seen[2:])
    notable[places[1:-1][on_the_way]] = False
    notable[WINDOW_S - 1 :: WINDOW_S] = True
    return np.flatnonzero(notable)


class DesaturationFinder:
    """A follower of peaks and troughs, which reports each desaturation of at least `depth`.

    Attributes:
        dropouts: The long ones so far.
        watched: The latest call's spans of seconds in which a dropout hides no event, as they
            follow a trough closely.
    """

    def __init__(self, depth: int) -> None:
        """Start with no peak."""
        self._depth = depth
        self._last = MISSING
        self._peak, self._peak_s = MISSING, 0  # the level from which SpO2 is falling
        self._low, self._low_s = MISSING, 0  # the trough of the desaturation under way
        self._lost_s: int | None = None  # the start of a dropout under way
        self._cluster = 0  # the score of a cluster
        self._cluster_s = 0  # the end of the last desaturation
        self.dropouts = 0
        self.watched: list[tuple[int, int]] = []

    def find(self, seconds: list[int], values: list[int]) -> list[Candidate]:
        """Take the values at the next `turning_points`; return the desaturations that end there.

        The loop keeps its state in local names. Without that, a night of severe apnea puts the
        default engine behind pobm (benchmarks/speed.py).
        """
        found = []
        depth, recovery = self._depth, min(self._depth, RECOVERY)
        last, lost_s = self._last, self._lost_s
        peak, peak_s = self._peak, self._peak_s
        low, low_s = self._low, self._low_s
        self.watched = [(0, low_s + WATCHED_S)] if low_s else []
        for second, value in zip(seconds, values, strict=True):
            # A long dropout ends the desaturation under way, and the peak before it is forgotten.
            if lost_s is not None and second - lost_s > LONGEST_DROPOUT_S and last != MISSING:
                if low != MISSING:
                    found.append(self._propose(peak, peak_s, low, low_s, second, CUT_DEPTH))
                last = peak = low = MISSING
                self.dropouts += 1
            if value == MISSING:
                lost_s = second if lost_s is None else lost_s
                if low_s and second < low_s + WATCHED_S:
                    self.watched.append((second, low_s + WATCHED_S))
                continue
            drifting = second - peak_s > LONGEST_FALL_S
            if low == MISSING:
                if last == peak or drifting:
                    peak, peak_s = last, second - 1
                if value > peak:
                    peak = value
                elif peak - value >= depth:
                    low, low_s = value, second
            elif value < low and not drifting:
                low, low_s = value, second
            elif value - low >= recovery or second - low_s > LONGEST_TROUGH_S:
                found.append(self._propose(peak, peak_s, low, low_s, second, DEEP))
                peak, low = value, MISSING
            last, lost_s = value, None
        self._last, self._lost_s = last, lost_s
        self._peak, self._peak_s = peak, peak_s
        self._low, self._low_s = low, low_s
        return found

    def _propose(
        self, peak: int, peak_s: int, low: int, low_s: int, found_s: int, certain_depth: int
    ) -> Candidate:
        lasted_s, depth = low_s - peak_s, peak - low
        gradual = lasted_s >= SHORTEST_S
        gap_s = low_s - self._cluster_s
        if gap_s > CLUSTER_PAUSE_S:
            self._cluster = 0
        elif gap_s > QUICK_S:
            if self._cluster > 0:
                self._cluster -= 1
        elif gradual and self._cluster < 2 * CLUSTER:
            self._cluster += 1
        self._cluster_s = low_s
        certain = gradual and (depth >= certain_depth or self._cluster >= CLUSTER)
        return Candidate(peak_s, lasted_s, "desaturation", found_s, certain, depth, peak)
