"""Find falls in SpO2. Values are hundredths of a point, and times are seconds."""

from collections.abc import Iterable

from apnea_edge.signals.front_end import Candidate
from apnea_edge.signals.grid import MISSING

LONGEST_FALL_S = 120  # a slower fall is drift
LONGEST_TROUGH_S = 60  # a fall that has not recovered by then is counted as it stands
LONGEST_DROPOUT_S = 10  # across a longer one, a peak and a trough do not belong together
RECOVERY = 200
C_CONSTANTS = "LONGEST_FALL_S LONGEST_TROUGH_S LONGEST_DROPOUT_S RECOVERY"


class DesaturationFinder:
    """Follows peaks and troughs, and reports each fall of at least `depth`."""

    def __init__(self, depth: int) -> None:
        """Start with no peak."""
        self._depth = depth
        self._recovery = min(depth, RECOVERY)
        self._last = self._peak = MISSING
        self._low = MISSING  # the trough of a fall under way
        self._peak_s = self._low_s = 0
        self._lost_s: int | None = None  # the start of a dropout under way

    def follow(self, points: Iterable[tuple[int, int]]) -> list[Candidate]:
        """Take (second, value) wherever the value changes, and at the end of each window."""
        found = []
        for second, value in points:
            if value == MISSING:
                self._lost_s = second if self._lost_s is None else self._lost_s
                continue
            if self._lost_s is not None and second - self._lost_s > LONGEST_DROPOUT_S:
                self._last = self._peak = self._low = MISSING
            self._lost_s = None
            drifting = second - self._peak_s > LONGEST_FALL_S
            if self._low == MISSING:
                if self._last == self._peak or drifting:
                    self._peak, self._peak_s = self._last, second - 1
                if value > self._peak:
                    self._peak = value
                elif self._peak - value >= self._depth:
                    self._low, self._low_s = value, second
            elif value < self._low and not drifting:
                self._low, self._low_s = value, second
            elif value - self._low >= self._recovery or second - self._low_s > LONGEST_TROUGH_S:
                lasted_s, depth = self._low_s - self._peak_s, self._peak - self._low
                found.append(Candidate(self._peak_s, lasted_s, "desaturation", second, depth=depth))
                self._peak, self._low = value, MISSING
            self._last = value
        return found
