"""Find falls in SpO2. Values are hundredths of a point, and times are seconds."""

from collections.abc import Iterable

from apnea_edge.signals.front_end import Candidate
from apnea_edge.signals.grid import MISSING

LONGEST_FALL_S = 120  # a slower fall is drift
LONGEST_TROUGH_S = 60  # a fall that has not recovered by then is counted as it stands
LONGEST_DROPOUT_S = 10  # across a longer one, a peak and a trough do not belong together
RECOVERY = 200


class DesaturationFinder:
    """Follows peaks and troughs, and reports each fall of at least `depth`."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._recovery = min(depth, RECOVERY)
        # The last usable value, the peak, the trough of a fall under way, and a dropout's start.
        self._state = (MISSING, MISSING, 0, MISSING, 0, -1)

    def follow(self, points: Iterable[tuple[int, int]]) -> list[Candidate]:
        """Take (second, value) wherever the value changes, and at the end of each window."""
        depth, recovery = self._depth, self._recovery
        last, peak, peak_s, low, low_s, lost_s = self._state
        found = []
        for second, value in points:
            if value == MISSING:
                if lost_s < 0:
                    lost_s = second
                continue
            if lost_s >= 0:
                if second - lost_s > LONGEST_DROPOUT_S:
                    last = peak = low = MISSING
                lost_s = -1
            if low == MISSING:
                if last == peak or second - peak_s > LONGEST_FALL_S:
                    peak, peak_s = last, second - 1
                if value > peak:
                    peak = value
                elif peak - value >= depth:
                    low, low_s = value, second
            elif value < low and second - peak_s <= LONGEST_FALL_S:
                low, low_s = value, second
            elif value - low >= recovery or second - low_s > LONGEST_TROUGH_S:
                found.append(
                    Candidate(peak_s, low_s - peak_s, "desaturation", second, depth=peak - low)
                )
                peak, low = value, MISSING
            last = value
        self._state = (last, peak, peak_s, low, low_s, lost_s)
        return found
